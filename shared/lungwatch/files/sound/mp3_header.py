"""Whether an MP3 file states its length. Without that, libsndfile guesses from the first frame."""

import io
from typing import BinaryIO

from lungwatch.errors import InputError

_ID3_HEAD_BYTES = 10
_HAS_FRAMES, _HAS_BYTES = 1, 2


def states_its_length(file: BinaryIO) -> bool:
    """By a Xing or Info tag. Refuses a file that belies it, before the decoder prints a warning."""
    length = file.seek(0, io.SEEK_END)
    start = file.seek(_after_id3(file))
    frame = file.read(64)
    if not _is_a_frame(frame):
        return False
    if len(frame) < 64:
        raise InputError("truncated: it ends before any sound")
    is_mpeg_1, is_mono = frame[1] & 0x18 == 0x18, frame[3] >> 6 == 3
    side_bytes = (17 if is_mono else 32) if is_mpeg_1 else (9 if is_mono else 17)
    tag = frame[4 + side_bytes :]
    if tag[:4] not in (b"Xing", b"Info") or not tag[7] & _HAS_FRAMES:
        return False
    if tag[7] & _HAS_BYTES and (promised := int.from_bytes(tag[12:16])):
        if 99 * promised > 100 * (length - start):
            raise InputError(f"truncated: it promises {promised} bytes, and holds {length - start}")
        file.seek(start + promised)
        if file.read(2) == frame[:2] and length - start > promised + promised // 10:
            raise InputError("it holds more sound than its header states, as joined MP3 files do")
    return True


def _is_a_frame(data: bytes) -> bool:
    """Eleven set bits, and the code of layer III."""
    return int.from_bytes(data[:2]) & 0xFFE6 == 0xFFE2


def _after_id3(file: BinaryIO) -> int:
    file.seek(0)
    head = file.read(_ID3_HEAD_BYTES)
    if not head.startswith(b"ID3"):
        return 0
    return _ID3_HEAD_BYTES + sum((byte & 0x7F) << 7 * at for at, byte in enumerate(head[:5:-1]))
