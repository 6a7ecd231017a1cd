"""Runs, and running statistics: down the first axis, in integers, with the ends mirrored."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lungwatch.kernels.arrays import Int32s, Int64s

_Integers = NDArray[np.signedinteger[Any]]
_Value = TypeVar("_Value")
_BATCH = 1 << 15  # windows in one batch, to bound the memory used


def runs(values: Iterable[_Value]) -> Iterator[tuple[_Value, int, int]]:
    """Each run of equal values, as (value, start, end)."""
    start = 0
    for value, run in groupby(values):
        end = start + len(list(run))
        yield value, start, end
        start = end


def true_runs(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """A row of (start, end) for each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _mirrored(values: _Integers, width: int) -> _Integers:
    before, after = width // 2, (width - 1) // 2
    if before <= len(values):  # as below, without np.pad's overhead
        return np.concatenate([values[:before][::-1], values, values[::-1][:after]])
    margins = [(before, after)] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, margins, mode="symmetric")


def running_mean(values: _Integers, width: int) -> Int64s:
    sums = np.cumsum(_mirrored(values, width), axis=0, dtype=np.int64)
    sums = np.concatenate([np.zeros_like(sums[:1]), sums])
    return (sums[width:] - sums[:-width]) // width


def running_percentile(values: _Integers, width: int, percent: int, step: int = 1) -> Int64s:
    """One value for each whole or part step, from a window centred on that step."""
    windows = sliding_window_view(_mirrored(values, width), width, axis=0)
    centres = np.minimum(np.arange(0, len(values), step) + step // 2, len(values) - 1)
    pieces = (centres[at : at + _BATCH] for at in range(0, len(centres), _BATCH))
    return np.concatenate([percentile(windows[each], percent, axis=-1) for each in pieces])


def block_sums(sound: Int32s, block: int) -> Int64s:
    """The sum of magnitudes in each whole or part block. Long sound is read a slice at a time."""
    slice_length = block * (8 * _BATCH // block + 1)
    pieces = (np.abs(sound[at : at + slice_length]) for at in range(0, len(sound), slice_length))
    sums = (np.add.reduceat(x, np.arange(0, len(x), block), dtype=np.int64) for x in pieces)
    return np.concatenate([np.empty(0, np.int64), *sums])


def percentile(values: _Integers, percent: int, axis: int = 0) -> Int64s:
    """The value at that rank, rounded down: interpolating would bring in floats."""
    rank = (values.shape[axis] - 1) * percent // 100
    # NumPy sorts rows of 32 bits with vector instructions, and narrower ones without.
    rows = np.moveaxis(values, axis, -1).astype(np.result_type(values, np.int32), order="C")
    rows.sort()
    return np.asarray(rows[..., rank], np.int64)
