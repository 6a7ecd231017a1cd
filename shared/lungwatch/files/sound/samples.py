"""An array of samples as a Recording: the same one that a file of those samples gives."""

from collections.abc import Iterator
from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lungwatch import limits
from lungwatch.analysis.front_end import Recording
from lungwatch.errors import InputError
from lungwatch.files.sound.source import (
    BLOCK_FRAMES,
    SoundSource,
    check_duration,
    check_rate,
    recording_of,
)
from lungwatch.kernels.arrays import Floats

_SHAPES = "expected one row of numbers, or a row or a column for each channel"


def recording_from_samples(
    samples: ArrayLike,
    rate_hz: float,
    channel: int | None = None,
    max_duration_s: int = limits.MAX_DURATION_S,
) -> Recording:
    """`channel` counts from 1. Of two axes, the shorter is taken for the channels.

    Floats have a full scale of 1, and int8, uint8, int16 and int32 that of their type. Other
    integers are raw counts, of the narrowest usual converter that could have given them.
    """
    whole_rate_hz = _checked_rate(rate_hz)
    if isinstance(samples, list | tuple | range):
        # Before they are copied into an array.
        check_duration(len(samples) / whole_rate_hz, max_duration_s)
    source = _ArraySource(_as_frames(samples), whole_rate_hz)
    return recording_of(source, max_duration_s, channel)


class _ArraySource(SoundSource):
    def __init__(self, samples: NDArray[Any], rate_hz: int) -> None:
        self._samples, self.rate_hz = samples, rate_hz
        self.channels = samples.shape[1]
        self.may_exceed_full_scale = samples.dtype.kind == "f" or samples.itemsize > 4

    def count_frames(self, most: int) -> int:
        return len(self._samples)

    def blocks(self, frames: int = BLOCK_FRAMES) -> Iterator[Floats]:
        zero, full_scale = _zero_and_full_scale(self._samples)
        for first in range(0, len(self._samples), frames):
            yield (self._samples[first : first + frames].astype(np.float64) - zero) / full_scale


def _zero_and_full_scale(samples: NDArray[Any]) -> tuple[int, int]:
    if samples.dtype.kind == "f":
        return 0, 1
    if samples.dtype == np.uint8:
        return 128, 128
    lowest, highest = int(samples.min()), int(samples.max())
    if samples.dtype.kind == "i" and samples.itemsize <= 4:
        # At the full scale of 32 bits these would be silence, so they are counts of 16.
        is_widened = samples.itemsize == 4 and lowest >= -(1 << 15) and highest < 1 << 15
        return 0, 1 << 15 if is_widened else 1 << 8 * samples.itemsize - 1
    for half in (1 << 7, 1 << 15, 1 << 23, 1 << 31):
        if 0 <= lowest < half <= highest < 2 * half:
            return half, half
        # Small signed counts are far likelier to be quiet 16-bit sound than 8-bit.
        if half > 1 << 7 and -half <= lowest and highest < half:
            return 0, half
    return 0, 1 << 32


def _checked_rate(rate_hz: object) -> int:
    if isinstance(rate_hz, bool) or not isinstance(rate_hz, Real):
        raise InputError(f"rate_hz is the samples in a second, such as 8000, not {rate_hz!r:.40}")
    if not -(10**9) < cast(float, rate_hz) < 10**9:
        raise InputError(f"rate_hz must be from {limits.MIN_RATE_HZ} to {limits.MAX_RATE_HZ}")
    if not float(rate_hz).is_integer():
        raise InputError(f"rate_hz must be a whole number, not {rate_hz}; resample or round it")
    check_rate(whole := int(float(rate_hz)))
    return whole


def _as_frames(samples: ArrayLike) -> NDArray[Any]:
    """[frames][channels], and a view if they are already an array."""
    if np.ma.is_masked(samples):
        raise InputError("some samples are masked; fill them, or cut them out")
    try:
        array = np.asarray(samples)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"the samples do not make an array: {_SHAPES}, all of one length"
        ) from None
    if array.dtype.kind not in "fiu":
        kinds = {"b": "true or false", "c": "complex", "S": "bytes", "U": "text"}
        found = kinds.get(array.dtype.kind, f"of type {array.dtype}")
        raise InputError(f"the samples must be real numbers, and these are {found}")
    if array.ndim not in (1, 2):
        raise InputError(f"the samples have {array.ndim} dimensions: {_SHAPES}")
    if not array.size:
        raise InputError("there are no samples: the array is empty")
    if array.ndim == 1:
        return array[:, None]
    return array if array.shape[0] >= array.shape[1] else array.T
