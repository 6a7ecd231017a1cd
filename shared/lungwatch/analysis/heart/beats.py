"""Pulses as heartbeats, by a hidden semi-Markov model after Springer et al. (2016).

Autocorrelation proposes a few rhythms, and each is decoded as first sound, systole, second sound
and diastole. Scores are ln(likelihood ratio) in Q8, against pulses that come at random. So the
scores of rhythms can be compared: one twice too fast lacks sounds, and one twice too slow leaves
pulses unexplained. Times are in frames.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from lungwatch.analysis.heart.pulses import FRAMES_PER_S, Pulses, running_max
from lungwatch.kernels.arrays import Q8, Int32s, Int64s
from lungwatch.kernels.lattice import lagged_products
from lungwatch.kernels.segments import best_segments
from lungwatch.kernels.spectra import log2
from lungwatch.timeseries.rolling_stats import percentile, running_mean

_FIRST_SOUND, _SYSTOLE, _SECOND_SOUND, _DIASTOLE, _UNHEARD = range(5)
_FORBIDDEN = np.iinfo(np.int32).min

# 333 to 27 a minute: wider than what is reported, so that a rate outside that is seen for itself.
_PERIODS = np.arange(9, 111)
_STEADY_RHYTHMS = 3
_STRAY_ONE_IN = 4  # of the pulses, while a heart is heard
_HEARD_Q8 = 4 * Q8 // 5  # the chance that a heart sound gives a pulse
_MISSED_Q8 = Q8 // 5  # the likelihood ratio of one that gave none
_SWITCH = -4 * Q8  # for the heart to come into hearing, or to leave it
_LN_2_Q8 = 177
_IRREGULAR_PERCENT = 15  # the period's mean change from beat to beat. CirCor's hearts reach 14


@dataclass(frozen=True, eq=False)
class Beats:
    """The whole beats on the best path for one rhythm."""

    score: int
    first_sounds: Int64s
    second_sounds: Int64s
    periods: Int64s

    @property
    def rate_per_min(self) -> float:
        """By the mean of the periods near their median, which is finer than a frame."""
        middle = percentile(self.periods, 50)
        usual = self.periods[3 * np.abs(self.periods - middle) <= middle]
        return 60 * FRAMES_PER_S * len(usual) / int(usual.sum())

    @property
    def is_irregular(self) -> bool:
        """Breathing sways the period too, but smoothly. Of so uneven a heart, beats are missed."""
        changes = np.abs(np.diff(self.periods))
        usual = percentile(self.periods, 50)
        return bool(100 * changes.sum() > _IRREGULAR_PERCENT * usual * len(changes))


def decode_beats(pulses: Pulses) -> list[Beats]:
    """One reading for each likely rhythm, the best first."""
    scores = _frame_scores(pulses.presence)
    readings = []
    for period, systole in _likely_rhythms(pulses.heights):
        if beats := _decode(scores, _durations(period, systole)):
            readings.append(beats)
    return sorted(readings, key=lambda each: -each.score)


def _likely_rhythms(heights: Int64s) -> list[tuple[int, int]]:
    """As (period, systole). A heart's autocorrelation peaks at both, and at their difference."""
    centred = heights - running_mean(heights, 3 * FRAMES_PER_S // 2)
    products = lagged_products(centred[:, None], 5 * int(_PERIODS[-1]) // 4)[:, 0]
    systoles = _SYSTOLES[np.arange(len(_PERIODS)), products[_SYSTOLES].argmax(axis=1)]
    steady = _fits(products, systoles, _PERIODS // 15)
    peaks = np.flatnonzero(steady == running_max(steady, 5))
    chosen = peaks[np.argsort(-steady[peaks], kind="stable")[:_STEADY_RHYTHMS]].tolist()
    # A period that sways with breathing has peaks at its extremes, and none at its mean.
    swaying = int(_fits(products, systoles, _PERIODS // 5).argmax())
    if all(abs(at - swaying) > 1 for at in chosen):
        chosen.append(swaying)
    return [(int(_PERIODS[at]), int(systoles[at])) for at in chosen]


def _fits(products: Int64s, systoles: Int64s, blurs: Int64s) -> Int64s:
    """For each period. Diastole varies, so the peaks that include it are averaged over the blur."""
    sums = np.cumsum(products)
    whole, diastole = (
        (sums[lags + blurs] - sums[lags - blurs - 1]) // (2 * blurs + 1)
        for lags in (_PERIODS, _PERIODS - systoles)
    )
    fits: Int64s = 2 * whole + products[systoles] + diastole
    return fits


def _possible_systoles(period: int) -> Int64s:
    """In seconds, CirCor's systoles are 0.27 to 0.38 of the period's root. This allows more."""
    root = isqrt(period * FRAMES_PER_S * 100**2)
    shortest = min(24 * root // 100**2, 42 * period // 100)
    longest = min(55 * root // 100**2, 56 * period // 100)
    return np.minimum(shortest + np.arange(24), longest)


_SYSTOLES = np.array([_possible_systoles(int(period)) for period in _PERIODS])


def _frame_scores(presence: Int64s) -> Int32s:
    """[frames][states]. Stray pulses are a Poisson process, at a share of the local density."""
    density_q16 = running_mean(presence * Q8, 3 * FRAMES_PER_S) + Q8 * Q8 // 100
    stray_q16 = density_q16 // _STRAY_ONE_IN
    between = (density_q16 - stray_q16 - presence * _ln(_STRAY_ONE_IN * Q8)) // Q8
    sound = between + _ln(_MISSED_Q8 + _HEARD_Q8 * presence * Q8 // stray_q16)
    return np.column_stack([sound, between, sound, between, 0 * between]).astype(np.int32)


def _decode(scores: Int32s, durations: Int64s) -> Beats | None:
    path = best_segments(scores, durations, _MOVES)
    if path is None:
        return None
    firsts, seconds = (np.flatnonzero(path.states == at) for at in (_FIRST_SOUND, _SECOND_SOUND))
    is_whole = path.states[firsts[1:] - 1] == _DIASTOLE
    if not is_whole.any():
        return None
    starts = firsts[:-1][is_whole]
    return Beats(
        path.score, starts, seconds[np.searchsorted(seconds, starts)], np.diff(firsts)[is_whole]
    )


def _durations(period: int, systole: int) -> Int64s:
    """A sound is the one frame of its peak. Systole hardly varies, and diastole does."""
    # The slower the heart, the larger is the share by which breathing sways its period.
    spread_q8 = Q8 // 2 + min(period * period * Q8 // 400, period * Q8 // 8)
    # From one peak to the next is a frame more than lies between them.
    gaps = np.arange(2, period - systole + 4 * spread_q8 // Q8 + 2)
    durations = np.full((5, len(gaps)), _FORBIDDEN, np.int64)
    durations[[_FIRST_SOUND, _SECOND_SOUND, _UNHEARD], 0] = 0
    # A normal distribution with a variance of 1.5 frames squared, and a Laplace distribution.
    durations[_SYSTOLE] = -Q8 * (gaps - systole) ** 2 // 3 - _ln(3 * Q8)
    surprise = Q8 * Q8 * np.abs(gaps - (period - systole)) // spread_q8
    durations[_DIASTOLE] = -surprise - _ln(2 * spread_q8)
    return durations


def _moves() -> Int64s:
    moves = np.full((5, 5), _FORBIDDEN, np.int64)
    moves[_FIRST_SOUND, _SYSTOLE] = moves[_SYSTOLE, _SECOND_SOUND] = 0
    moves[_SECOND_SOUND, _DIASTOLE] = moves[_DIASTOLE, _FIRST_SOUND] = 0
    moves[_SECOND_SOUND, _UNHEARD] = moves[_UNHEARD, _FIRST_SOUND] = _SWITCH
    moves[_UNHEARD, _UNHEARD] = 0
    return moves


_MOVES = _moves()


def _ln(values_q8: Int64s | int) -> Int64s:
    return (
        (log2(np.atleast_1d(values_q8).astype(np.int64)).astype(np.int64) - 8 * Q8) * _LN_2_Q8 // Q8
    )
