"""Okubo et al.'s grammar of a phase: a run of breath, continuous and discontinuous segments.

Interference and coughs are segments too. Scores are ln(probability) in Q8, against plain breath.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.networks.outputs import InterferenceOutput, SoundOutput
from lungwatch.kernels.arrays import Q8, Int16s, Int32s
from lungwatch.kernels.viterbi import FORBIDDEN, Graph


class SegmentKind(IntEnum):
    BREATH = 0  # or the quiet between two breaths
    INTERFERENCE = 1
    COUGH = 2
    CONTINUOUS = 3
    DISCONTINUOUS = 4
    BOTH = 5


Kinds = NDArray[np.uint8]  # a SegmentKind for each step
KINDS_BETWEEN_PHASES = 3  # the first three: with no airflow there is no wheeze or crackle
WITH_CONTINUOUS = (SegmentKind.CONTINUOUS, SegmentKind.BOTH)
WITH_DISCONTINUOUS = (SegmentKind.DISCONTINUOUS, SegmentKind.BOTH)

# The networks hear seconds around each step, so their steps are far from independent.
_EMISSION_WEIGHT_PERCENT = 25
_LEAST_LOG_ODDS, _MOST_LOG_ODDS = -8 * Q8, 4 * Q8
_MASKED_FROM_LOG_ODDS = 7 * Q8 // 8  # about 2 dB over the chest
# To begin a segment costs as much as a few clear steps earn, so none is shorter than those.
SOUND_COST, _INTERFERENCE_COST, _COUGH_COST = 5 * Q8 // 4, Q8, Q8


def _bigram() -> Int32s:
    """[from][to]. Each sound that begins is paid for, and to end one is free."""
    holds = np.zeros((len(SegmentKind), 4), bool)
    holds[SegmentKind.INTERFERENCE, 0] = holds[SegmentKind.COUGH, 1] = True
    holds[WITH_CONTINUOUS, 2] = holds[WITH_DISCONTINUOUS, 3] = True
    begins = holds[None] & ~holds[:, None]
    costs = [_INTERFERENCE_COST, _COUGH_COST, SOUND_COST, SOUND_COST]
    return np.asarray(-(begins @ np.array(costs)), np.int32)


BIGRAM = _bigram()


@dataclass(frozen=True, eq=False)
class Alignment:
    """A phase's best path, which is the abnormal one if the likelihood ratio is above zero."""

    likelihood_ratio: int  # the best abnormal path's score less the normal one's
    kinds: Kinds


def emission_scores(sound_log_odds: Int16s, interference_log_odds: Int16s) -> Int32s:
    """[steps][SegmentKind]"""
    masked = interference_log_odds[:, InterferenceOutput.MASKED] - _MASKED_FROM_LOG_ODDS
    cough = interference_log_odds[:, InterferenceOutput.COUGH]
    # A cough masks the chest too, and so competes with other interference.
    others = weighted(np.column_stack([masked, cough]))
    others[:, 1] += np.maximum(others[:, 0], 0)
    sounds = weighted(sound_log_odds[:, [SoundOutput.CONTINUOUS, SoundOutput.DISCONTINUOUS]])
    return _by_kind(others, sounds)


def weighted(log_odds: NDArray[np.signedinteger]) -> Int32s:
    clipped = np.clip(log_odds, _LEAST_LOG_ODDS, _MOST_LOG_ODDS).astype(np.int32)
    return np.asarray(clipped * _EMISSION_WEIGHT_PERCENT // 100)


def _by_kind(others: Int32s, sounds: Int32s) -> Int32s:
    scores = np.zeros((len(sounds), len(SegmentKind)), np.int32)
    scores[:, SegmentKind.INTERFERENCE : SegmentKind.CONTINUOUS] = others
    scores[:, SegmentKind.CONTINUOUS : SegmentKind.BOTH] = sounds
    scores[:, SegmentKind.BOTH] = sounds.sum(axis=1)
    return scores


def best_kinds(scores: Int32s, allowed: int = len(SegmentKind)) -> Kinds:
    """The best path through the first `allowed` kinds."""
    best = _any_sequence(allowed).decode(scores)
    assert best, "plain breath can fill any steps"
    return best.states.astype(np.uint8)


def align_phase(sound_scores: Int32s) -> Alignment:
    """`sound_scores` is [steps][continuous, discontinuous], for a phase of one step or more.

    The normal path is all breath, and so scores zero (Okubo et al., eq. 4 and 5).
    """
    best = _abnormal_sequence().decode(_by_kind(np.zeros_like(sound_scores), sound_scores))
    assert best, "one step is enough for an adventitious segment"
    kinds = np.array(_ABNORMAL_NODES, np.uint8)[best.states]
    return Alignment(best.score, kinds if best.score > 0 else np.zeros_like(kinds))


@cache
def _any_sequence(allowed: int) -> Graph:
    kinds = range(allowed)
    arcs = [(before, after, BIGRAM[before, after]) for before in kinds for after in kinds]
    return Graph(arcs, kinds, BIGRAM[SegmentKind.BREATH, :allowed], [0] * allowed)


# Breath has two nodes. The first comes before any adventitious segment, and cannot end the phase.
_ABNORMAL_NODES = (
    SegmentKind.BREATH,
    SegmentKind.CONTINUOUS,
    SegmentKind.DISCONTINUOUS,
    SegmentKind.BOTH,
    SegmentKind.BREATH,
)


@cache
def _abnormal_sequence() -> Graph:
    links = BIGRAM[np.ix_(_ABNORMAL_NODES, _ABNORMAL_NODES)]
    links[1:, 0] = links[0, -1] = FORBIDDEN
    arcs = [(*pair, links[tuple(pair)]) for pair in np.argwhere(links != FORBIDDEN)]
    return Graph(arcs, _ABNORMAL_NODES, links[0], [FORBIDDEN] + [0] * (len(links) - 1))


def is_clean(kinds: Kinds) -> NDArray[np.bool_]:
    """Which steps are free of interference and coughs."""
    return np.asarray((kinds != SegmentKind.INTERFERENCE) & (kinds != SegmentKind.COUGH))
