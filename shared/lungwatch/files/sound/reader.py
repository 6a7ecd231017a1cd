"""A sound file, known by its content, as a Recording."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from lungwatch import limits
from lungwatch.analysis.front_end import Recording
from lungwatch.errors import InputError, naming
from lungwatch.extras import needing_extra
from lungwatch.files.sound.chunked import true_length
from lungwatch.files.sound.folders import refuse_stand_in
from lungwatch.files.sound.libsndfile import FlacSound, PlainSound, suits_libsndfile
from lungwatch.files.sound.signatures import HEAD_BYTES, MPEG_SYNC, after_id3_tags, starts_as_sound
from lungwatch.files.sound.source import (
    SIMULATED_MARK,
    SoundSource,
    checked_blocks,
    length_note,
    recording_of,
    unread_note,
)
from lungwatch.files.sound.view import FileView
from lungwatch.kernels.arrays import Floats

__all__ = ["SIMULATED_MARK", "opened_sound", "read_duration_s", "read_recording", "read_samples"]

_NOT_SOUND = "not a sound file (expected WAV, FLAC, M4A, MP3, Ogg or WebM)"


def read_recording(
    path: Path,
    max_duration_s: int = limits.MAX_DURATION_S,
    without_channel: int | None = None,
    channel: int | None = None,
) -> Recording:
    """`channel` is the user's choice, from 1. `without_channel` counts from 0, and is no sound."""
    with naming(path), opened_sound(path) as sound:
        return recording_of(sound, max_duration_s, channel, without_channel)


def read_samples(path: Path) -> tuple[Floats, int]:
    """[frames][channels] as the file has them, before the front end, and their rate."""
    with naming(path), opened_sound(path) as sound:
        return np.concatenate(list(checked_blocks(sound))), sound.rate_hz


def read_duration_s(path: Path) -> float:
    """Its errors do not name the file."""
    with opened_sound(path) as sound:
        if type(sound) is PlainSound and (frames := sound.count_frames(0)):
            return frames / sound.rate_hz  # which is exact, with nothing decoded
        return sum(map(len, checked_blocks(sound))) / sound.rate_hz


@contextmanager
def opened_sound(path: Path) -> Iterator[SoundSource]:
    refuse_stand_in(path)
    with path.open("rb") as file:
        if not file.seekable():
            raise InputError("sound cannot be read from a pipe; save it to a file first")
        size = file.seek(0, os.SEEK_END)
        if not size:
            raise InputError("the file is empty")
        yield _source_of(FileView(file.fileno(), 0, size))


def _source_of(file: FileView) -> SoundSource:
    untagged = file.part(after_id3_tags(file))
    if untagged.bytes_at(0, 4) == b"fLaC":
        return FlacSound(untagged)
    if length := true_length(untagged):
        if suits_libsndfile(length.view) and not length.overflows:
            sound: SoundSource = PlainSound(length.view)
        else:
            sound = coded_sound(length.view, length.overflows)
        if length.stated_share != 1:
            held_s = sound.count_frames(1 << 62) / sound.rate_hz
            sound.add_note(length_note(length.stated_share * held_s, held_s))
        if length.unread_bytes:
            sound.add_note(unread_note(length.unread_bytes))
        return sound
    head = file.bytes_at(0, HEAD_BYTES)
    if starts_as_sound(head):
        return coded_sound(file)
    # A piece of a longer MP3 starts inside a frame, or with padding.
    if MPEG_SYNC.search(head):
        with suppress(InputError):
            return coded_sound(file.part(len(head) - len(head.lstrip(b"\0"))))
    raise InputError(_NOT_SOUND)


def coded_sound(file: FileView, ignores_stated_length: bool = False) -> SoundSource:
    with needing_extra("media"):
        from lungwatch.files.sound.ffmpeg import CodedSound
    return CodedSound(file, ignores_stated_length)
