"""Finds files that were cut off or never closed, which libsndfile reads as if they were whole.

A WAV file whose block-align field is wrong is still read whole.
"""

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

_ID3_HEADER_BYTES = 10
_XING_HAS_FRAMES, _XING_HAS_BYTES = 1, 2

_OGG_MAGIC = b"OggS"
_OGG_HEADER_BYTES = 27  # the last of them counts the segment sizes that follow
_MAX_OGG_PAGE_BYTES = _OGG_HEADER_BYTES + 255 + 255 * 255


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
    for name, start, declared in _wav_chunks(file):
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


def _wav_chunks(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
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


def mp3_states_its_length(file: BinaryIO) -> bool:
    """Whether it has a Xing or Info tag. Without one, libsndfile guesses from the first frame.

    Refuses a file whose size contradicts its tag, before the decoder prints a warning.
    """
    length = file.seek(0, io.SEEK_END)
    start = file.seek(_after_id3(file))
    frame = file.read(64)
    if not _is_mp3_frame(frame):
        return False
    if len(frame) < 64:
        raise InputError("truncated: it ends before any sound")
    is_mpeg_1, is_mono = frame[1] & 0x18 == 0x18, frame[3] >> 6 == 3
    side_bytes = (17 if is_mono else 32) if is_mpeg_1 else (9 if is_mono else 17)
    tag = frame[4 + side_bytes :]
    if tag[:4] not in (b"Xing", b"Info") or not tag[7] & _XING_HAS_FRAMES:
        return False
    promised = int.from_bytes(tag[12:16]) if tag[7] & _XING_HAS_BYTES else 0
    if promised:
        if 99 * promised > 100 * (length - start):
            raise InputError(f"truncated: it promises {promised} bytes, and holds {length - start}")
        file.seek(start + promised)
        if file.read(2) == frame[:2] and length - start > promised + promised // 10:
            raise InputError("it holds more sound than its header states, as joined MP3 files do")
    return True


def _is_mp3_frame(data: bytes) -> bool:
    """Eleven set bits, and the code of layer III."""
    return int.from_bytes(data[:2]) & 0xFFE6 == 0xFFE2


def _after_id3(file: BinaryIO) -> int:
    file.seek(0)
    head = file.read(_ID3_HEADER_BYTES)
    if not head.startswith(b"ID3"):
        return 0
    size = 0
    for byte in head[6:]:  # seven bits in each
        size = size << 7 | byte & 0x7F
    return _ID3_HEADER_BYTES + size


def check_last_ogg_page(file: BinaryIO) -> None:
    """Refuses a broken copy, which ends inside a page. An unclosed recording ends between two."""
    file.seek(0)
    if file.read(len(_OGG_MAGIC)) == _OGG_MAGIC:
        file.seek(max(file.seek(0, io.SEEK_END) - _MAX_OGG_PAGE_BYTES, 0))
        page = _OGG_MAGIC + file.read().rpartition(_OGG_MAGIC)[2]
        body = _OGG_HEADER_BYTES + sum(page[_OGG_HEADER_BYTES - 1 : _OGG_HEADER_BYTES])
        if len(page) < body + sum(page[_OGG_HEADER_BYTES:body]):
            raise InputError("truncated: it ends inside an Ogg page")
    file.seek(0)
