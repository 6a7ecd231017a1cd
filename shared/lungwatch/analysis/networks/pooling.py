"""From the networks' steps to the few numbers that a calibration reads. All are Q8."""

from typing import cast

import numpy as np

from lungwatch.analysis.networks.breath_parts import inspiration_lead
from lungwatch.analysis.networks.sound_outputs import Output
from lungwatch.kernels.arrays import Q8, Int16s, Int64s, quantise
from lungwatch.kernels.spectra import log2
from lungwatch.timeseries.rolling_stats import percentile, running_mean

SOUND_COLUMNS = [Output.CONTINUOUS, Output.DISCONTINUOUS]
RECORDING_INPUTS, SPAN_INPUTS, QUALITY_INPUTS = 3, 7, 6

_LIMIT = 8 * Q8
_ODDS_BITS = 18
_ODDS = quantise(np.exp(np.arange(-_LIMIT, _LIMIT + 1) / Q8), _ODDS_BITS).astype(np.int64)
_LN_2_Q16 = 45426
_MOST_COMPANY = Q8  # or a loud wheeze in each expiration would condemn the inspirations too
_SUREST_RHYTHM = 2
_SURELY_NOT_POOR = -2 * Q8


def of_recording(steps: Int16s) -> Int64s:
    """The soft maximum of each kind of sound, and of either."""
    return soft_maximum(steps[:, [*SOUND_COLUMNS, Output.ANY]])


def of_span(steps: Int16s, recording_scores: Int64s) -> Int64s:
    """A doubtful phase is judged with the pooled scores of its whole recording."""
    of_each_kind = np.minimum(recording_scores[: len(SOUND_COLUMNS)], _MOST_COMPANY)
    return np.concatenate([of_recording(steps), _mean(steps[:, SOUND_COLUMNS]), of_each_kind])


def of_quality(steps: Int16s, parts: Int16s, rhythm_strength: float) -> Int64s:
    """Faint breath on a new stethoscope can seem poor. Its rhythm and phases speak for it."""
    rhythm = round(2 * Q8 * min(rhythm_strength, _SUREST_RHYTHM))
    poor, clear = steps[:, Output.POOR], steps[:, Output.CLEAR_BREATH]
    leads = (percentile(inspiration_lead(parts), percent) for percent in (20, 85))
    return np.array([_mean(poor), percentile(poor, 20), percentile(clear, 85), rhythm, *leads])


def is_surely_a_chest(steps: Int16s) -> bool:
    """Whether the network hears clear breath somewhere, and nothing like a poor recording."""
    is_clear = percentile(steps[:, Output.CLEAR_BREATH], 85) > 0
    return bool(is_clear and _mean(steps[:, Output.POOR]) < _SURELY_NOT_POOR)


def of_kind(steps: Int16s, kind: Output, given: Output) -> int:
    """The log odds of `kind`, where the sound that it is a kind of is heard."""
    weights = 1 + (_odds(steps[:, given]) >> 8)
    return int((steps[:, kind] * weights).sum() // weights.sum())


def soft_maximum(log_odds: Int16s) -> Int64s:
    """ln(mean(exp)) down the steps: a sound need not fill a span, and length drops out."""
    return _log_odds(_odds(log_odds).sum(axis=0) // len(log_odds))


def lasting(log_odds: Int16s, width: int) -> Int64s:
    """The same over a window around each step."""
    return _log_odds(running_mean(_odds(log_odds), width))


def _mean(log_odds: Int16s) -> Int64s:
    return cast(Int64s, log_odds.sum(axis=0, dtype=np.int64) // len(log_odds))


def _odds(log_odds: Int16s) -> Int64s:
    return _ODDS[np.clip(log_odds, -_LIMIT, _LIMIT) + _LIMIT]


def _log_odds(odds: Int64s) -> Int64s:
    return (log2(odds).astype(np.int64) - _ODDS_BITS * Q8) * _LN_2_Q16 >> 16
