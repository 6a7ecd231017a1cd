"""A sound file, at any usual rate, depth and channel count, as a Recording."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from lungwatch import limits
from lungwatch.analysis.front_end import EIGHT_BITS, Channel, Recording, loudest_of
from lungwatch.errors import InputError, naming
from lungwatch.files.sound.coding_loss import (
    has_pauses_rounded_away,
    is_over_compressed,
    is_too_faint_for_8_bits,
)
from lungwatch.files.sound.spool import store_for
from lungwatch.files.sound.truncation import (
    check_last_ogg_page,
    mp3_states_its_length,
    with_true_length,
)
from lungwatch.kernels.arrays import FULL_SCALE, Int32s

# The simulator writes this in a sound file's comment, and on a flow file's first line.
SIMULATED_MARK = "Simulated by Lungwatch"

_BLOCK_FRAMES = 1 << 16
_UNKNOWN_FRAMES = (1 << 63) - 1
_UNRECOGNISED_FORMAT = 1
_CONTAINERS = ("WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "FLAC", "OGG", "MP3")
_SUFFIXES = (".wav", ".w64", ".aif", ".aiff", ".caf", ".flac", ".ogg", ".oga", ".opus", ".mp3")
_PLAIN_CODINGS = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_8_BIT_STEP = FULL_SCALE >> 7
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
) -> Recording:
    """`without_channel` counts from 0, and holds something other than sound."""
    with naming(path), opened_sound(path) as sound:
        if sound.is_lossy and not takes_lossy:
            raise InputError(f"lossy sound ({sound.subtype_info}); use the original WAV or FLAC")
        _check_limits(sound, max_duration_s)
        return _decode(sound, [at for at in range(sound.channels) if at != without_channel])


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


def _decode(sound: _Sound, wanted_channels: list[int]) -> Recording:
    if not wanted_channels:
        raise InputError("its only channel is the flow")
    duration_s = sound.frames / sound.samplerate
    channels = [
        Channel(sound.samplerate, lambda: store_for(duration_s, len(wanted_channels)))
        for _ in wanted_channels
    ]
    bits_used = 0
    for block in _integer_blocks(sound):
        bits_used |= int(np.bitwise_or.reduce(block, axis=None))
        for channel, at in zip(channels, wanted_channels, strict=True):
            channel.feed(block[:, at])
    simulated = sound.comment.startswith(SIMULATED_MARK)
    recording = loudest_of(channel.finish(simulated) for channel in channels)
    if not len(recording.sound):
        raise InputError("the file is empty: it has a header and no sound")
    # By the samples and not the header, since 8 bits are often saved again as 16.
    has_8_bits = bits_used and not bits_used % _8_BIT_STEP
    if has_8_bits and (
        is_too_faint_for_8_bits(recording.sound) or has_pauses_rounded_away(recording.sound)
    ):
        return replace(recording, loss=EIGHT_BITS)
    enough_s = sound.size_bytes / _MIN_OPUS_BYTES_PER_S if sound.subtype == "OPUS" else math.inf
    if sound.is_lossy and is_over_compressed(recording.sound, enough_s):
        return replace(recording, loss="over-compressed")
    return replace(recording, has_8_bits=bool(has_8_bits))


def _integer_blocks(sound: _Sound) -> Iterator[Int32s]:
    """At the kernels' scale. Up to 24 bits fit it with no rounding, and so need no floats."""
    if sound.subtype in ("PCM_16", "PCM_24"):
        return (each >> 4 for each in blocks_of(sound, dtype="int32"))
    gain = FULL_SCALE / _full_scale(sound)
    return (np.rint(each * gain).astype(np.int32) for each in blocks_of(sound))


def _check_limits(sound: _Sound, max_duration_s: int) -> None:
    if not sound.subtype.startswith(_PLAIN_CODINGS + _LOSSY_CODINGS):
        raise InputError(f"its coding, {sound.subtype_info}, is not read; record as WAV or FLAC")
    if sound.format not in _CONTAINERS:
        raise InputError(f"it is {sound.format}; convert it to WAV or FLAC")
    if not limits.MIN_RATE_HZ <= sound.samplerate <= limits.MAX_RATE_HZ:
        raise InputError(
            f"its rate is {sound.samplerate} Hz, "
            f"expected {limits.MIN_RATE_HZ} to {limits.MAX_RATE_HZ}"
        )
    if sound.samplerate > limits.MAX_ODD_RATE_HZ and sound.samplerate % 50:
        raise InputError(f"its rate, {sound.samplerate} Hz, is unusual; resample it to 48000")
    if sound.channels > limits.MAX_CHANNELS:
        raise InputError(f"it has {sound.channels} channels, at most {limits.MAX_CHANNELS} fit")
    if sound.frames == _UNKNOWN_FRAMES:
        raise InputError("truncated, or never closed: it does not state its length")
    if sound.frames > max_duration_s * sound.samplerate:
        raise InputError(
            f"too long: {sound.frames / sound.samplerate / 3600:.1f} hours, "
            f"the limit is {max_duration_s // 3600}"
        )


def _full_scale(sound: _Sound) -> float:
    """1, unless the file holds floats that go beyond it, such as raw counts."""
    if sound.subtype not in ("FLOAT", "DOUBLE"):
        return 1.0
    peak = float(np.max([0.0, *(np.abs(block).max() for block in blocks_of(sound))]))
    if not peak < 1e300:
        raise InputError("damaged: some samples are not finite numbers")
    sound.seek(0)
    return 1.0 if peak <= 1 else 2.0 ** math.ceil(math.log2(peak))


def blocks_of(
    sound: _Sound, frames: int = _BLOCK_FRAMES, dtype: str = "float64"
) -> Iterator[NDArray[Any]]:
    count = 0
    while len(block := sound.read(frames, dtype, always_2d=True)):
        count += len(block)
        # A lossy decoder overshoots full scale, and the kernels have no room for that.
        yield block.clip(-1, 1) if sound.is_lossy else block
    sound.check_was_read_whole(count)
