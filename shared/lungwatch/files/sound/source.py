"""Samples from a file or an array, and the one path by which they become a Recording."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TypeVar

import numpy as np

from lungwatch import limits
from lungwatch.analysis.channel_choice import choose_channel
from lungwatch.analysis.front_end import Channel, Recording
from lungwatch.errors import InputError
from lungwatch.files.model_file import default_model
from lungwatch.files.sound.coding_loss import with_coding_loss
from lungwatch.files.sound.spool import Spool
from lungwatch.kernels.arrays import FULL_SCALE, Floats, Int32s

# The simulator writes this in a sound file's comment, and on a flow file's first line.
SIMULATED_MARK = "Simulated by Lungwatch"
BLOCK_FRAMES = 1 << 16
JOINED = "it is several files joined end to end; give each by itself"

_8_BIT_STEP = FULL_SCALE >> 7
_MOST_NOTES = 5  # each part of a joined file could give its own

_Block = TypeVar("_Block", Floats, Int32s)


class SoundSource(ABC):
    rate_hz: int
    channels: int
    size_bytes: float = math.inf  # of the file
    sound_bytes: float = math.inf  # of its sound alone, once its frames have been counted
    lossy_coding: str | None = None  # by FFmpeg's name
    undecoded_s: float = 0  # of its packets, once the blocks have been read
    may_exceed_full_scale = False  # as floats do that hold raw counts
    tags: Mapping[str, str] = {}  # by names in lower case, such as "comment" and "creation_time"
    notes: tuple[str, ...] = ()  # for the report; complete once the blocks have been read

    @property
    def is_simulated(self) -> bool:
        # Converters move a comment to either of the others.
        names = ("comment", "description", "comments")
        return any(self.tags.get(name, "").startswith(SIMULATED_MARK) for name in names)

    def add_note(self, note: str) -> None:
        if note not in self.notes and len(self.notes) < _MOST_NOTES:
            self.notes += (note,)

    @abstractmethod
    def count_frames(self, most: int) -> int:
        """As nearly as is known without decoding, or 0. Above `most` only if it does hold more."""

    @abstractmethod
    def blocks(self, frames: int = BLOCK_FRAMES) -> Iterator[Floats]:
        """[frames][channels] with a full scale of 1, from the start at each call."""

    def integer_blocks(self, channels: Sequence[int]) -> Iterator[Int32s]:
        """Those channels, at the kernels' scale."""
        gains = FULL_SCALE / self._full_scales(channels)
        for block in self.blocks():
            yield np.rint(block[:, channels] * gains).astype(np.int32)

    def _full_scales(self, channels: Sequence[int]) -> Floats:
        """Each channel has its own, or a flow in large units would round the sound away."""
        peaks = np.ones(len(channels))
        if self.may_exceed_full_scale:
            for block in self.blocks():
                peaks = np.maximum(peaks, [np.abs(block[:, at]).max() for at in channels])
        if not peaks.max() < 1e300:
            raise InputError("damaged: some samples are not finite numbers")
        return np.asarray(2.0 ** np.ceil(np.log2(peaks)))


def recording_of(
    source: SoundSource,
    max_duration_s: int = limits.MAX_DURATION_S,
    channel: int | None = None,
    without_channel: int | None = None,
) -> Recording:
    """`channel` is the user's choice, from 1. `without_channel` counts from 0, and is no sound."""
    duration_s = _check_limits(source, max_duration_s) / source.rate_hz
    wanted = _wanted_channels(source.channels, channel, without_channel)
    channels = [Channel(source.rate_hz, lambda: Spool(duration_s, len(wanted))) for _ in wanted]
    bits_used = [0] * len(wanted)
    for block in _within_limits(source.integer_blocks(wanted), source, max_duration_s):
        for index, samples in enumerate(block.T):
            bits_used[index] |= int(np.bitwise_or.reduce(samples))
            channels[index].feed(samples)
    recordings = [each.finish(source.is_simulated) for each in channels]
    if not len(recordings[0].sound):
        raise InputError("too short: it holds less than a millisecond of sound")
    choice = choose_channel(recordings, default_model)
    index = choice.index
    notes = (*source.notes, *choice.notes(wanted[index] + 1, source.channels))
    recording = replace(recordings[index], notes=notes)
    # By the samples and not the header, since 8 bits are often saved again as 16.
    has_8_bits = bool(bits_used[index]) and not bits_used[index] % _8_BIT_STEP
    return with_coding_loss(
        recording, has_8_bits, source.lossy_coding, source.sound_bytes, source.undecoded_s
    )


