"""The rhythm of breathing: whether there is one, its exact period, and how regular it is."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.breathing.envelope import (
    FULL_CORRELATION,
    Envelopes,
    autocorrelations,
    detrended,
    envelopes_of,
    rise_and_fall,
    winsorised,
    with_spectral_shape,
)
from lungwatch.analysis.breathing.rate import (
    Period,
    PeriodDistribution,
    is_ordinary_rate,
    period_distribution,
)
from lungwatch.analysis.breathing.tempogram import SPEED_UP, RhythmSignals, tempogram
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.analysis.networks.outputs import clipped_inspiration_margin
from lungwatch.analysis.networks.scores import ChunkScores
from lungwatch.kernels.arrays import Int16s, Int64s
from lungwatch.kernels.spectra import STEPS_PER_DB

_Series = TypeVar("_Series", Int16s, Int64s)

FAST_STEPS = 25  # a shorter period is over 60 a minute
SURE_STRENGTH = 1.1  # from here, there are breaths even if the breath network finds none

_SHORTEST_LAG, _LONGEST_ORDINARY_LAG = 21, 290
_LEAST_SHARED_POWER = STEPS_PER_DB**2 * 2 // 5
_LEAST_RISE_AND_FALL = STEPS_PER_DB * 2
# At the trachea the network may take both phases for inspirations, so it has the smaller weight.
_NETWORK_PERCENT = 30
_FEW_PERIODS = 2.5  # with fewer in a chunk, one breath's two phases can pass for two breaths
_NEAR_FACTOR, _AGREEING_FACTOR = 1.08, 1.12
_SHORTEST_RECOUNT_STEPS = 12 * STEPS_PER_S
_STRONG_PEAK_PERCENT = 70


@dataclass(frozen=True)
class Rhythm:
    period: Period
    distribution: PeriodDistribution
    strength: float  # the autocorrelation at the period, times the root of the number of periods
    signals: RhythmSignals


def rhythm_signals(scores: ChunkScores) -> RhythmSignals:
    """Masked steps are levelled, or speech and music would lend the breathing their rhythm."""
    features, is_masked = scores.features, scores.is_masked
    envelopes = envelopes_of(features.tones)
    sped_up_log_odds = scores.networks.breaths.run(features.sped_up(SPEED_UP))
    return RhythmSignals(
        Envelopes(*(_levelled(each, is_masked) for each in vars(envelopes).values())),
        _levelled(scores.breaths, is_masked),
        _levelled(sped_up_log_odds, is_masked[::SPEED_UP]),
        is_masked,
    )


def _levelled(values: _Series, is_masked: NDArray[np.bool_]) -> _Series:
    """The masked steps take the mean of the others."""
    if is_masked.all() or not is_masked.any():
        return values
    levelled, clean = values.copy(), values[~is_masked]
    levelled[is_masked] = clean.sum(axis=0, dtype=np.int64) // len(clean)
    return levelled


def find_rhythm(scores: ChunkScores) -> Rhythm | None:
    """None for sound that does not rise and fall."""
    signals = rhythm_signals(scores)
    features, log_odds = scores.features, signals.log_odds
    distribution = period_distribution(tempogram(signals))
    period = distribution.likeliest
    if period.is_probable and not period.is_sure:
        period = replace(period, is_sure=_is_found_again(signals, period))
    is_fast = period.is_sure and period.steps < FAST_STEPS
    levels = signals.envelopes.fast if is_fast else signals.envelopes.smooth
    if rise_and_fall(levels) < _LEAST_RISE_AND_FALL:
        return None
    levels = detrended(levels)
    if _shared_power(levels) < _LEAST_SHARED_POWER:
        return None
    # The chunk must hold a period one and two thirds times, for it to count as repeating.
    longest = features.steps * 3 // 5
    lags = min(max(int(period.steps * _NEAR_FACTOR), _LONGEST_ORDINARY_LAG), longest) + 2
    joint = _joint_autocorrelation(levels, clipped_inspiration_margin(log_odds), lags)
    peaks = np.flatnonzero(_is_peak(joint))
    period = replace(period, steps=_refined_period(joint, peaks, period.steps))
    is_doubtful = features.steps < _FEW_PERIODS * period.steps and not period.is_certain
    if period.steps > longest or is_doubtful or not period.is_sure:
        # The quality gate still asks how rhythmic the sound is, at any period.
        lag = _first_strong_peak(joint, peaks)
        strength = 0 if lag is None else _strength(joint, lag, features.steps)
        return Rhythm(replace(period, is_sure=False), distribution, strength, signals)
    strength = _strength(joint, period.steps, features.steps)
    if is_fast:
        # Little smoothing leaves much noise, so fast breathing seems less regular than it is.
        strength = max(strength, SURE_STRENGTH)
    return Rhythm(period, distribution, strength, signals)


def _is_found_again(signals: RhythmSignals, period: Period) -> bool:
    """Whether the first and the last two thirds of the chunk each give that period too."""
    steps = len(signals.log_odds)
    length = steps * 2 // 3
    is_ordinary = is_ordinary_rate(period.rate_per_min)
    if not is_ordinary or length < max(_SHORTEST_RECOUNT_STEPS, _FEW_PERIODS * period.steps):
        return False
    windows = (signals.window(start, length) for start in (0, steps - length))
    found = (period_distribution(tempogram(each)).likeliest.steps for each in windows)
    return all(1 / _AGREEING_FACTOR < each / period.steps < _AGREEING_FACTOR for each in found)


def _refined_period(joint: Int64s, peaks: Int64s, steps: float) -> float:
    """The highest nearby peak of the autocorrelation, by parabolic interpolation."""
    near = peaks[(peaks >= steps / _NEAR_FACTOR - 0.5) & (peaks <= steps * _NEAR_FACTOR + 0.5)]
    if not len(near):
        return steps
    lag = int(near[joint[near].argmax()])
    before, peak, after = joint[lag - 1 : lag + 2].tolist()
    return float(lag + (after - before) / (2 * (2 * peak - before - after)))


def _strength(joint: Int64s, period: float, steps: int) -> float:
    lag = round(period)
    return (
        max(int(joint[lag]), 0) * steps / (FULL_CORRELATION * (steps - lag)) * sqrt(steps / period)
    )


def _first_strong_peak(joint: Int64s, peaks: Int64s) -> int | None:
    """The first and not the highest, since twice the period correlates about as well."""
    peaks = peaks[(peaks >= _SHORTEST_LAG) & (peaks < _LONGEST_ORDINARY_LAG)]
    is_strong = 100 * joint[peaks] >= _STRONG_PEAK_PERCENT * joint[peaks].max(initial=0)
    return int(peaks[is_strong][0]) if is_strong.any() else None


def _joint_autocorrelation(levels: Int64s, inspiration: Int64s, lags: int) -> Int64s:
    """A weighted mean over the bands, each by its best peak, and the network's inspirations."""
    columns = autocorrelations(np.column_stack([with_spectral_shape(levels), inspiration]), lags)
    of_bands, of_network = columns[:, :-1], columns[:, -1]
    weights = (
        1
        + (of_bands * _is_peak(of_bands))[_SHORTEST_LAG:].max(axis=0, initial=0) ** 2
        // FULL_CORRELATION
    )
    joint: Int64s = of_bands @ weights // weights.sum()
    joint += (of_network - joint) * _NETWORK_PERCENT // 100
    return joint


def _shared_power(levels: Int64s) -> int:
    """Breath lifts bands together, while in steady noise each band wanders by itself."""
    channels = winsorised(levels)
    # Neighbouring bands overlap, so each is paired with the next but one.
    covariances = (channels[:, 2:] * channels[:, :-2]).sum(axis=0) // len(channels)
    return int(np.sort(covariances)[-2:].sum()) // 2


def _is_peak(values: Int64s) -> Int64s:
    peaks = np.zeros_like(values)
    peaks[1:-1] = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
    return peaks
