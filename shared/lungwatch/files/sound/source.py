"""Samples from a file or an array, and the one path by which they become a Recording."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from lungwatch import limits
from lungwatch.analysis.front_end import EIGHT_BITS, Channel, Recording, loudest_of
from lungwatch.errors import InputError
from lungwatch.files.sound.coding_loss import (
    has_pauses_rounded_away,
    is_over_compressed,
    is_too_faint_for_8_bits,
)
from lungwatch.files.sound.spool import store_for
from lungwatch.kernels.arrays import FULL_SCALE, Floats, Int32s

BLOCK_FRAMES = 1 << 16
_8_BIT_STEP = FULL_SCALE >> 7


class SoundSource(ABC):
    rate_hz: int
    channels: int
    frames: int
    lossy_coding: str | None = None
    enough_s = math.inf
    is_simulated = False
    may_exceed_full_scale = False  # as floats do that hold raw counts
    notes: tuple[str, ...] = ()  # for the report; complete once the blocks have been read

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
    check_limits(source, max_duration_s)
    wanted = _wanted_channels(source.channels, channel, without_channel)
    duration_s = source.frames / source.rate_hz
    channels = [Channel(source.rate_hz, lambda: store_for(duration_s, len(wanted))) for _ in wanted]
    bits_used = 0
    for block in source.integer_blocks(wanted):
        bits_used |= int(np.bitwise_or.reduce(block, axis=None))
        for each, samples in zip(channels, block.T, strict=True):
            each.feed(samples)
    recording = loudest_of(each.finish(source.is_simulated) for each in channels)
    if not len(recording.sound):
        raise InputError("the file is empty: it has a header and no sound")
    recording = replace(recording, notes=(*source.notes, *recording.notes))
    # By the samples and not the header, since 8 bits are often saved again as 16.
    has_8_bits = bits_used and not bits_used % _8_BIT_STEP
    if has_8_bits and (
        is_too_faint_for_8_bits(recording.sound) or has_pauses_rounded_away(recording.sound)
    ):
        return replace(recording, loss=EIGHT_BITS)
    if source.lossy_coding and is_over_compressed(recording.sound, source.enough_s):
        return replace(recording, loss="over-compressed")
    return replace(recording, has_8_bits=bool(has_8_bits))


def check_limits(source: SoundSource, max_duration_s: int) -> None:
    rate_hz = source.rate_hz
    check_rate(rate_hz)
    if source.channels > limits.MAX_CHANNELS:
        raise InputError(f"it has {source.channels} channels, at most {limits.MAX_CHANNELS} fit")
    check_duration(source.frames / rate_hz, max_duration_s)


def check_rate(rate_hz: int) -> None:
    if not limits.MIN_RATE_HZ <= rate_hz <= limits.MAX_RATE_HZ:
        raise InputError(
            f"its rate is {rate_hz} Hz, expected {limits.MIN_RATE_HZ} to {limits.MAX_RATE_HZ}"
        )
    if rate_hz > limits.MAX_ODD_RATE_HZ and rate_hz % 50:
        raise InputError(f"its rate, {rate_hz} Hz, is unusual; resample it to 48000")


def check_duration(duration_s: float, max_duration_s: int) -> None:
    if duration_s > max_duration_s:
        raise InputError(
            f"too long: {duration_s / 3600:.1f} hours, the limit is {max_duration_s // 3600}"
        )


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
