"""Whether a rate holds all through a chunk, and not only in its clearest part."""

from math import ceil

import numpy as np

from lungwatch.analysis.breathing.breaths import Breaths
from lungwatch.analysis.breathing.envelope import FULL_CORRELATION, autocorrelations
from lungwatch.analysis.breathing.rate import period_distribution
from lungwatch.analysis.breathing.tempogram import RhythmSignals, tempogram
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.kernels.arrays import Int64s
from lungwatch.timeseries.rolling_stats import percentile, running_mean

RATE_CHANGES = "the rate of breathing changes during the recording, so no one rate is given"
BREATHING_STOPS = "no breath is heard for a long part of the recording, so no rate is given"

_LONG_STEPS = 10 * STEPS_PER_S
_WINDOWS_STEPS = (_LONG_STEPS, 15 * STEPS_PER_S)  # the longer one can time slower breaths
# A slower breath fills a window by itself. Such a rate is urgent at any age, and must be reported.
_SLOWEST_CHECKED_PER_MIN = 8
_NEAR_FACTOR, _APART_FACTOR = 1.15, 1.5  # between two periods
_CLEAR_RISE = FULL_CORRELATION // 2  # of an autocorrelation, from its lowest
_QUIET_PERCENT = 22  # of the envelope's greatest amplitude


def why_unsteady(signals: RhythmSignals, rate_per_min: float) -> str | None:
    if rate_per_min < _SLOWEST_CHECKED_PER_MIN:
        return None
    period = 60 * STEPS_PER_S / rate_per_min
    if _has_another_period(signals, period):
        return RATE_CHANGES
    return BREATHING_STOPS if _has_a_quiet_window(signals, period) else None


def falls_silent(breaths: Breaths, breathing_steps: int, breathless_steps: int) -> bool:
    """A chest that falls much quieter gets a chunk of its own, in which no breath is found."""
    is_long = breathless_steps >= _LONG_STEPS and 2 * breathless_steps >= breathing_steps
    is_slow = breaths.rate_per_min is not None and breaths.rate_per_min < _SLOWEST_CHECKED_PER_MIN
    return is_long and not is_slow


def _has_another_period(signals: RhythmSignals, period: float) -> bool:
    fast = signals.envelopes.fast
    levels = fast - running_mean(fast, _LONG_STEPS + 1)
    for length in _WINDOWS_STEPS:
        for start in _window_starts(len(signals.log_odds), length, length // 2):
            if _clearly_repeats(levels[start : start + length], period):
                continue
            distribution = period_distribution(tempogram(signals.window(start, length)))
            local = distribution.likeliest
            is_timed = local.is_certain and local.steps <= length * 3 / 5
            is_apart = not period / _APART_FACTOR < local.steps < period * _APART_FACTOR
            if is_timed and is_apart and distribution.rules_out(period):
                return True
    return False


def _clearly_repeats(levels: Int64s, period: float) -> bool:
    """Whether the autocorrelation is best at that period. It saves running the rate network."""
    lags = len(levels) * 3 // 5
    if period > lags:
        return False
    correlations = autocorrelations(levels, lags + 1)
    rises = correlations - np.minimum.accumulate(correlations)
    at_period = rises[int(period / _NEAR_FACTOR) : int(period * _NEAR_FACTOR) + 2].max(axis=0)
    band = at_period.argmax()
    shorter = rises[: int(period / _APART_FACTOR) + 1, band].max()
    is_best = at_period[band] == rises[:, band].max() and 4 * shorter < 3 * at_period[band]
    return bool(is_best and at_period[band] >= _CLEAR_RISE)


def _has_a_quiet_window(signals: RhythmSignals, period: float) -> bool:
    """Goes by the envelope, since the breath network finds breaths even in a long quiet."""
    steps = len(signals.log_odds)
    length = max(_LONG_STEPS, round(1.6 * period), steps // 4)
    # What was masked has been levelled, and is not quiet.
    starts = [
        start
        for start in _window_starts(steps, length, STEPS_PER_S)
        if signals.is_masked[start : start + length].mean() < 1 / 4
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
