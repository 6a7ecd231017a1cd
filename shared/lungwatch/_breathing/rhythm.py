"""The period of breathing, from the autocorrelation of the band envelopes and the inspirations."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from lungwatch._breathing.envelope import (
    BANDS,
    band_envelopes,
    least_swing,
    without_extremes,
    without_trend,
)
from lungwatch._kernels.arrays import Int64s
from lungwatch._kernels.lattice import lagged_products
from lungwatch._kernels.spectra import STEPS_PER_DB
from lungwatch._sounds.views import STEPS_PER_S, Levels

_SHORTEST_STEPS, _LONGEST_STEPS = 21, 288  # about 70 and 5 a minute
_ONE = 1 << 12
# Keeps a band that hardly moves from counting as regular.
_NOISE_POWER = STEPS_PER_DB**2 // 2
_LEAST_SHARED_POWER = STEPS_PER_DB**2 * 2 // 5
_LEAST_SWING = STEPS_PER_DB * 2
# Twice the period correlates about as well as the period, so the first good peak wins.
_GOOD_PEAK_PERCENT = 70
_ALTERNATING_PERIODS = 5
_LEAST_ALTERNATION = _ONE * 12 // 100
# At the trachea the network may take both phases for inspirations, so it has the smaller say.
_NETWORK_PERCENT = 30


@dataclass(frozen=True)
class Rhythm:
    period_steps: float
    regularity: float  # the autocorrelation at that period
    strength: float  # regularity, times the root of the number of periods that show it

    @property
    def rate_per_min(self) -> float:
        return 60 * STEPS_PER_S / self.period_steps


def find_rhythm(tones: Levels, inspiration: Int64s) -> Rhythm | None:
    """None for sound that does not rise and fall. `inspiration` is log odds for each step."""
    levels = band_envelopes(tones)
    longest = min(_LONGEST_STEPS, len(levels) * 3 // 5)
    if longest <= _SHORTEST_STEPS or least_swing(levels) < _LEAST_SWING:
        return None
    levels = without_trend(levels)
    if _shared_power(levels) < _LEAST_SHARED_POWER:
        return None
    shape = levels - levels.sum(axis=1, keepdims=True) // BANDS
    lags = min(_ALTERNATING_PERIODS * _LONGEST_STEPS // 2, len(levels) * 3 // 5) + 2
    each = _autocorrelations(without_extremes(np.column_stack([levels, shape, inspiration])), lags)
    each, heard = each[:, :-1], each[: longest + 2, -1]
    weights = 1 + (each * _is_peak(each))[: longest + 1].max(axis=0) ** 2 // _ONE
    joint = each[: longest + 2] @ weights // weights.sum()
    joint += (heard - joint) * _NETWORK_PERCENT // 100
    peaks = np.flatnonzero(_is_peak(joint))
    if not len(peaks):
        return Rhythm(longest, 0, 0)
    best = joint[peaks].max()
    lag = int(peaks[100 * joint[peaks] >= 100 * best - abs(best) * (100 - _GOOD_PEAK_PERCENT)][0])
    before, peak, after = joint[lag - 1 : lag + 2].tolist()
    period = lag + (after - before) / (2 * (2 * peak - before - after))
    if _alternates(each[:, BANDS:] @ weights[BANDS:] // weights[BANDS:].sum(), period):
        period *= 2
    regularity = peak * len(levels) / (_ONE * (len(levels) - lag))
    return Rhythm(period, regularity, max(regularity, 0) * sqrt(len(levels) / period))


def _alternates(of_shape: Int64s, period: float) -> bool:
    """Equally loud phases repeat at half the period, but their spectral shapes take turns."""
    windows = (
        slice(int(0.95 * count * period), int(1.05 * count * period) + 2)
        for count in range(1, _ALTERNATING_PERIODS + 1)
    )
    heights = [int(of_shape[window].max()) for window in windows if window.stop < len(of_shape)]
    leads = [
        heights[i] - (heights[i - 1] + heights[i + 1]) // 2 for i in range(1, len(heights) - 1, 2)
    ]
    return 2 * period <= _LONGEST_STEPS and min(leads, default=0) > _LEAST_ALTERNATION


def _shared_power(levels: Int64s) -> int:
    """Breath lifts bands together, while in steady noise each band wanders by itself."""
    channels = without_extremes(levels)
    # Neighbouring bands overlap, so each is paired with the next but one.
    covariances = (channels[:, 2:] * channels[:, :-2]).sum(axis=0) // len(channels)
    return int(np.sort(covariances)[-2:].sum()) // 2


def _autocorrelations(channels: Int64s, lags: int) -> Int64s:
    """[lags][channels], biased towards short lags, and a little under _ONE at lag 0."""
    steps = len(channels)
    sums = lagged_products(channels, lags)
    normalised: Int64s = sums * _ONE // (sums[0] + steps * _NOISE_POWER)
    return normalised


def _is_peak(values: Int64s) -> Int64s:
    peaks = np.zeros_like(values)
    peaks[1:-1] = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
    peaks[:_SHORTEST_STEPS] = 0
    return peaks
