"""Long messages travel in pieces, so that none holds a slow line, or is lost with a connection.

The receiver answers each piece with how much it has, and only then is the next one sent.
"""

import hashlib
from dataclasses import dataclass
from typing import Annotated

import msgspec

from lungwatch.files.documents import Format
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.topics import Identifier

SMALLEST_BYTES, FIRST_BYTES, LARGEST_BYTES = 2 << 10, 8 << 10, 32 << 10
_QUICK_S, _SLOW_S = 1.5, 4

Offset = Annotated[int, msgspec.Meta(ge=0, le=MAX_DOCUMENT_BYTES)]
Digest = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{64}\Z")]


@dataclass(frozen=True, kw_only=True)
class Piece:
    size_bytes: Offset  # of the whole
    sha256: Digest  # of the whole
    start: Offset
    data: Annotated[bytes, msgspec.Meta(max_length=LARGEST_BYTES)]

    def __post_init__(self) -> None:
        if self.end > self.size_bytes:
            raise ValueError("the piece ends after the whole")
        if 0 < len(self.data) < SMALLEST_BYTES and self.end < self.size_bytes:
            raise ValueError(f"only the last piece may hold under {SMALLEST_BYTES} bytes")

    @property
    def end(self) -> int:
        return self.start + len(self.data)


@dataclass(frozen=True, kw_only=True)
class AudioPiece(Piece):
    """One with no data asks whether the host wants the sound, and how much of it it has."""

    reading_id: Identifier
    assignment_id: Identifier


@dataclass(frozen=True)
class NextPiece:
    reading_id: Identifier
    start: Offset


@dataclass(frozen=True, kw_only=True)
class UpdatePiece(Piece):
    """Of a bundle's `files`, which stay the same when the bundle is signed anew."""

    update: Identifier  # its kind
    targets: str | None = None  # with the last piece


@dataclass(frozen=True)
class Download:
    """What a device has of an update, and how much more it asks for."""

    update: Identifier
    sha256: Digest
    received_bytes: Offset
    next_bytes: Annotated[int, msgspec.Meta(ge=SMALLEST_BYTES, le=LARGEST_BYTES)]


AUDIO_PIECE = Format("audio-piece", 1, AudioPiece)
UPDATE_PIECE = Format("update-piece", 1, UpdatePiece)


def digest_of(whole: bytes) -> str:
    return hashlib.sha256(whole).hexdigest()


def next_size(last_bytes: int, took_s: float) -> int:
    """Sizes a piece to take a few seconds at most, since a reading may have to wait behind it."""
    if took_s < _QUICK_S:
        return min(2 * last_bytes, LARGEST_BYTES)
    if took_s > _SLOW_S:
        return max(last_bytes // 2, SMALLEST_BYTES)
    return last_bytes
