"""Whether a rate holds all through a chunk, and not only in its clearest part."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np

from lungwatch.analysis.breathing.envelope import FULL_CORRELATION, autocorrelations
from lungwatch.analysis.breathing.rate import period_distribution
from lungwatch.analysis.breathing.tempogram import RhythmSignals, tempogram
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.kernels.arrays import Int64s
from lungwatch.timeseries.rolling_stats import percentile, running_mean

RATE_CHANGES = "the rate of breathing changes during the recording, so no one rate is given"
BREATHING_STOPS = "no breath is heard for a long part of the recording, so no rate is given"

LONG_STEPS = 10 * STEPS_PER_S
_WINDOWS_STEPS = (LONG_STEPS, 15 * STEPS_PER_S)  # the longer one can time slower breaths
_BRIEF_WINDOW_STEPS = 6 * STEPS_PER_S  # for a chunk that is too short for those
SLOW_PER_MIN = 8  # a slower breath fills a window by itself
_NEAR_FACTOR, APART_FACTOR = 1.15, 1.5  # between two periods
_APART_FROM_SLOW_FACTOR = 3  # in a window, a slow breath's two phases can pass for two breaths
_MOST_MASKED_SHARE = 1 / 4  # of a window. What was masked has been levelled, and says nothing
_CLEAR_RISE = FULL_CORRELATION // 2  # of an autocorrelation, from its lowest
_QUIET_PERCENT = 22  # of the envelope's greatest amplitude


@dataclass(frozen=True)
class Unsteadiness:
    note: str
    rates: tuple[float, ...]  # of the parts that could be timed


def unsteadiness_of(signals: RhythmSignals, rate_per_min: float) -> Unsteadiness | None:
    period = 60 * STEPS_PER_S / rate_per_min
    others = list(_other_rates(signals, period))
    timed = [each for each in others if each]
    if not timed and _has_a_quiet_window(signals, period):
        return Unsteadiness(BREATHING_STOPS, (rate_per_min,))
    return Unsteadiness(RATE_CHANGES, (rate_per_min, *timed)) if others else None


def _other_rates(signals: RhythmSignals, period: float) -> Iterator[float | None]:
    """One for each window that rules the period out. It is None if that one cannot be timed."""
    fast, steps = signals.envelopes.fast, len(signals.log_odds)
    levels = fast - running_mean(fast, LONG_STEPS + 1)
    is_slow = period > 60 * STEPS_PER_S / SLOW_PER_MIN
    apart = _APART_FROM_SLOW_FACTOR if is_slow else APART_FACTOR
    is_brief = not _window_starts(steps, LONG_STEPS, LONG_STEPS)
    for length in (_BRIEF_WINDOW_STEPS,) if is_brief else _WINDOWS_STEPS:
        for start in _window_starts(steps, length, length // 2):
            if _clearly_repeats(levels[start : start + length], period):
                continue
            window = signals.window(start, length)
            distribution = period_distribution(tempogram(window))
            if not distribution.rules_out(period):
                continue
            local = distribution.likeliest
            is_timed = local.is_certain and local.steps <= length * 3 / 5
            if is_timed and not period / apart < local.steps < period * apart:
                yield local.rate_per_min
            elif 2 * period <= length and window.is_masked.mean() < _MOST_MASKED_SHARE:
                yield None


def _clearly_repeats(levels: Int64s, period: float) -> bool:
    """Whether the autocorrelation is best at that period. It saves running the rate network."""
    lags = len(levels) * 3 // 5
    if period > lags:
        return False
    correlations = autocorrelations(levels, lags + 1)
    rises = correlations - np.minimum.accumulate(correlations)
    at_period = rises[int(period / _NEAR_FACTOR) : int(period * _NEAR_FACTOR) + 2].max(axis=0)
    band = at_period.argmax()
    shorter = rises[: int(period / APART_FACTOR) + 1, band].max()
    is_best = at_period[band] == rises[:, band].max() and 4 * shorter < 3 * at_period[band]
    return bool(is_best and at_period[band] >= _CLEAR_RISE)


def _has_a_quiet_window(signals: RhythmSignals, period: float) -> bool:
    """Goes by the envelope, since the breath network finds breaths even in a long quiet."""
    steps = len(signals.log_odds)
    length = max(LONG_STEPS, round(1.6 * period))
    starts = [
        start
        for start in _window_starts(steps, length, STEPS_PER_S)
        if signals.is_masked[start : start + length].mean() < _MOST_MASKED_SHARE
    ]
    if not starts:
        return False
    envelopes = signals.envelopes
    levels = envelopes.fast if period < STEPS_PER_S else envelopes.smooth
    levels = running_mean(levels, int(period / 8) | 1)
    levels = levels - running_mean(levels, int(1.5 * period) | 1)
    windows = np.stack([levels[start : start + length] for start in starts])
    of_bands = percentile(windows, 90, axis=1) - percentile(windows, 10, axis=1)
    amplitudes = np.sort(of_bands)[:, -2:].sum(axis=1)
    if 100 * amplitudes.min() >= _QUIET_PERCENT * amplitudes.max():
        return False
    # Faint breaths are also small beside a cough, but they keep the rhythm.
    quietest = signals.window(starts[amplitudes.argmin()], length)
    return not period_distribution(tempogram(quietest)).allows(period)


def _window_starts(steps: int, length: int, longest_hop: int) -> list[int]:
    """The windows cover the chunk. There are none if one would be nearly all of it."""
    spare = steps - length
    if 3 * spare < length:
        return []
    hops = ceil(spare / longest_hop)
    return [hop * spare // hops for hop in range(hops + 1)]
