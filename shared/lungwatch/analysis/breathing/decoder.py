"""Phases from the breath network's scores, by a hidden semi-Markov model.

It needs no start, end, count or first phase: any part of a breath may open or close a stretch, and
the durations are scaled to a period that the caller proposes.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lungwatch.analysis.networks.breath_parts import Part
from lungwatch.kernels.arrays import Q8, Int16s, Int32s, quantise
from lungwatch.kernels.segments import best_segments
from lungwatch.kernels.viterbi import FORBIDDEN
from lungwatch.timeseries.rolling_stats import runs

# Log-normal: the median as a share of the period, and the spread of its logarithm.
_DURATIONS = {
    Part.INSPIRATION: (0.36, 0.3),
    Part.EXPIRATION: (0.43, 0.35),
    Part.REST: (0.18, 0.7),
    Part.HOLD: (0.05, 0.6),
    Part.PAUSE: (0.9, 0.25),
}
_SHORTEST_PHASE_STEPS = 4
_LONGEST_PERIODS = 1.2
_MOVES = {
    (Part.INSPIRATION, Part.EXPIRATION): 0.6,
    (Part.INSPIRATION, Part.HOLD): 0.4,
    (Part.HOLD, Part.EXPIRATION): 1,
    (Part.EXPIRATION, Part.REST): 0.7,
    (Part.EXPIRATION, Part.INSPIRATION): 0.3,
    (Part.REST, Part.INSPIRATION): 0.97,
    (Part.REST, Part.PAUSE): 0.03,
    (Part.PAUSE, Part.PAUSE): 0.6,
    (Part.PAUSE, Part.INSPIRATION): 0.4,
}
# The network hears seconds around each step, so its steps are far from independent.
_WEIGHT_PERCENT = 50
_MOST_AGAINST = 4 * Q8
_MOST_BETWEEN_QUIET_PARTS = Q8 // 2
_PAUSE_COST = Q8 // 32


@dataclass(frozen=True)
class Decoding:
    score: int
    parts: tuple[tuple[Part, int, int], ...]  # each with its first step, and its end


def part_scores(log_odds: Int16s) -> Int32s:
    """From the network's columns to the decoder's. A silent expiration sounds like rest."""
    heard = log_odds[:, : Part.HOLD].astype(np.int32)
    inspiration, expiration, rest = np.maximum(heard.T - heard.max(axis=1), -_MOST_AGAINST)
    pause = np.maximum(expiration, rest)
    expiration, rest = np.maximum([expiration, rest], pause - _MOST_BETWEEN_QUIET_PARTS)
    # A pause explains anything quiet, so it must cost a little, or it would take every expiration.
    pause = pause - _PAUSE_COST
    scores = np.column_stack([inspiration, expiration, rest, rest, pause]) * _WEIGHT_PERCENT // 100
    scores[0, Part.PAUSE] += quantise(np.log(_MOVES[Part.REST, Part.PAUSE]), 8)
    return np.asarray(scores, np.int32)


def decode(scores: Int32s, period_steps: int) -> Decoding:
    moves = np.full((len(Part), len(Part)), FORBIDDEN)
    for pair, probability in _MOVES.items():
        moves[pair] = quantise(np.log(probability), 8)
    best = best_segments(scores, _durations(period_steps), moves)
    assert best, "a pause can fill any stretch"
    parts = runs(best.states.tolist())
    return Decoding(best.score, tuple((Part(part), start, end) for part, start, end in parts))


@lru_cache(maxsize=512)
def _durations(period_steps: int) -> Int32s:
    steps = np.arange(1, int(_LONGEST_PERIODS * period_steps) + 1)
    rows = []
    for part, (share, spread) in _DURATIONS.items():
        log_density = -((np.log(steps / (share * period_steps)) / spread) ** 2) / 2 - np.log(steps)
        row = quantise(log_density - np.logaddexp.reduce(log_density), 8)
        if part in (Part.INSPIRATION, Part.EXPIRATION):
            row[: _SHORTEST_PHASE_STEPS - 1] = FORBIDDEN
        rows.append(row)
    return np.array(rows)
