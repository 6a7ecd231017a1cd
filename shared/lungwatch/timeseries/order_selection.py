"""Choosing a model's type and order from the data alone."""

from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from lungwatch.errors import InputError
from lungwatch.kernels import arma
from lungwatch.timeseries.model import Model, ModelType, check_count, finite_series
from lungwatch.timeseries.stability import stabilised

_KINDS: tuple[ModelType, ...] = get_args(ModelType)
_FEWEST_SAMPLES = 4


def armasel(x: ArrayLike, *, kind: ModelType | None = None, max_order: int | None = None) -> Model:
    """The AR, MA or ARMA(r, r - 1) model that is expected to predict best (Broersen's ARMAsel).

    The mean of `x` is removed. The model is stationary and invertible. `kind` fixes the type, and
    `max_order` lowers the highest order that is tried.
    """
    samples = finite_series(x, "x")
    if len(samples) < _FEWEST_SAMPLES:
        raise InputError(f"x must have at least {_FEWEST_SAMPLES} samples, got {len(samples)}")
    if kind not in (None, *_KINDS):
        raise InputError(f"kind must be one of {', '.join(_KINDS)}; got {kind!r}")
    highest = len(samples) if max_order is None else max_order
    check_count(highest, "max_order")
    if samples.min() == samples.max():
        return Model([1], variance=0)
    # Scaled before and after centring, so that no sum overflows or vanishes.
    size = float(np.abs(samples).max())
    centred = samples / size - np.mean(samples / size)
    spread = float(np.abs(centred).max())
    wanted = [int(highest) if kind in (None, each) else 0 for each in _KINDS]
    found = arma.best_of_each_kind(centred / spread, wanted)
    best = found[_KINDS.index(kind)] if kind else min(found, key=lambda c: c.prediction_error)
    variance = best.residual_power * (size * spread) * (size * spread)
    return Model(stabilised(best.a), stabilised(best.b), variance)
