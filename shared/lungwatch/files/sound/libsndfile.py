"""Uncompressed sound and FLAC, through libsndfile. A device needs no other decoder."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from lungwatch.errors import InputError
from lungwatch.files.sound.source import BLOCK_FRAMES, JOINED, SoundSource, damaged_at, length_note
from lungwatch.files.sound.view import FileView
from lungwatch.kernels.arrays import Floats, Int32s

_PLAIN_CODINGS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_ADPCM_CODINGS = ("G721_", "NMS_ADPCM_")  # FFmpeg takes these for others, and decodes noise
# STREAMINFO's total samples are the last 36 bits of these bytes. 0 means unknown.
_FLAC_TOTAL_AT, _FLAC_TOTAL_BYTES, _FLAC_TOTAL_MASK = 21, 5, (1 << 36) - 1
_FLAC_START, _NOT_PADDING = re.compile(rb"fLaC[\x00\x80]\x00\x00\x22"), re.compile(rb"[^\x00\xff]")
_READ_AHEAD_BYTES = 1 << 17


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """If it may, soundfile seeks after each block, which fails at an unstated end."""
        return False


def suits_libsndfile(file: FileView) -> bool:
    """Whether a WAV file, or one of its kin, holds samples that need no other decoder."""
    try:
        with _Stream(file.part()) as sound:
            return bool(sound.subtype.startswith(_PLAIN_CODINGS + _ADPCM_CODINGS))
    except soundfile.LibsndfileError:
        return False


class PlainSound(SoundSource):
    def __init__(self, file: FileView) -> None:
        self.file, self.size_bytes = file, file.size
        try:
            with _Stream(file.part()) as sound:
                self.rate_hz, self.channels = sound.samplerate, sound.channels
                self._frames, self._coding = sound.frames, sound.subtype
                self.tags = {"comment": sound.comment, "date": sound.date}
        except soundfile.LibsndfileError as error:
            detail = error.error_string.removeprefix("Error : ").rstrip(".")
            raise InputError(f"truncated or damaged ({detail or 'decoding failed'})") from None
        self.may_exceed_full_scale = self._coding in ("FLOAT", "DOUBLE")
        if self._coding.startswith(_ADPCM_CODINGS):
            self.lossy_coding = "adpcm"

    def count_frames(self, most: int) -> int:
        return int(self._frames)

    def blocks(self, frames: int = BLOCK_FRAMES) -> Iterator[Floats]:
        return self._read(frames, np.float64)

    def integer_blocks(self, channels: Sequence[int]) -> Iterator[Int32s]:
        """Up to 24 bits fit the kernels' scale with no rounding, and so need no floats."""
        if self._coding not in ("PCM_16", "PCM_24"):
            return super().integer_blocks(channels)
        wanted = slice(None) if len(channels) == self.channels else channels
        return (each[:, wanted] >> 4 for each in self._read(BLOCK_FRAMES, np.int32))

    def _read(self, frames: int, dtype: type) -> Iterator[NDArray[Any]]:
        file, count = self.file.part(), 0
        with _Stream(file) as sound:
            while True:
                block: NDArray[Any] = np.empty((frames, self.channels), dtype)
                try:
                    block = sound.read(out=block)
                except soundfile.LibsndfileError:
                    self._on_error(sound.tell(), file.tell())
                    block = block[: sound.tell() - count]
                if len(block):
                    yield block
                count += len(block)
                if len(block) < frames:
                    return self._on_end(count)

    def _on_error(self, frames: int, read_bytes: int) -> None:
        raise damaged_at(frames / self.rate_hz)

    def _on_end(self, frames: int) -> None:
        if frames < self._frames:
            raise InputError("it was cut short while it was being read")


class FlacSound(PlainSound):
    """The decoder would stop at the stated length, so it is told that there is none."""

    def __init__(self, file: FileView) -> None:
        field = int.from_bytes(file.bytes_at(_FLAC_TOTAL_AT, _FLAC_TOTAL_BYTES))
        self._stated_frames = field & _FLAC_TOTAL_MASK
        unstated = (field & ~_FLAC_TOTAL_MASK).to_bytes(_FLAC_TOTAL_BYTES)
        super().__init__(file.patched({_FLAC_TOTAL_AT: unstated}))

    def count_frames(self, most: int) -> int:
        try:
            with _Stream(self.file.part()) as sound:
                return int(sound.seek(most)) + 1
        except soundfile.LibsndfileError:
            return self._stated_frames if self._stated_frames <= most else 0

    def _on_error(self, frames: int, read_bytes: int) -> None:
        """The decoder stops at whatever is no frame, be it damage, a cut, padding or a tag."""
        if any(self.file.offsets_of(_FLAC_START, max(read_bytes - _READ_AHEAD_BYTES, 1))):
            raise InputError(JOINED)
        if frames and frames == self._stated_frames:
            return
        if any(self.file.offsets_of(_NOT_PADDING, read_bytes)):
            raise damaged_at(frames / self.rate_hz)
        if not self._stated_frames:
            self.add_note(length_note(0, frames / self.rate_hz))

    def _on_end(self, frames: int) -> None:
        if self._stated_frames and not frames:
            raise InputError("truncated: it ends before any sound")
        if self._stated_frames not in (0, frames):
            self.add_note(length_note(self._stated_frames / self.rate_hz, frames / self.rate_hz))
