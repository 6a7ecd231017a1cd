"""A breath of any length as 128 numbers."""

import numpy as np
from scipy.signal import correlate

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats, Int32s
from lungwatch_host.studies.theories.packets import LENGTH

PEAK = 100.0


def signature(sound: Int32s) -> Floats:
    """The autocorrelation PEAK r[k] / r[0], r[k] = sum d[n] d[n + k], of d[n] = x[n] - x[n - 1].

    It sums up the whole breath, is the same wherever in it a sound falls, and stays at the sound's
    rate, so that a wavelet band is still a band of pitch. Differencing lifts the faint top bands.
    """
    if len(sound) <= LENGTH:
        raise InputError(f"too short: a breath must last over {1000 * LENGTH // RATE_HZ} ms")
    slope = np.diff(sound.astype(np.float64))
    if not slope.any():
        raise InputError("it is silent")
    lags: Floats = correlate(np.pad(slope, (0, LENGTH - 1)), slope, "valid", "direct")
    return PEAK * lags / float(lags[0])
