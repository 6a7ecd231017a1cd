"""Pooling the networks' log odds over time, into the scores that a calibration reads (Q8)."""

from typing import cast

import numpy as np

from lungwatch.analysis.networks.outputs import InterferenceOutput, SoundOutput, inspiration_margin
from lungwatch.kernels.arrays import Q8, Int16s, Int64s, quantise
from lungwatch.kernels.spectra import log2
from lungwatch.timeseries.rolling_stats import percentile

SOUND_COLUMNS = [SoundOutput.CONTINUOUS, SoundOutput.DISCONTINUOUS]
RECORDING_INPUTS, SPAN_INPUTS, QUALITY_INPUTS = 3, 7, 6

_LOG_ODDS_LIMIT = 8 * Q8
_ODDS_BITS = 18
_ODDS = quantise(np.exp(np.arange(-_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT + 1) / Q8), _ODDS_BITS).astype(
    np.int64
)
_LN_2_Q16 = 45426
# Without it, a loud wheeze in each expiration would make the inspirations abnormal too.
_RECORDING_SCORE_CAP = Q8
_RHYTHM_STRENGTH_CAP = 2
_QUIET_ROOM_LOG_ODDS = -3 * Q8 // 2
_SURELY_NOT_POOR = -2 * Q8


def of_recording(log_odds: Int16s) -> Int64s:
    """The pooled log odds of continuous sound, of crackles, and of either."""
    return log_mean_exp(log_odds[:, [*SOUND_COLUMNS, SoundOutput.ANY]])


def of_span(log_odds: Int16s, recording_scores: Int64s) -> Int64s:
    """A span's pooled and mean log odds, and its recording's, which settle a doubtful span."""
    context = np.minimum(recording_scores[: len(SOUND_COLUMNS)], _RECORDING_SCORE_CAP)
    return np.concatenate([of_recording(log_odds), _mean(log_odds[:, SOUND_COLUMNS]), context])


def of_quality(log_odds: Int16s, breath_log_odds: Int16s, rhythm_strength: float) -> Int64s:
    """Includes rhythm and phases, since faint breath on a new stethoscope can sound poor."""
    rhythm = round(2 * Q8 * min(rhythm_strength, _RHYTHM_STRENGTH_CAP))
    poor, clear = log_odds[:, SoundOutput.POOR], log_odds[:, SoundOutput.CLEAR_BREATH]
    margins = (percentile(inspiration_margin(breath_log_odds), percent) for percent in (20, 85))
    return np.array([_mean(poor), percentile(poor, 20), percentile(clear, 85), rhythm, *margins])


def is_surely_a_chest(log_odds: Int16s) -> bool:
    """Whether the network hears clear breath somewhere, and nothing like a poor recording."""
    is_clear = percentile(log_odds[:, SoundOutput.CLEAR_BREATH], 85) > 0
    return bool(is_clear and _mean(log_odds[:, SoundOutput.POOR]) < _SURELY_NOT_POOR)


def voices_loudness(interference_log_odds: Int16s) -> float:
    """Of voices and music: zero when faint, and 1 more for each 2.5 dB from 4 dB under the chest.

    Other noise is left out, because the swell of a very slow breath is a little like it.
    """
    columns = interference_log_odds.T.astype(np.int32)
    voices = columns[InterferenceOutput.SPEECH : InterferenceOutput.NOISE].max(axis=0)
    against_noise = np.minimum(voices - columns[InterferenceOutput.NOISE], 0)
    loud = percentile(columns[InterferenceOutput.MASKED] + against_noise, 75)
    return max(int(loud) - _QUIET_ROOM_LOG_ODDS, 0) / Q8


def of_subtype(log_odds: Int16s, subtype: SoundOutput, given: SoundOutput) -> int:
    """The mean log odds of `subtype`, with each step weighted by the odds of `given`."""
    weights = 1 + (_odds(log_odds[:, given]) >> 8)
    return int((log_odds[:, subtype] * weights).sum() // weights.sum())


def log_mean_exp(log_odds: Int16s) -> Int64s:
    """ln(mean(exp)) over the steps. A sound need not fill a span, and length plays no part."""
    return _log_odds(_odds(log_odds).sum(axis=0) // len(log_odds))


def _mean(log_odds: Int16s) -> Int64s:
    return cast(Int64s, log_odds.sum(axis=0, dtype=np.int64) // len(log_odds))


def _odds(log_odds: Int16s) -> Int64s:
    return _ODDS[np.clip(log_odds, -_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT) + _LOG_ODDS_LIMIT]


def _log_odds(odds: Int64s) -> Int64s:
    return (log2(odds).astype(np.int64) - _ODDS_BITS * Q8) * _LN_2_Q16 >> 16
