"""The rise and fall of the sound in eight bands, with heartbeats and clicks kept apart."""

from dataclasses import dataclass

import numpy as np

from lungwatch.analysis.features import LEVEL_SHIFT, STEPS_PER_S, TONE_FRAMES, Levels
from lungwatch.kernels.arrays import Int64s
from lungwatch.kernels.lattice import lagged_products
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import percentile, running_mean, running_percentile

BANDS = 8
FULL_CORRELATION = 1 << 12

_SMOOTH_FRAMES, _FAST_FRAMES = 15, 5
_HEART_BANDS = 3
_TREND_STEPS = 10 * STEPS_PER_S + 1
# Keeps a band that hardly moves from counting as regular.
_NOISE_POWER = STEPS_PER_DB**2 // 2


@dataclass(frozen=True, eq=False)
class Envelopes:
    """One row for each step, in log-mel steps."""

    smooth: Int64s  # [steps][BANDS], without what is over in 0.15 s
    fast: Int64s  # the same for 0.05 s, which keeps the fastest breaths
    heartbeats: Int64s  # what `smooth` leaves out of the low bands: mostly the heart


def envelopes_of(tones: Levels) -> Envelopes:
    groups = tones.reshape(len(tones), BANDS, -1).astype(np.int32) << LEVEL_SHIFT
    levels = groups.sum(axis=2, dtype=np.int32) // groups.shape[2]
    smooth = running_percentile(levels, _SMOOTH_FRAMES, 45, TONE_FRAMES)
    fast = running_percentile(levels, _FAST_FRAMES, 45, TONE_FRAMES)
    low = levels[:, :_HEART_BANDS].sum(axis=1).reshape(-1, TONE_FRAMES).max(axis=1)
    heartbeats = np.maximum(low - smooth[:, :_HEART_BANDS].sum(axis=1), 0) // _HEART_BANDS
    return Envelopes(smooth, fast, heartbeats)


def with_spectral_shape(levels: Int64s) -> Int64s:
    """Adds each band less the mean of all, since equally loud phases still differ in shape."""
    return np.hstack([levels, levels - levels.sum(axis=1, keepdims=True) // BANDS])


def autocorrelations(channels: Int64s, lags: int) -> Int64s:
    """[lags][channels], biased towards short lags, and a little under FULL_CORRELATION at lag 0."""
    steps = len(channels)
    sums = lagged_products(winsorised(channels), min(lags, steps))
    normalised: Int64s = sums * FULL_CORRELATION // (sums[0] + steps * _NOISE_POWER)
    return normalised


def detrended(levels: Int64s) -> Int64s:
    return levels - running_mean(levels, _TREND_STEPS)


def rise_and_fall(levels: Int64s) -> int:
    """The smaller of the largest rise and the largest fall. A step or a ramp has only one."""
    level = levels.sum(axis=1) // BANDS
    rise, fall = level - np.minimum.accumulate(level), np.maximum.accumulate(level) - level
    return int(min(rise.max(), fall.max()))


def winsorised(channels: Int64s) -> Int64s:
    """Centred, and clipped so that a cough or a knock weighs no more than a breath."""
    clipped = np.clip(channels, percentile(channels, 10), percentile(channels, 90))
    centred: Int64s = clipped - clipped.sum(axis=0) // len(clipped)
    return centred
