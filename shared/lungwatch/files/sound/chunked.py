"""Where the sound truly ends in a WAV, RF64, Wave64, AIFF or CAF file.

A recorder writes the header first, and may never come back to it. libsndfile and FFmpeg both
believe it, so they are given a view of the file in which it is right.
"""

import re
import zlib
from dataclasses import dataclass
from typing import Literal

from lungwatch.errors import InputError
from lungwatch.files.sound.signatures import ID3_TAG
from lungwatch.files.sound.source import JOINED
from lungwatch.files.sound.view import FileView
from lungwatch.limits import MAX_SOUND_CHUNKS

# Some writers count the header as sound, or leave a few bytes after it.
_SLACK_BYTES = 64
# Recorders that stream leave a size of about 2 or 4 GB in the header.
_PLACEHOLDER_BYTES = 2_000_000_000
# How far from the end tags are looked for. They may hold a picture.
_TRAILER_BYTES, _SHORT_TRAILER_BYTES = 4 << 20, 2048
_ID3V1_BYTES = 128
_TAG = re.compile(ID3_TAG.pattern + b"|APETAGEX")
_KNOWN_CHUNK = re.compile(
    rb"LIST|list|id3 |ID3 |cue |bext|iXML|axml|_PMX|smpl|inst|acid|cart|fact|PEAK|peak|levl|DISP"
    rb"|JUNK|junk|PAD |FLLR|guan|wamd|afsp|COMM|COMT|NAME|AUTH|ANNO|\(c\) |MARK|INST|APPL|CHAN"
    rb"|info|free|pakt|kuki|chan|mark|strg|uuid|ovvw"
)
_TRAILER_START = re.compile(b"|".join([_KNOWN_CHUNK.pattern, _TAG.pattern, b"TAG"]))
_OTHER_FILE = re.compile(rb"\xff\xd8\xff[\xdb\xe0\xe1]|\x89PNG|GIF8[79]a|%PDF-|PK\x03\x04")
_PACKED_BYTES, _SOUND_PACKS_TO = 1 << 16, 0.97
_ANY_CHUNK = re.compile(rb"[ -~]{4}")
_PADDING_AND_TEXT = b"\0\xff\t\n\r" + bytes(range(32, 127))
_RF64_SIZES_AT = 20  # of the file and of its sound, in the ds64 chunk


@dataclass(frozen=True)
class _Layout:
    first_chunk: int
    order: Literal["little", "big"]
    sound_name: bytes = b"data"
    name_bytes: int = 4
    size_bytes: int = 4
    alignment: int = 2
    counted_header_bytes: int = 0  # that a chunk's size takes in


_RIFF = _Layout(12, "little")
_WAVE64 = _Layout(40, "little", name_bytes=16, size_bytes=8, alignment=8, counted_header_bytes=24)
_CAF = _Layout(8, "big", size_bytes=8, alignment=1)
_LAYOUTS = {
    rb"(RIFF|RF64|BW64)....WAVE": _RIFF,
    rb"RIFX....WAVE": _Layout(12, "big"),
    rb"riff\x2e\x91": _WAVE64,
    rb"FORM....AIF": _Layout(12, "big", b"SSND"),
    rb"caff\x00": _CAF,
}


@dataclass(frozen=True)
class TrueLength:
    view: FileView  # whose header states it
    stated_share: float = 1  # what the header stated, against the truth; 0 if it stated nothing
    unread_bytes: int = 0  # after the last chunk
    overflows: bool = False  # the header cannot hold it, and the sound runs to the view's end


def true_length(file: FileView) -> TrueLength | None:
    """None for a file of another format."""
    layout = _layout_of(file.bytes_at(0, 12))
    return _ChunkedFile(file, layout).true_length() if layout else None


def _layout_of(head: bytes) -> _Layout | None:
    for signature, layout in _LAYOUTS.items():
        if re.match(signature, head, re.DOTALL):
            return layout
    return None


