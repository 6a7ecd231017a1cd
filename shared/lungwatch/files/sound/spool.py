"""Hours of sound, kept in a nameless temporary file instead of memory."""

import io
import os
import tempfile
import weakref
from functools import cached_property
from typing import Any

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ, SoundBuffer
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Int32s

_MAX_IN_MEMORY_S = 1200  # over all channels: 22 MB


class Spool(SoundBuffer):
    """One of `channels`. It stays in memory while it is short, and was expected to be."""

    def __init__(self, expected_s: float, channels: int) -> None:
        super().__init__()
        most_s = _MAX_IN_MEMORY_S // channels
        self._room = most_s * RATE_HZ if expected_s <= most_s else 0

    @cached_property
    def _file(self) -> io.FileIO:
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def append(self, block: Int32s) -> None:
        super().append(block)
        self._room -= len(block)
        if self._room < 0:
            self._write(memoryview(super().whole().tobytes()))
            self._blocks.clear()

    def _write(self, data: memoryview) -> None:
        try:
            while data:  # a full disk takes part of a block before it refuses any
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InputError(
                f"long sound is kept in {tempfile.gettempdir()}, at 65 MB an hour for each "
                f"channel, and that failed: {error.strerror}. TMPDIR names another folder"
            ) from None

    def whole(self) -> Int32s:
        if self._room >= 0:
            return super().whole()
        sound = np.memmap(self._file, np.int32, "r").view(_Paged)
        sound.spool = self
        return sound

    def read(self, first: int, end: int) -> Int32s:
        data = os.pread(self._file.fileno(), 4 * max(end - first, 0), 4 * first)
        return np.frombuffer(data, np.int32)


class _Paged(np.ndarray[Any, np.dtype[np.int32]]):
    """Works as any array. A slice is read from the file, so the mapped pages never pile up."""

    spool: Spool | None = None

    def __getitem__(self, key: Any) -> Any:
        if self.spool and isinstance(key, slice) and key.step is None:
            return self.spool.read(*key.indices(len(self))[:2])
        return np.asarray(self)[key]
