"""Burg's AR estimator, in float64 or on the device's integer kernel."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from lungwatch.errors import InputError
from lungwatch.kernels import lattice
from lungwatch.kernels.arrays import Q30
from lungwatch.timeseries.model import Model, finite_series, unchecked_ar_model
from lungwatch.timeseries.stability import stabilised

REFLECTION_LIMIT = lattice.REFLECTION_LIMIT / Q30
_INT16, _FLOAT64 = np.dtype(np.int16), np.dtype(np.float64)
_WHOLE = (int, Integral)


def burg(x: ArrayLike, order: int, fixed: bool = False) -> Model:
    """The stationary AR model of the given order. The mean of `x` is not removed.

    With `fixed`, `x` holds int16 samples and the integer kernel runs. Once the prediction error
    is 108 dB under the signal, the remaining coefficients are zero.
    """
    # The general checks would take longer than the kernel.
    if type(x) is np.ndarray and x.ndim == 1 and x.dtype is (_INT16 if fixed else _FLOAT64):
        samples = x if x.flags.carray else x.copy()
    else:
        samples = finite_series(x, "x")
        if fixed and not np.array_equal(samples, np.clip(np.rint(samples), -32768, 32767)):
            raise InputError("fixed=True takes int16 samples: whole numbers from -32768 to 32767")
        samples = samples.astype(_INT16) if fixed else samples
    if not (isinstance(order, _WHOLE) and 0 <= order < len(samples)):
        raise InputError(f"order must be a whole number under len(x), {len(samples)}; got {order}")
    try:
        a, variance = lattice.burg_model(samples, int(order))
    except ValueError as error:
        raise InputError(str(error)) from None
    if 0 < variance < math.inf:
        return unchecked_ar_model(a, variance)
    if math.isnan(variance):
        raise InputError("x holds values that are not finite")
    return Model(stabilised(a), variance=abs(variance))