class _ChunkedFile:
    def __init__(self, file: FileView, layout: _Layout) -> None:
        self._file, self._layout = file, layout
        self._header_bytes = layout.name_bytes + layout.size_bytes
        self._is_rf64 = layout is _RIFF and file.bytes_at(0, 4) != b"RIFF"

    def true_length(self) -> TrueLength:
        file = self._file
        start, stated = self._sound_chunk()
        # Not every writer pads a chunk of odd size.
        for after in (self._aligned(start + stated), start + stated):
            if after < file.size and (reached := self._end_of_chunks(after)) > after:
                if self._is_filler(reached, file.size):
                    return self._ending_at(start, start + stated)
                if _KNOWN_CHUNK.match(file.bytes_at(after, 4)):
                    return self._ending_at(start, start + stated, unread_bytes=file.size - reached)
        is_exact = start + stated <= file.size <= self._aligned(start + stated)
        end = self._start_of_trailer(start, _SHORT_TRAILER_BYTES if is_exact else _TRAILER_BYTES)
        if start + stated <= end and self._is_filler(start + stated, end):
            return self._ending_at(start, start + stated)
        held = end - start
        if _SLACK_BYTES < stated < held and self._is_other_data(start, start + stated, end):
            return self._ending_at(start, start + stated, unread_bytes=held - stated)
        is_left_open = self._layout is _CAF and stated == (1 << 64) - 1  # as its standard allows
        if abs(stated - held) <= _SLACK_BYTES or is_left_open:
            return self._ending_at(start, end)
        is_unstated = stated <= _SLACK_BYTES or stated >= _PLACEHOLDER_BYTES > held
        return self._ending_at(start, end, 0 if is_unstated else stated / max(held, 1))

    def _sound_chunk(self) -> tuple[int, int]:
        """Where its content starts, and the size that is stated for it."""
        at = self._layout.first_chunk
        for _ in range(MAX_SOUND_CHUNKS):
            if at + self._header_bytes > self._file.size:
                raise InputError("truncated: it ends before any sound")
            name, start, size = self._chunk_at(at)
            if name == self._layout.sound_name:
                if self._is_rf64:
                    size = int.from_bytes(self._file.bytes_at(_RF64_SIZES_AT + 8, 8), "little")
                return start, size
            at = self._aligned(start + size)
        raise InputError(f"damaged: no sound in its first {MAX_SOUND_CHUNKS:,} chunks")

    def _chunk_at(self, at: int) -> tuple[bytes, int, int]:
        layout, header = self._layout, self._file.bytes_at(at, self._header_bytes)
        size = int.from_bytes(header[layout.name_bytes :], layout.order)
        return header[:4], at + self._header_bytes, max(size - layout.counted_header_bytes, 0)

    def _aligned(self, at: int) -> int:
        return at + -at % self._layout.alignment

    def _end_of_chunks(self, at: int) -> int:
        """How far whole chunks and tags run from there."""
        file = self._file
        for _ in range(MAX_SOUND_CHUNKS):
            head = file.bytes_at(at, 12)
            if _TAG.match(head) or (head.startswith(b"TAG") and at + _ID3V1_BYTES == file.size):
                return file.size
            if _layout_of(head) is self._layout:
                raise InputError(JOINED)
            name, start, size = self._chunk_at(at)
            if not _ANY_CHUNK.match(name) or start + size > file.size:
                break
            if name == self._layout.sound_name and size > _SLACK_BYTES:
                raise InputError("its sound is in several chunks; save it again as one")
            at = min(self._aligned(start + size), file.size)
        return at

    def _start_of_trailer(self, start: int, most_bytes: int) -> int:
        """Of the chunks and tags that end the file, or its end if there are none."""
        file = self._file
        first = max(start, file.size - most_bytes)
        matches = _TRAILER_START.finditer(file.bytes_at(first, most_bytes))
        for _, match in zip(range(MAX_SOUND_CHUNKS), matches, strict=False):
            at = first + match.start()
            reached = self._end_of_chunks(at)
            if at < reached and file.size - reached <= _SLACK_BYTES:
                return at
        return file.size

    def _is_other_data(self, sound_start: int, start: int, end: int) -> bool:
        """Whether those bytes are a cut chunk, a picture, or what was left on a memory card."""
        after = self._file.bytes_at(self._aligned(start), min(end - start, _PACKED_BYTES))
        if _KNOWN_CHUNK.match(after) or _OTHER_FILE.match(after):
            return True
        first = max(sound_start, start - _PACKED_BYTES)
        before = self._file.bytes_at(first, start - first)
        # Sound can be packed smaller, and what is packed already cannot.
        is_packed = len(after) >= _PACKED_BYTES // 16 and len(zlib.compress(after)) > len(after)
        return is_packed and len(zlib.compress(before)) < _SOUND_PACKS_TO * len(before)

    def _is_filler(self, start: int, end: int) -> bool:
        """Whether those bytes are too few to matter, or are only padding or text."""
        step = 1 << 16
        return end - start <= _SLACK_BYTES or not any(
            self._file.bytes_at(at, min(step, end - at)).translate(None, _PADDING_AND_TEXT)
            for at in range(start, end, step)
        )

    def _ending_at(
        self, start: int, end: int, stated_share: float = 1, unread_bytes: int = 0
    ) -> TrueLength:
        layout, size = self._layout, end - start
        width = 8 if self._is_rf64 else layout.size_bytes
        most = (1 << 8 * width) - 1
        # libsndfile reads a Wave64 file to its end, whatever the header says.
        view = self._file.part(0, end) if layout is _WAVE64 or size > most else self._file
        if self._is_rf64:
            sizes = {_RF64_SIZES_AT: view.size - 8, _RF64_SIZES_AT + 8: size}
            view = view.patched({start - 4: b"\xff" * 4})
        else:
            sizes = {start - width: size + layout.counted_header_bytes}
            if layout is not _CAF:
                sizes[layout.name_bytes] = view.size - (0 if layout is _WAVE64 else 8)
        patches = {at: min(each, most).to_bytes(width, layout.order) for at, each in sizes.items()}
        return TrueLength(view.patched(patches), stated_share, unread_bytes, size > most)
