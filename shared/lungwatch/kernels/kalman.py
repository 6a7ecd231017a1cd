"""Time-varying AR coefficients, by a Kalman filter and smoother."""

import numpy as np

from lungwatch.kernels._native import lib
from lungwatch.kernels.arrays import Floats, pointer

_HIGHEST_ORDER = 32


def smoothed_coefficients(x: Floats, order: int, hop: int, step_variance: float) -> Floats:
    """The coefficients that predict `x` from its past, as [whole hops][order].

    The prediction error is taken to have a variance of 1.
    """
    if not (0 < order <= _HIGHEST_ORDER and hop > 0 and step_variance > 0):
        raise ValueError(f"expected an order of 1 to {_HIGHEST_ORDER}, a hop and a variance")
    frames = len(x) // hop
    out, work = np.empty((frames, order)), np.empty(order + (frames + 1) * order**2)
    padded = np.concatenate([np.zeros(order), x])
    lib.lw_kalman(pointer(padded), frames, hop, order, step_variance, pointer(work), pointer(out))
    return out
