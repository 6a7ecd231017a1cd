"""Compressed sound and the sound of videos, through PyAV. It is imported only for such a file."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager

import av
import numpy as np

from lungwatch import limits
from lungwatch.errors import InputError
from lungwatch.files.sound import packets
from lungwatch.files.sound.joined import parts_of, too_many_parts
from lungwatch.files.sound.mp4 import check_packet_tables
from lungwatch.files.sound.source import BLOCK_FRAMES, SoundSource, check_rate
from lungwatch.files.sound.view import FileView
from lungwatch.kernels.arrays import Floats

_CONVERTED_FRAMES = 1 << 14


class CodedSound(SoundSource):
    def __init__(self, file: FileView, ignores_stated_length: bool = False) -> None:
        check_packet_tables(file)
        self.size_bytes = file.size
        self._options = {"ignore_length": "1"} if ignores_stated_length else {}
        self._surveys: list[packets.Survey] = []
        with _as_input_errors():
            with packets.opened_track(file, **self._options) as track:
                self._parts = parts_of(file, track.format_name)
                self._describe(track)
            # A header may give another rate than the sound has, as it does for HE-AAC.
            with closing(self._frames()) as frames:
                first = next((each for each in frames if isinstance(each, av.AudioFrame)), None)
        if first is None:
            raise InputError("truncated: it ends before any sound")
        self.rate_hz, self.channels = first.sample_rate, first.layout.nb_channels

    def _describe(self, track: packets.Track) -> None:
        tags = track.stream.metadata | track.container.metadata
        self.tags = {name.lower(): value for name, value in tags.items()}
        codec = track.stream.codec_context.codec
        if codec.name not in packets.LOSSLESS_DECODERS:
            self.lossy_coding = codec.canonical_name
        self.may_exceed_full_scale = codec.name.startswith("pcm_f") or codec.name == "wavpack"
        streams = list(track.container.streams.audio)
        if len(streams) > 1:
            number = streams.index(track.stream) + 1
            self.add_note(f"only sound track {number} of {len(streams)} was used")

    def count_frames(self, most: int) -> int:
        """By the packets, since a header may state no length, or a wrong one."""
        self._surveys = []
        left_s, left_packets = most / self.rate_hz, limits.MAX_SOUND_PACKETS
        for part in self._parts:
            with (
                _as_input_errors(),
                packets.opened_track(part, ignore_editlist="1", **self._options) as track,
            ):
                # With a second to spare for the coder's padding.
                found = packets.survey(track, left_s + 1, left_packets)
            self._surveys.append(found)
            left_s, left_packets = left_s - found.duration_s, left_packets - found.packets
            if left_s < -1:
                return most + 1
            if left_packets < 0:
                raise InputError(f"too long: it has over {limits.MAX_SOUND_PACKETS:,} packets")
        self.sound_bytes = sum(each.size_bytes for each in self._surveys)
        return min(round(sum(each.duration_s for each in self._surveys) * self.rate_hz), most)

    def blocks(self, frames: int = BLOCK_FRAMES) -> Iterator[Floats]:
        with _as_input_errors():
            for block in _in_blocks(self._samples(), frames):
                if self.lossy_coding:
                    if np.isnan(block).any():
                        raise InputError("damaged: some samples are not finite numbers")
                    # A lossy decoder overshoots full scale, and the kernels have no room for that.
                    block = block.clip(-1, 1)
                yield block

    def _frames(self) -> Generator[av.AudioFrame | float, None, None]:
        """Those of every part, and the seconds of each gap."""
        start_s = 0.0
        self.undecoded_s = sum(each.duration_s for each in self._surveys)
        for index, part in enumerate(self._parts):
            with packets.opened_track(part, **self._options) as track:
                held_s = 0.0
                for each in packets.decoded(track, start_s, self.add_note):
                    if isinstance(each, float):
                        held_s += each
                    else:
                        held_s += each.samples / each.sample_rate
                        self.undecoded_s -= each.samples / each.sample_rate
                    yield each
                if self._surveys and (
                    note := packets.loss_note(track, self._surveys[index], held_s)
                ):
                    self.add_note(note)
                start_s += held_s

    def _samples(self) -> Iterator[Floats]:
        """All at the rate, and with the channels, that the sound starts with."""
        converter, form, changes, missing_s = None, None, 0, 0.0
        for each in self._frames():
            if isinstance(each, float):
                yield from self._converted(converter, None)
                form, missing_s = None, missing_s + each
                for left in range(round(each * self.rate_hz), 0, -_CONVERTED_FRAMES):
                    yield np.zeros((min(left, _CONVERTED_FRAMES), self.channels))
                converter = None
                continue
            if form != (new_form := (each.sample_rate, each.layout.name, each.format.name)):
                yield from self._converted(converter, None)
                form, changes = new_form, changes + 1
                if changes > limits.MAX_SOUND_PARTS:
                    raise too_many_parts()
                converter = self._converter_for(each)
            each.pts = None
            yield from self._converted(converter, each)
        yield from self._converted(converter, None)
        if missing_s:
            self.add_note(f"{missing_s:.1f} s are missing inside the file, and count as silence")

    def _converter_for(self, frame: av.AudioFrame) -> av.AudioResampler:
        channels = frame.layout.nb_channels
        if (frame.sample_rate, channels) != (self.rate_hz, self.channels):
            check_rate(frame.sample_rate)
            if channels != self.channels and {channels, self.channels} != {1, 2}:
                raise InputError(f"it changes from {self.channels} to {channels} channels")
            self.add_note("the rate or the channels change, so it may be two recordings joined")
        return av.AudioResampler("dbl", frame.layout, self.rate_hz, _CONVERTED_FRAMES)

    def _converted(
        self, converter: av.AudioResampler | None, frame: av.AudioFrame | None
    ) -> Iterator[Floats]:
        """With no frame, what the converter still holds."""
        for each in converter.resample(frame) if converter else ():
            samples = np.asarray(each.to_ndarray(), np.float64).reshape(each.samples, -1)
            if samples.shape[1] != self.channels:
                samples = samples.mean(axis=1, keepdims=True).repeat(self.channels, axis=1)
            yield samples


def _in_blocks(pieces: Iterable[Floats], frames: int) -> Iterator[Floats]:
    held, count = [], 0
    for piece in pieces:
        held.append(piece)
        count += len(piece)
        if count >= frames:
            joined, count = np.concatenate(held), count % frames
            for first in range(0, len(joined) - count, frames):
                yield joined[first : first + frames]
            held = [joined[len(joined) - count :]]
    if count:
        yield np.concatenate(held)


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except av.FFmpegError:
        raise InputError("truncated or damaged, or its recorder never closed it") from None
