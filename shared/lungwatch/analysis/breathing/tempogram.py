"""How well a stretch repeats at each period: what the rate network sees.

The periods are a semitone apart, so a double or a half is the same distance away at any rate.
Every column is in Q8.
"""

from functools import cache

import numpy as np

from lungwatch.analysis.breathing.envelope import (
    BANDS,
    ONE,
    Envelopes,
    autocorrelations,
    with_shapes,
    without_extremes,
)
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.analysis.networks.breath_parts import Part, clipped_lead, inspiration_lead
from lungwatch.kernels.arrays import Q8, Int16s, Int32s, Int64s, quantise
from lungwatch.kernels.spectra import log2
from lungwatch.timeseries.rolling_stats import running_mean, true_runs

BINS_PER_OCTAVE = 12
# From 250 a minute to 2: well past the rates that are reported.
PERIODS_Q8 = quantise(6 * 2 ** (np.arange(84) / BINS_PER_OCTAVE), 8).astype(np.int64)  # in steps
SPEED_UP = 3  # brings the slowest breaths within the breath network's reach

_LONGEST_LAG, _LONGEST_QUICK_LAG = 30 * STEPS_PER_S, 5 * STEPS_PER_S
_LOW_MIDDLE_HIGH = (slice(0, 2), slice(2, 5), slice(5, BANDS))
_LEVELS_AND_SHAPES = (slice(0, BANDS), slice(BANDS, 2 * BANDS))
_WEIGHT_BITS = 14
_CYCLES = 4  # of lag, over which the spectrum is taken


def tempogram(envelopes: Envelopes, log_odds: Int16s, sped_up: Int16s) -> Int16s:
    """[periods][columns]. The breath network gave `log_odds`, and `sped_up` at SPEED_UP."""
    steps = len(log_odds)
    slow = running_mean(envelopes.usual, STEPS_PER_S)[::SPEED_UP]
    columns = [
        _of_bands(envelopes.quick, 2 * STEPS_PER_S, _LONGEST_QUICK_LAG, 1),
        _of_bands(envelopes.usual, 10 * STEPS_PER_S, _LONGEST_LAG, 1),
        _of_bands(slow, 30 * STEPS_PER_S, _LONGEST_LAG, SPEED_UP),
        _by_period(autocorrelations(envelopes.beats[:, None], _LONGEST_QUICK_LAG), steps, 1),
        _of_phases(log_odds, 1),
        _of_phases(sped_up, SPEED_UP),
        (np.arange(len(PERIODS_Q8)) - len(PERIODS_Q8) // 2) * 10,
        np.minimum(2 * PERIODS_Q8 // steps, 2 * Q8),  # how much of the stretch a period takes
    ]
    return np.column_stack(columns).astype(np.int16)


def _of_bands(levels: Int64s, trend_steps: int, longest_lag: int, stride: int) -> Int64s:
    """`levels` has one row for each `stride` steps."""
    levels = levels - running_mean(levels, trend_steps // stride + 1)
    each = autocorrelations(with_shapes(levels), longest_lag // stride)
    # A band that falls and then rises again has a rhythm, and counts for more.
    weights = 1 + (each - np.minimum.accumulate(each)).max(axis=0) ** 2 // ONE
    groups = [each[:, at].sum(axis=1) // (at.stop - at.start) for at in _LOW_MIDDLE_HIGH]
    groups += [each[:, at] @ weights[at] // weights[at].sum() for at in _LEVELS_AND_SHAPES]
    repeats = _by_period(np.column_stack(groups), len(levels), stride)
    return np.column_stack([repeats, _swing(levels)])


def _of_phases(log_odds: Int16s, stride: int) -> Int64s:
    inspiration, expiration, rest = log_odds[:, : Part.HOLD].T.astype(np.int64)
    contrasts = [clipped_lead(log_odds), inspiration - expiration, expiration - rest]
    each = autocorrelations(np.column_stack(contrasts), _LONGEST_LAG // stride)
    repeats = _by_period(each, len(log_odds), stride)
    return np.column_stack([repeats, _counted(log_odds, stride), _swing(contrasts[0][:, None])])


def _counted(log_odds: Int16s, stride: int) -> Int64s:
    """The share of the time between inspirations so far apart. Uneven breaths still show here."""
    ends = true_runs(running_mean(inspiration_lead(log_odds), 3) > 0)[:, 1]
    gaps = np.diff(ends[ends < len(log_odds)]) * stride
    gaps = gaps[gaps < _LONGEST_LAG]
    shares: Int64s = _nearness()[:, gaps] @ gaps * 2 // (len(log_odds) * stride)
    return shares


def _swing(channels: Int64s) -> Int64s:
    """The logarithm of the greatest power, the same for every period."""
    power = (without_extremes(channels) ** 2).sum(axis=0).max(keepdims=True) // len(channels)
    return np.repeat((log2(power + 1000).astype(np.int64) - 15 * Q8) // 3, len(PERIODS_Q8))


def _by_period(each: Int64s, length: int, stride: int) -> Int64s:
    """Each autocorrelation at each period, and then its spectrum there.

    The one also peaks at multiples of the true period, and the other at fractions of it.
    """
    near, waves = (table[:, : len(each)] for table in _tables(stride))
    overlaps = np.maximum(length - np.arange(len(each)), length // 3)[:, None]
    at_periods = _weighed(near, each * length // overlaps)
    spectrum = _weighed(waves, each)
    return np.hstack([at_periods >> _WEIGHT_BITS + 3, spectrum >> _WEIGHT_BITS + 2])


def _weighed(table: Int32s, columns: Int64s) -> Int64s:
    """Their product, in 32 bits for speed. A row's weights sum to under 2, so that is enough."""
    return np.asarray(np.einsum("ij,kj->ik", table, columns.T.astype(np.int32, "C")), np.int64)


@cache
def _tables(stride: int) -> tuple[Int32s, Int32s]:
    """[periods][lags]: a triangle around each period, and a cosine under a Hann window."""
    lags, periods = np.arange(_LONGEST_LAG // stride), PERIODS_Q8[:, None] / Q8 / stride
    near = np.maximum(1 - np.abs(lags - periods) / np.maximum(periods / 20, 1), 0)
    cycles = lags / periods
    window = (cycles < _CYCLES) * (1 + np.cos(np.pi * cycles / _CYCLES)) / 2
    waves = np.cos(2 * np.pi * cycles) * window / periods * (periods >= 3)
    waves[:, 0] /= 2
    near /= near.sum(axis=1, keepdims=True)
    return quantise(near, _WEIGHT_BITS), quantise(waves, _WEIGHT_BITS)


@cache
def _nearness() -> Int32s:
    """[periods][lags]: 1 at the period, and 0 from a quarter of an octave away."""
    octaves = np.log2(np.arange(_LONGEST_LAG).clip(1) * Q8 / PERIODS_Q8[:, None])
    return quantise(np.maximum(1 - 4 * np.abs(octaves), 0), 8)
