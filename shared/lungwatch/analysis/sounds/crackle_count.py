"""Counting the separate crackles in a run of them."""

import numpy as np

from lungwatch.analysis.features import brief_frames
from lungwatch.kernels.arrays import Int32s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import running_percentile

_BANDS = slice(0, 4)  # up to 900 Hz
_AROUND_FRAMES = 31
_APART_FRAMES = 7
# Steady noise almost never passes this; real normal breaths do about twice a second.
_LEAST_RISE = 11 * STEPS_PER_DB


def count_crackles(sound: Int32s) -> int:
    """Bursts that rise over the sound around them. Two within 15 ms count as one."""
    levels = brief_frames(sound)[:, _BANDS].astype(np.int32)
    rises = levels - running_percentile(levels, _AROUND_FRAMES, 40)
    rise = (rises[:, :-2] + rises[:, 1:-1] + rises[:, 2:]).max(axis=1) // 3
    is_peak = rise == running_percentile(rise, _APART_FRAMES, 100)
    return int(np.count_nonzero(is_peak & (rise >= _LEAST_RISE)))
