"""A sound file, at any usual rate, depth and channel count, as a Recording."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import soundfile
from numpy.typing import NDArray

from lungwatch import limits
from lungwatch.analysis.front_end import Recording
from lungwatch.errors import InputError, naming
from lungwatch.files.sound.source import SoundSource, recording_of
from lungwatch.files.sound.truncation import (
    check_last_ogg_page,
    mp3_states_its_length,
    with_true_length,
)

# The simulator writes this in a sound file's comment, and on a flow file's first line.
SIMULATED_MARK = "Simulated by Lungwatch"

_BLOCK_FRAMES = 1 << 16
_UNKNOWN_FRAMES = (1 << 63) - 1
_UNRECOGNISED_FORMAT = 1
_CONTAINERS = ("WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "FLAC", "OGG", "MP3")
_SUFFIXES = (".wav", ".w64", ".aif", ".aiff", ".caf", ".flac", ".ogg", ".oga", ".opus", ".mp3")
_PLAIN_CODINGS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_LOSSY_CODINGS = ("VORBIS", "OPUS", "MPEG_LAYER_III")
# Opus fills what it drops with noise, so only the file's size shows how much that was.
_MIN_OPUS_BYTES_PER_S = 1250
_MP3_TAIL_BYTES = 4096  # tags may follow the sound


def is_named_as_sound(path: Path) -> bool:
    """For picking files out of a folder. Hidden ones are drafts, or macOS's metadata."""
    return path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")


def read_recording(
    path: Path,
    max_duration_s: int = limits.MAX_DURATION_S,
    without_channel: int | None = None,
    takes_lossy: bool = True,
    channel: int | None = None,
) -> Recording:
    """`channel` is the user's choice, from 1. `without_channel` counts from 0, and is no sound."""
    with naming(path), opened_sound(path) as sound:
        if sound.is_lossy and not takes_lossy:
            raise InputError(f"lossy sound ({sound.subtype_info}); use the original WAV or FLAC")
        _check_format(sound)
        return recording_of(_FileSource(sound), max_duration_s, channel, without_channel)


class _Sound(soundfile.SoundFile):  # type: ignore[misc]
    def __init__(self, file: BinaryIO) -> None:
        self._source = file
        self.size_bytes = file.seek(0, io.SEEK_END)
        self._has_length_tag = mp3_states_its_length(file)
        check_last_ogg_page(file)
        # By content alone: given a name, soundfile would take "x.raw" for headerless samples.
        super().__init__(_Unnamed(with_true_length(file)))

    @property
    def is_lossy(self) -> bool:
        return self.subtype in _LOSSY_CODINGS

    def seekable(self) -> bool:
        """If it may, soundfile seeks after each block, and the MP3 decoder restarts with a gap."""
        return not self.is_lossy and bool(super().seekable())

    def check_was_read_whole(self, count: int) -> None:
        if self.format != "MP3" or self._has_length_tag:
            if count < self.frames:
                raise InputError(f"truncated: it promises {self.frames} samples, and holds {count}")
        elif count >= self.frames and self.size_bytes - self._source.tell() > _MP3_TAIL_BYTES:
            # libsndfile stops at the length that it guessed.
            raise InputError("this MP3 does not state its length; save it again with a header")


@contextmanager
def opened_sound(path: Path) -> Iterator[_Sound]:
    with path.open("rb") as file:
        opening = file.read(8)
        if not opening:
            raise InputError("the file is empty")
        if opening.endswith(b"ftyp"):
            raise InputError("it is M4A or MP4, which is not read; record as WAV or FLAC")
        if not file.seekable():
            raise InputError("sound cannot be read from a pipe; save it to a file first")
        try:
            with _Sound(file) as sound:
                yield sound
        except soundfile.LibsndfileError as error:
            if error.code == _UNRECOGNISED_FORMAT:
                raise InputError("not a sound file (expected WAV, FLAC, OGG or MP3)") from None
            detail = error.error_string.removeprefix("Error : ").rstrip(".")
            raise InputError(f"truncated or damaged ({detail or 'decoding failed'})") from None


class _Unnamed:
    """A file without its `name` attribute."""

    def __init__(self, file: object) -> None:
        for method in ("readinto", "seek", "tell"):
            setattr(self, method, getattr(file, method))


class _FileSource(SoundSource):
    def __init__(self, sound: _Sound) -> None:
        self._sound = sound
        self.rate_hz, self.channels, self.frames = sound.samplerate, sound.channels, sound.frames
        self.lossy_coding = sound.subtype if sound.is_lossy else None
        self.is_simulated = sound.comment.startswith(SIMULATED_MARK)
        self.may_exceed_full_scale = sound.subtype in ("FLOAT", "DOUBLE")
        if sound.subtype == "OPUS":
            self.enough_s = sound.size_bytes / _MIN_OPUS_BYTES_PER_S

    def blocks(self, frames: int = _BLOCK_FRAMES) -> Iterator[NDArray[Any]]:
        if self.may_exceed_full_scale:
            self._sound.seek(0)
        return blocks_of(self._sound, frames)


def _check_format(sound: _Sound) -> None:
    if not sound.subtype.startswith(_PLAIN_CODINGS + _LOSSY_CODINGS):
        raise InputError(f"its coding, {sound.subtype_info}, is not read; record as WAV or FLAC")
    if sound.format not in _CONTAINERS:
        raise InputError(f"it is {sound.format}; convert it to WAV or FLAC")
    if sound.frames == _UNKNOWN_FRAMES:
        raise InputError("truncated, or never closed: it does not state its length")


def blocks_of(
    sound: _Sound, frames: int = _BLOCK_FRAMES, dtype: str = "float64"
) -> Iterator[NDArray[Any]]:
    count = 0
    while len(block := sound.read(frames, dtype, always_2d=True)):
        count += len(block)
        # A lossy decoder overshoots full scale, and the kernels have no room for that.
        yield block.clip(-1, 1) if sound.is_lossy else block
    sound.check_was_read_whole(count)
