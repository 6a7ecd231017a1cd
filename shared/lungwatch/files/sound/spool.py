"""Hours of sound, kept in a nameless temporary file instead of memory."""

import os
import tempfile
import weakref
from typing import Any

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ, SoundBuffer
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Int32s

_MAX_IN_MEMORY_S = 1200  # over all channels: 22 MB


def store_for(expected_s: float, channels: int) -> SoundBuffer:
    if expected_s * channels > _MAX_IN_MEMORY_S:
        return _Spool()
    return _Overflowing(_MAX_IN_MEMORY_S * RATE_HZ // channels)


class _Overflowing(SoundBuffer):
    """Moves to disk if there is more sound than was expected."""

    def __init__(self, room: int) -> None:
        super().__init__()
        self._room = room
        self._spool: _Spool | None = None

    def append(self, block: Int32s) -> None:
        self._room -= len(block)
        super().append(block)
        if self._room < 0:
            self._spool = self._spool or _Spool()
            for each in self._blocks:
                self._spool.append(each)
            self._blocks.clear()

    def whole(self) -> Int32s:
        return self._spool.whole() if self._spool else super().whole()


class _Spool(SoundBuffer):
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, block: Int32s) -> None:
        try:
            # A full disk takes part of a block before it refuses any.
            data = memoryview(block.tobytes())
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise InputError(
                f"long sound is kept in {tempfile.gettempdir()}, at 65 MB an hour for each "
                f"channel, and that failed: {error.strerror}. TMPDIR names another folder"
            ) from None

    def whole(self) -> Int32s:
        if not self._file.tell():
            return np.empty(0, np.int32)
        sound = np.memmap(self._file, np.int32, "r").view(_Paged)
        sound.spool = self
        return sound

    def read(self, first: int, end: int) -> Int32s:
        data = os.pread(self._file.fileno(), 4 * max(end - first, 0), 4 * first)
        return np.frombuffer(data, np.int32)


class _Paged(np.ndarray[Any, np.dtype[np.int32]]):
    """Works as any array. A slice is read from the file, so the mapped pages never pile up."""

    spool: _Spool | None = None

    def __getitem__(self, key: Any) -> Any:
        if self.spool and isinstance(key, slice) and key.step is None:
            return self.spool.read(*key.indices(len(self))[:2])
        return np.asarray(self)[key]
