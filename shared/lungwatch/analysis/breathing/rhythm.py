"""The rhythm of breathing: whether there is one, its exact period, and how regular it is."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from lungwatch.analysis.breathing.envelope import (
    ONE,
    Envelopes,
    autocorrelations,
    envelopes_of,
    least_swing,
    with_shapes,
    without_extremes,
    without_trend,
)
from lungwatch.analysis.breathing.rate import Period, PeriodOdds, period_odds
from lungwatch.analysis.breathing.steadiness import Course
from lungwatch.analysis.breathing.tempogram import SPEED_UP, tempogram
from lungwatch.analysis.features import Features
from lungwatch.analysis.networks.breath_parts import clipped_lead
from lungwatch.analysis.networks.network import Network
from lungwatch.kernels.arrays import Int16s, Int64s
from lungwatch.kernels.spectra import STEPS_PER_DB

FAST_STEPS = 25  # a shorter period is over 60 a minute
SURE_STRENGTH = 1.1  # from here, there are breaths even if the breath network calls none

_SHORTEST_LAG, _USUAL_LAGS = 21, 290
_LEAST_SHARED_POWER = STEPS_PER_DB**2 * 2 // 5
_LEAST_SWING = STEPS_PER_DB * 2
# At the trachea the network may take both phases for inspirations, so it has the smaller say.
_NETWORK_PERCENT = 30
_NEAR = 1.08
_GOOD_PEAK_PERCENT = 70


@dataclass(frozen=True)
class Rhythm:
    period: Period
    odds: PeriodOdds
    strength: float  # the autocorrelation there, times the root of the number of periods
    course: Course


def find_rhythm(views: Features, network: Network, log_odds: Int16s) -> Rhythm | None:
    """None for sound that does not rise and fall. The breath network gave `log_odds`."""
    envelopes = envelopes_of(views.tones)
    course = Course(envelopes, log_odds, network.run(views.sped_up(SPEED_UP)))
    odds = period_odds(tempogram(envelopes, log_odds, course.sped_up))
    period = odds.likeliest
    is_fast = period.is_sure and period.steps < FAST_STEPS
    levels = envelopes.quick if is_fast else envelopes.usual
    if least_swing(levels) < _LEAST_SWING:
        return None
    levels = without_trend(levels)
    if _shared_power(levels) < _LEAST_SHARED_POWER:
        return None
    # A period must come round, and two thirds of the way again, to be one.
    longest = views.steps * 3 // 5
    lags = min(max(int(period.steps * _NEAR), _USUAL_LAGS), longest) + 2
    joint = _joint_autocorrelation(levels, clipped_lead(log_odds), lags)
    peaks = np.flatnonzero(_is_peak(joint))
    near = peaks[(peaks >= period.steps / _NEAR - 0.5) & (peaks <= period.steps * _NEAR + 0.5)]
    if len(near):
        lag = int(near[joint[near].argmax()])
        before, peak, after = joint[lag - 1 : lag + 2].tolist()
        period = replace(period, steps=lag + (after - before) / (2 * (2 * peak - before - after)))
    if period.steps > longest or not period.is_sure:
        # The quality gate still asks how rhythmic the sound is, at any period.
        strengths = (_strength(joint, lag, views.steps) for lag in _first_good(joint, peaks))
        return Rhythm(replace(period, is_sure=False), odds, max(strengths, default=0), course)
    strength = _strength(joint, period.steps, views.steps)
    # Little smoothing leaves much noise, so fast breathing seems less regular than it is.
    return Rhythm(period, odds, max(strength, SURE_STRENGTH) if is_fast else strength, course)


def _strength(joint: Int64s, period: float, steps: int) -> float:
    lag = round(period)
    return max(int(joint[lag]), 0) * steps / (ONE * (steps - lag)) * sqrt(steps / period)


def _first_good(joint: Int64s, peaks: Int64s) -> list[int]:
    """One peak, or none. Twice the period correlates about as well as the period."""
    peaks = peaks[(peaks >= _SHORTEST_LAG) & (peaks < _USUAL_LAGS)]
    is_good = 100 * joint[peaks] >= _GOOD_PEAK_PERCENT * joint[peaks].max(initial=0)
    return [int(each) for each in peaks[is_good][:1]]


def tempogram_of(
    views: Features, envelopes: Envelopes, network: Network, log_odds: Int16s
) -> Int16s:
    return tempogram(envelopes, log_odds, network.run(views.sped_up(SPEED_UP)))


def _joint_autocorrelation(levels: Int64s, inspiration: Int64s, lags: int) -> Int64s:
    """Of the bands, each weighed by its own best peak, and of the inspirations."""
    each = autocorrelations(np.column_stack([with_shapes(levels), inspiration]), lags)
    each, heard = each[:, :-1], each[:, -1]
    weights = 1 + (each * _is_peak(each))[_SHORTEST_LAG:].max(axis=0, initial=0) ** 2 // ONE
    joint: Int64s = each @ weights // weights.sum()
    joint += (heard - joint) * _NETWORK_PERCENT // 100
    return joint


def _shared_power(levels: Int64s) -> int:
    """Breath lifts bands together, while in steady noise each band wanders by itself."""
    channels = without_extremes(levels)
    # Neighbouring bands overlap, so each is paired with the next but one.
    covariances = (channels[:, 2:] * channels[:, :-2]).sum(axis=0) // len(channels)
    return int(np.sort(covariances)[-2:].sum()) // 2


def _is_peak(values: Int64s) -> Int64s:
    peaks = np.zeros_like(values)
    peaks[1:-1] = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
    return peaks
