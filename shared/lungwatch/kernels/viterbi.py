"""The best path through a sparse HMM. Scores are ln(probability) in Q8."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lungwatch.kernels._native import lib
from lungwatch.kernels.arrays import Int32s, Struct, pointer

FORBIDDEN = -(1 << 31)
NO_PATH = -(1 << 63)
_MAX_STATES = 1 << 16


@dataclass(frozen=True, eq=False)
class BestPath:
    score: int
    states: NDArray[np.uint16]


class Graph:
    """Arcs are (from, to, score). State i reads column `emitter[i]` of the frame scores."""

    def __init__(
        self, arcs: ArrayLike, emitter: ArrayLike, entry: ArrayLike, exit: ArrayLike
    ) -> None:
        arcs = np.array(arcs, np.int32).reshape(-1, 3)
        emitter = np.array(emitter, np.int32)
        entry, exit = np.array(entry, np.int32), np.array(exit, np.int32)
        states = emitter.size
        if not (0 < states <= _MAX_STATES and emitter.shape == entry.shape == exit.shape):
            raise ValueError(f"expected an emitter, entry and exit for 1 to {_MAX_STATES} states")
        if emitter.min() < 0 or ((arcs[:, :2] < 0) | (arcs[:, :2] >= states)).any():
            raise ValueError("an arc or an emitter is out of range")
        self._states, self._columns = states, int(emitter.max()) + 1
        self._graph = Struct(
            "lw_graph",
            arcs=arcs[np.argsort(arcs[:, 1], kind="stable"), ::2],
            arrivals=np.bincount(arcs[:, 1], minlength=states).astype(np.int32),
            emitter=emitter,
            entry=entry,
            exit=exit,
            states=states,
        )

    def decode(self, scores: Int32s) -> BestPath | None:
        """None if no allowed path has as many frames as `scores`."""
        frames, columns = scores.shape
        if columns < self._columns:
            raise ValueError(f"expected {self._columns} columns of scores, got {columns}")
        path = np.empty(frames, np.uint16)
        score = lib.lw_viterbi(
            self._graph.address,
            pointer(np.ascontiguousarray(scores)),
            frames,
            columns,
            pointer(np.empty(2 * self._states, np.int64)),
            pointer(np.empty((frames, self._states), np.uint16)),
            pointer(path),
        )
        return None if score == NO_PATH else BestPath(score, path)
