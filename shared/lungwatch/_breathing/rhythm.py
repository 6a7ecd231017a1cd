"""The period of breathing, from the autocorrelation of the band envelopes."""

from dataclasses import dataclass

import numpy as np

from lungwatch._breathing.envelope import BANDS, STEPS_PER_S, band_envelopes, without_extremes
from lungwatch._kernels.arrays import Int16s, Int64s
from lungwatch._kernels.spectra import STEPS_PER_DB

_SMOOTHING_FRAMES = 31
_SHORTEST_STEPS, _LONGEST_STEPS = 17, 230  # about 70 and 5 a minute
_ONE = 1 << 12
# Keeps a band that hardly moves from counting as regular.
_NOISE_POWER = STEPS_PER_DB**2 // 2
_LEAST_SHARED_POWER = STEPS_PER_DB**2 * 2 // 5
# Twice the period correlates about as well as the period, so the first good peak wins.
_GOOD_PEAK_PERCENT = 85


@dataclass(frozen=True, eq=False)
class Rhythm:
    period_steps: float
    regularity: float  # the autocorrelation at that period
    band_weights: Int64s  # how much of the rhythm each band carries

    @property
    def rate_per_min(self) -> float:
        return 60 * STEPS_PER_S / self.period_steps


def find_rhythm(log_mel: Int16s) -> Rhythm | None:
    """None for sound that does not rise and fall."""
    levels = band_envelopes(log_mel, _SMOOTHING_FRAMES)
    longest = min(_LONGEST_STEPS, len(levels) * 3 // 5)
    if longest <= _SHORTEST_STEPS or _shared_power(levels) < _LEAST_SHARED_POWER:
        return None
    # Equally loud phases repeat at half the period in level, but not in spectral shape.
    shape = levels - levels.sum(axis=1, keepdims=True) // BANDS
    each = _autocorrelations(without_extremes(np.hstack([levels, shape])), longest + 2)
    weights = 1 + (each * _is_peak(each)).max(axis=0) ** 2 // _ONE
    joint = each @ weights // weights.sum()
    peaks = np.flatnonzero(_is_peak(joint))
    if not len(peaks):
        return None
    best = joint[peaks].max()
    lag = int(peaks[100 * joint[peaks] >= 100 * best - abs(best) * (100 - _GOOD_PEAK_PERCENT)][0])
    before, peak, after = joint[lag - 1 : lag + 2].tolist()
    vertex = lag + (after - before) / (2 * (2 * peak - before - after))
    return Rhythm(vertex, peak * len(levels) / (_ONE * (len(levels) - lag)), weights[:BANDS])


def _shared_power(levels: Int64s) -> int:
    """Breath lifts bands together, while in steady noise each band wanders by itself."""
    channels = without_extremes(levels)
    # Neighbouring bands overlap, so each is paired with the next but one.
    covariances = (channels[:, 2:] * channels[:, :-2]).sum(axis=0) // len(channels)
    return int(np.sort(covariances)[-2:].sum()) // 2


def _autocorrelations(channels: Int64s, lags: int) -> Int64s:
    """[lags][channels], biased towards short lags, and a little under _ONE at lag 0."""
    steps = len(channels)
    sums = np.array([(channels[lag:] * channels[: steps - lag]).sum(axis=0) for lag in range(lags)])
    normalised: Int64s = sums * _ONE // (sums[0] + steps * _NOISE_POWER)
    return normalised


def _is_peak(values: Int64s) -> Int64s:
    peaks = np.zeros_like(values)
    peaks[1:-1] = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
    peaks[:_SHORTEST_STEPS] = 0
    return peaks