def checked_blocks(source: SoundSource) -> Iterator[Floats]:
    """Its blocks, if they keep within the limits on sound."""
    _check_limits(source, limits.MAX_DURATION_S)
    return _within_limits(source.blocks(), source, limits.MAX_DURATION_S)


def _check_limits(source: SoundSource, max_duration_s: int) -> int:
    """Returns the frames that are expected."""
    check_rate(source.rate_hz)
    if source.channels > limits.MAX_CHANNELS:
        raise InputError(f"it has {source.channels} channels, at most {limits.MAX_CHANNELS} fit")
    frames = source.count_frames(_most_frames(source, max_duration_s))
    _check_frames(frames, source, max_duration_s)
    return frames


def _within_limits(
    blocks: Iterator[_Block], source: SoundSource, max_duration_s: int
) -> Iterator[_Block]:
    """What is decoded may be more than was expected."""
    frames = 0
    for block in blocks:
        frames += len(block)
        _check_frames(frames, source, max_duration_s)
        yield block
    if not frames:
        raise InputError("the file is empty: it has a header and no sound")


def _most_frames(source: SoundSource, max_duration_s: int) -> int:
    samples = max(limits.MAX_SAMPLES_OF_ANY_FILE, limits.MAX_SAMPLES_PER_BYTE * source.size_bytes)
    return int(min(max_duration_s * source.rate_hz, samples / source.channels))


def _check_frames(frames: int, source: SoundSource, max_duration_s: int) -> None:
    check_duration(frames / source.rate_hz, max_duration_s)
    if frames > _most_frames(source, max_duration_s):
        raise InputError("too long for so small a file: it unpacks to hours of silence")


def check_rate(rate_hz: int) -> None:
    if not limits.MIN_RATE_HZ <= rate_hz <= limits.MAX_RATE_HZ:
        raise InputError(
            f"its rate is {rate_hz} Hz, expected {limits.MIN_RATE_HZ} to {limits.MAX_RATE_HZ}"
        )
    if rate_hz > limits.MAX_ODD_RATE_HZ and rate_hz % 50:
        raise InputError(f"its rate, {rate_hz} Hz, is unusual; resample it to 48000")


def check_duration(duration_s: float, max_duration_s: int) -> None:
    if duration_s > max_duration_s:
        hours = max_duration_s / 3600
        raise InputError(f"too long: the limit is {hours:g} hour{'' if hours == 1 else 's'}")


def length_note(stated_s: float, held_s: float) -> str:
    if not stated_s:
        return f"the file was never closed, and states no length; all {held_s:.1f} s were used"
    digits = 1 if abs(stated_s - held_s) > 0.1 else 3
    both = f"the header states {stated_s:.{digits}f} s, and the file holds {held_s:.{digits}f} s"
    if stated_s < held_s:
        return f"{both}, all of which were used"
    return f"{both}: it may have been cut short"


def unread_note(size_bytes: int) -> str:
    return f"{size_bytes:,} bytes after the sound could not be read, and may have held more"


def damaged_at(time_s: float) -> InputError:
    return InputError(f"damaged at {time_s:.1f} s; copy it again, or cut that part out")


def _wanted_channels(count: int, channel: object, without_channel: int | None) -> list[int]:
    if channel is None:
        wanted = [at for at in range(count) if at != without_channel]
        if not wanted:
            raise InputError("its only channel is the flow")
        return wanted
    held = "it has 1 channel" if count == 1 else f"it has {count} channels"
    if isinstance(channel, bool) or not isinstance(channel, Integral):
        raise InputError(f"a channel is a whole number from 1, not {channel!r:.40}; {held}")
    number = int(channel)
    if not 1 <= number <= count:
        shown = number if abs(number) < 10**9 else "of that number"
        raise InputError(f"there is no channel {shown}: {held}, counted from 1")
    if number - 1 == without_channel:
        raise InputError(f"channel {number} cannot be both the sound and the flow; {held}")
    return [number - 1]
