"""One left-to-right HMM for each sound, after Okubo et al."""

from dataclasses import dataclass

import numpy as np

from lungwatch._kernels.arrays import Int16s, Int32s, Int64s
from lungwatch._kernels.mixtures import Mixtures
from lungwatch._kernels.viterbi import FORBIDDEN, BestPath, Graph

STATES = 3

_CHAIN = Graph(
    arcs=[(state, state, 0) for state in range(STATES)]
    + [(state, state + 1, 0) for state in range(STATES - 1)],
    emitter=range(STATES),
    entry=[0] + [FORBIDDEN] * (STATES - 1),
    exit=[FORBIDDEN] * (STATES - 1) + [0],
)


def align(state_scores: Int32s) -> BestPath:
    """The best way through one sound's states. Needs at least STATES frames."""
    best = _CHAIN.decode(state_scores)
    if best is None:
        raise ValueError(f"expected at least {STATES} frames, got {len(state_scores)}")
    return best


@dataclass(frozen=True, eq=False)
class PhaseHmms:
    mixtures: Mixtures  # each sound's states in turn

    def ratios(self, features: Int16s) -> Int64s:
        """Each abnormal sound's ln(likelihood ratio) against normal, per frame, in Q8."""
        frames = features if len(features) >= STATES else np.repeat(features, STATES, axis=0)
        scores = self.mixtures.score(frames)
        sounds = np.hsplit(scores, scores.shape[1] // STATES)
        normal, *abnormal = (align(sound).score for sound in sounds)
        return (np.array(abnormal, np.int64) - normal) // len(frames)
