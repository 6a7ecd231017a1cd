"""What libsndfile passes over in silence: WAV and AIFF files cut off, or never closed."""

import io
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

from lungwatch.errors import InputError
from lungwatch.limits import MAX_WAV_CHUNKS

# Recorders that stream leave a size of about 2 or 4 GB in the header.
_PLACEHOLDER_BYTES = 2_000_000_000
# Some writers count the header as data.
_SLACK_BYTES = 64


def with_true_length(file: BinaryIO) -> BinaryIO:
    """The file, or a view of it whose header covers all its sound. Refuses a truncated one."""
    length = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(12)
    if head[:4] == b"RF64":
        # Its first chunk, ds64, opens with the size of the file after the first 8 bytes.
        _check_size(8 + int.from_bytes(file.read(16)[8:], "little"), length)
    elif head[:4] == b"riff":  # Wave64
        _check_size(int.from_bytes(file.read(12)[4:], "little"), length)
    elif head[:4] + head[8:11] == b"FORMAIF" and int.from_bytes(head[4:8]) < _PLACEHOLDER_BYTES:
        _check_size(8 + int.from_bytes(head[4:8]), length)
    view = _checked_wav(file, length) if head[:4] + head[8:] == b"RIFFWAVE" else file
    file.seek(0)
    return view


def _check_size(promised: int, length: int) -> None:
    if length + _SLACK_BYTES < promised < 1 << 62:
        raise InputError(f"truncated: it promises {promised} bytes, and holds {length}")


def _checked_wav(file: BinaryIO, length: int) -> BinaryIO:
    for name, start, declared in _chunks(file):
        if name != b"data":
            continue
        present = length - start
        if declared == 0 or declared >= _PLACEHOLDER_BYTES > present:
            file.seek(0)
            size = struct.pack("<I", min(present, 0xFFFFFFFF))
            return io.BufferedReader(_Patched(file, start - 4, size))
        if declared > present + _SLACK_BYTES:
            raise InputError(
                f"truncated: its header promises {declared} bytes of sound, and it holds {present}"
            )
        return file
    raise InputError("truncated: it ends before any sound")


def _chunks(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    start = 12
    for _ in range(MAX_WAV_CHUNKS):
        file.seek(start)
        header = file.read(8)
        if len(header) < 8:
            return
        name, size = struct.unpack("<4sI", header)
        yield name, start + 8, size
        start += 8 + size + size % 2
    raise InputError(f"damaged: no sound in its first {MAX_WAV_CHUNKS:,} chunks")


class _Patched(io.RawIOBase):
    """A file, read as if `patch` had been written at `offset`."""

    def __init__(self, file: BinaryIO, offset: int, patch: bytes) -> None:
        self._file, self._offset, self._patch = file, offset, patch

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        start = self._file.tell()
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        for index, byte in enumerate(self._patch, self._offset - start):
            if 0 <= index < len(data):
                buffer[index] = byte
        return len(data)
