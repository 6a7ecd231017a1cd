"""Whether a rate holds all through a stretch. The clearest part must not speak for the rest."""

from dataclasses import dataclass

import numpy as np

from lungwatch.analysis.breathing.envelope import ONE, Envelopes, autocorrelations
from lungwatch.analysis.breathing.rate import PeriodOdds, period_odds
from lungwatch.analysis.breathing.tempogram import SPEED_UP, tempogram
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.kernels.arrays import Int16s, Int64s
from lungwatch.timeseries.rolling_stats import percentile, running_mean

CHANGES = "the rate of breathing changes during the recording, so no one rate is given"
STOPS = "no breath is heard for a long part of the recording, so no rate is given"

_LONG_STEPS = 10 * STEPS_PER_S
_WINDOWS_STEPS = (_LONG_STEPS, 15 * STEPS_PER_S)  # the longer one can time slower breaths
# A slower breath fills a window by itself. Such a rate is urgent at any age, and must be told.
_SLOWEST_CHECKED_PER_MIN = 8
_NEAR, _APART = 1.15, 1.5  # of two periods
_PLAIN_RISE = ONE // 2  # of an autocorrelation, from its lowest
_STILL_PERCENT = 22  # of the greatest swing


@dataclass(frozen=True, eq=False)
class Course:
    """What the tempogram of a stretch, or of any part of it, is made from."""

    envelopes: Envelopes
    log_odds: Int16s
    sped_up: Int16s

    def odds_in(self, start: int, length: int) -> PeriodOdds:
        at, whole = slice(start, start + length), self.envelopes
        envelopes = Envelopes(whole.usual[at], whole.quick[at], whole.beats[at])
        sped_up = self.sped_up[start // SPEED_UP : -(-at.stop // SPEED_UP)]
        return period_odds(tempogram(envelopes, self.log_odds[at], sped_up))


def why_unsteady(course: Course, rate_per_min: float) -> str | None:
    if rate_per_min < _SLOWEST_CHECKED_PER_MIN:
        return None
    period = 60 * STEPS_PER_S / rate_per_min
    if _has_another_period(course, period):
        return CHANGES
    return STOPS if _has_a_still_part(course, period) else None


def _has_another_period(course: Course, period: float) -> bool:
    quick = course.envelopes.quick
    levels = quick - running_mean(quick, _LONG_STEPS + 1)
    for length in _WINDOWS_STEPS:
        for start in _starts(len(course.log_odds), length, length // 2):
            if _plainly_repeats(levels[start : start + length], period):
                continue
            odds = course.odds_in(start, length)
            own = odds.likeliest
            is_timed = own.is_sure and own.steps <= length * 3 / 5
            is_apart = not period / _APART < own.steps < period * _APART
            if is_timed and is_apart and odds.rules_out(period):
                return True
    return False


def _plainly_repeats(levels: Int64s, period: float) -> bool:
    """Best at that period. This spares most windows the far slower network."""
    lags = len(levels) * 3 // 5
    if period > lags:
        return False
    each = autocorrelations(levels, lags + 1)
    rises = each - np.minimum.accumulate(each)
    own = rises[int(period / _NEAR) : int(period * _NEAR) + 2].max(axis=0)
    band = own.argmax()
    shorter = rises[: int(period / _APART) + 1, band].max()
    is_best = own[band] == rises[:, band].max() and 4 * shorter < 3 * own[band]
    return bool(is_best and own[band] >= _PLAIN_RISE)


def _has_a_still_part(course: Course, period: float) -> bool:
    """By the sound's own swing: the breath network hears breaths in a long quiet."""
    steps = len(course.log_odds)
    length = max(_LONG_STEPS, round(1.6 * period), steps // 4)
    if not (starts := _starts(steps, length, STEPS_PER_S)):
        return False
    envelopes = course.envelopes
    levels = envelopes.quick if period < STEPS_PER_S else envelopes.usual
    levels = running_mean(levels, int(period / 8) | 1)
    levels = levels - running_mean(levels, int(1.5 * period) | 1)
    windows = np.stack([levels[start : start + length] for start in starts])
    of_bands = percentile(windows, 90, axis=1) - percentile(windows, 10, axis=1)
    swings = np.sort(of_bands)[:, -2:].sum(axis=1)
    if 100 * swings.min() >= _STILL_PERCENT * swings.max():
        return False
    # Faint breaths also swing little beside a cough, but they keep the rhythm.
    return not course.odds_in(starts[swings.argmin()], length).allows(period)


def _starts(steps: int, length: int, longest_hop: int) -> list[int]:
    """Of windows from end to end. There are none if one would be nearly the whole."""
    spare = steps - length
    if 3 * spare < length:
        return []
    hops = -(-spare // longest_hop)
    return [hop * spare // hops for hop in range(hops + 1)]
