"""Viterbi decoding of a hidden semi-Markov model. Scores are ln(probability) in Q8."""

import numpy as np
from numpy.typing import ArrayLike

from lungwatch.kernels._native import lib
from lungwatch.kernels.arrays import Int32s, Struct, pointer
from lungwatch.kernels.viterbi import NO_PATH, BestPath

_LARGEST = (1 << 16) - 1


def best_segments(scores: Int32s, durations: ArrayLike, moves: ArrayLike) -> BestPath | None:
    """`scores` is [frames][states], `durations` [states][1, 2, ... frames], `moves` [from][to].

    A segment at either end may have been cut short, so it scores as the best longer one would.
    """
    whole, moves = np.array(durations, np.int32), np.array(moves, np.int32)
    frames, states = scores.shape
    if whole.ndim != 2 or len(whole) != states or moves.shape != (states, states):
        raise ValueError(f"expected durations and moves for {states} states")
    if not 0 < min(whole.shape) <= max(whole.shape) <= _LARGEST:
        raise ValueError(f"expected 1 to {_LARGEST} states and durations")
    cut = np.maximum.accumulate(whole[:, ::-1], axis=1)[:, ::-1]
    model = Struct(
        "lw_durations", whole=whole, cut=cut, moves=moves, states=states, longest=whole.shape[1]
    )
    path = np.empty(frames, np.uint16)
    score = lib.lw_segments(
        model.address,
        pointer(np.ascontiguousarray(scores)),
        frames,
        pointer(np.empty((frames + 2, states), np.int64)),
        pointer(np.empty((2, frames + 1, states), np.uint16)),
        pointer(path),
    )
    return None if score == NO_PATH else BestPath(score, path)
