"""Fitting a model: Burg's estimator, ARMAsel, and the prototype of several models."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from lungwatch.arguments import check_flag, described, list_of
from lungwatch.errors import InputError
from lungwatch.kernels import arma, lattice
from lungwatch.kernels.arrays import Q30, Floats, Int16s
from lungwatch.kernels.levinson import polynomial_from_reflection, reflection_from_autocorrelation
from lungwatch.limits import MAX_PROTOTYPE_ORDER
from lungwatch.timeseries.model import (
    Model,
    ModelType,
    check_count,
    check_model,
    finite_series,
    stabilised,
    unchecked_ar_model,
)

REFLECTION_LIMIT = lattice.REFLECTION_LIMIT / Q30
_INT16, _FLOAT64 = np.dtype(np.int16), np.dtype(np.float64)
_INTEGER_TYPES = (int, Integral)  # int comes first, since the check for Integral is slow
_KINDS: tuple[ModelType, ...] = get_args(ModelType)
_FEWEST_SAMPLES = 4


def burg(x: ArrayLike, order: int, fixed: bool = False) -> Model:
    """The stationary AR model of the given order. The mean of `x` is not removed.

    With `fixed`, `x` holds int16 samples and the integer kernel runs. Once the prediction error
    is 108 dB under the signal, the remaining coefficients are zero.
    """
    if fixed is not False and fixed is not True:
        check_flag(fixed, "fixed")
    # An array that the kernel can take skips the general checks, which take longer than it does.
    if type(x) is np.ndarray and x.ndim == 1 and x.dtype is (_INT16 if fixed else _FLOAT64):
        samples = x if x.flags.carray else x.copy()
    else:
        samples = finite_series(x, "x")
        if fixed:
            samples = _as_int16(samples)
    if not (isinstance(order, _INTEGER_TYPES) and 0 <= order < len(samples)) or order is True:
        raise InputError(
            f"order must be a whole number under len(x), {len(samples)}; got {described(order)}"
        )
    try:
        a, variance = lattice.burg_model(samples, int(order))
    except ValueError as error:
        raise InputError(str(error)) from None
    if 0 < variance < math.inf:
        return unchecked_ar_model(a, variance)
    if math.isnan(variance):
        raise InputError("x holds values that are not finite")
    # The kernel negates the variance of a polynomial that rounding may have left unstable.
    return Model(stabilised(a), variance=abs(variance))


def _as_int16(samples: Floats) -> Int16s:
    if not np.array_equal(samples, np.clip(np.rint(samples), -32768, 32767)):
        raise InputError("fixed=True takes int16 samples: whole numbers from -32768 to 32767")
    return samples.astype(_INT16)


def armasel(x: ArrayLike, *, kind: ModelType | None = None, max_order: int | None = None) -> Model:
    """The AR, MA or ARMA(r, r - 1) model that is expected to predict best (Broersen's ARMAsel).

    The mean of `x` is removed. The model is stationary and invertible. `kind` fixes the type, and
    `max_order` lowers the highest order that is tried.
    """
    samples = finite_series(x, "x")
    if len(samples) < _FEWEST_SAMPLES:
        raise InputError(f"x must have at least {_FEWEST_SAMPLES} samples, got {len(samples)}")
    if not isinstance(kind, str | None) or kind not in (None, *_KINDS):
        raise InputError(f"kind must be one of {', '.join(_KINDS)}; got {described(kind)}")
    highest = len(samples) if max_order is None else max_order
    check_count(highest, "max_order")
    if samples.min() == samples.max():
        return Model([1], variance=0)
    # Scaled before and after centring, so that no sum overflows or vanishes.
    peak = float(np.abs(samples).max())
    centred = samples / peak - np.mean(samples / peak)
    centred_peak = float(np.abs(centred).max())
    max_orders = [int(highest) if kind in (None, each) else 0 for each in _KINDS]
    candidates = arma.best_of_each_kind(centred / centred_peak, max_orders)
    if kind:
        best = candidates[_KINDS.index(kind)]
    else:
        best = min(candidates, key=lambda each: each.prediction_error)
    scale = peak * centred_peak
    variance = best.residual_power * scale * scale
    return Model(stabilised(best.a), stabilised(best.b), variance)


def prototype(models: Iterable[Model] | Model, order: int) -> Model:
    """The AR model, of power 1, of the models' mean normalised autocorrelation.

    The models may be of any type and order. Their loudness carries no weight.
    """
    check_count(order, "order", MAX_PROTOTYPE_ORDER)
    listed = (
        [models] if isinstance(models, Model) else list_of(models, "models", "a list of Models")
    )
    for model in listed:
        check_model(model, "each model")
    autocorrelations = [model.autocorrelation(order) for model in listed]
    if not autocorrelations:
        raise InputError("a prototype needs at least one model, got none")
    reflection = reflection_from_autocorrelation(
        np.mean(autocorrelations, axis=0), REFLECTION_LIMIT
    )
    polynomial = stabilised(polynomial_from_reflection(reflection))
    return Model(polynomial, variance=float(np.prod(1 - reflection**2)))
