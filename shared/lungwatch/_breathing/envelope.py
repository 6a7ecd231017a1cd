"""The slow rise and fall of the sound in eight bands, without heartbeats and clicks."""

import numpy as np

from lungwatch._front_end import FRAMES_PER_S
from lungwatch._kernels.arrays import Int16s, Int64s
from lungwatch._kernels.spectra import STEPS_PER_DB
from lungwatch._running import percentile, running_mean, running_percentile

STEPS_PER_S = 20
BANDS = 8

# Further down lies the window's leakage, which beats slowly under a steady tone.
_RANGE_DB = 65
_TREND_STEPS = 10 * STEPS_PER_S + 1


def band_envelopes(log_mel: Int16s, smoothing_frames: int) -> Int64s:
    """[steps][BANDS], in log-mel steps about each band's trend."""
    floor = percentile(log_mel, 50).max() - _RANGE_DB * STEPS_PER_DB
    groups = np.maximum(log_mel, floor).reshape(len(log_mel), BANDS, -1)
    levels = groups.sum(axis=2) // groups.shape[2]
    smooth = running_percentile(levels, smoothing_frames, 45, FRAMES_PER_S // STEPS_PER_S)
    return smooth - running_mean(smooth, _TREND_STEPS)


def without_extremes(channels: Int64s) -> Int64s:
    """Centred, and clipped so that a cough or a knock weighs no more than a breath."""
    clipped = np.clip(channels, percentile(channels, 10), percentile(channels, 90))
    centred: Int64s = clipped - clipped.sum(axis=0) // len(clipped)
    return centred
