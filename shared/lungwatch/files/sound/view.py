"""Part of an open file, as a file of its own. It is all that a decoder is given."""

import io
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

_SEARCHED_BYTES, _LONGEST_MARK_BYTES = 1 << 20, 16


class FileView(io.RawIOBase):
    """It has no name, so that a format is known by its content alone.

    `patches` are read in place of the bytes at their offsets. The file is never changed.
    """

    def __init__(
        self, descriptor: int, start: int, size: int, patches: Mapping[int, bytes] | None = None
    ) -> None:
        self._descriptor, self._start, self.size = descriptor, start, size
        self._patches, self._position = patches or {}, 0

    def part(self, start: int = 0, end: int | None = None) -> "FileView":
        """With a position of its own, so that two decoders do not disturb each other."""
        patches = {at - start: patch for at, patch in self._patches.items()}
        size = (self.size if end is None else end) - start
        return FileView(self._descriptor, self._start + start, size, patches)

    def patched(self, patches: Mapping[int, bytes]) -> "FileView":
        return FileView(self._descriptor, self._start, self.size, {**self._patches, **patches})

    def bytes_at(self, start: int, count: int) -> bytes:
        count = min(count, self.size - start)
        if count <= 0 or start < 0:
            return b""
        data = os.pread(self._descriptor, count, self._start + start)
        for at, patch in self._patches.items():
            first, end = max(at - start, 0), min(at + len(patch) - start, len(data))
            if first < end:
                data = data[:first] + patch[first + start - at : end + start - at] + data[end:]
        return data

    def offsets_of(self, mark: re.Pattern[bytes], start: int = 0) -> Iterator[int]:
        for first in range(start, self.size, _SEARCHED_BYTES):
            for match in mark.finditer(self.bytes_at(first, _SEARCHED_BYTES + _LONGEST_MARK_BYTES)):
                if match.start() < _SEARCHED_BYTES:
                    yield first + match.start()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = {io.SEEK_CUR: self._position, io.SEEK_END: self.size}.get(whence, 0)
        # An exception could not pass through the decoder, so a wild offset finds nothing instead.
        self._position = origin + offset if 0 <= origin + offset < 1 << 62 else self.size
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self.bytes_at(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
