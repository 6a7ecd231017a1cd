"""The sound of one recording, as its blocks arrive."""

from dataclasses import replace

import numpy as np

from lungwatch.analysis.channel_choice import choose_channel
from lungwatch.analysis.front_end import RATE_HZ, Channel, Recording
from lungwatch.files.model_file import default_model
from lungwatch.kernels.arrays import FULL_SCALE, Floats
from lungwatch_device.sensors.interface import Block, SensorError
from lungwatch_device.sensors.sensor_clock import SensorClock

SETTLING_S = 0.3  # a microphone thumps as it starts
_FLAT_S = 2
# The click at a gap would be heard as a crackle. Analysis leaves out silence of over 0.2 s.
_SILENCED_S = 0.15


class SoundTrack:
    def __init__(self, duration_s: float) -> None:
        self._duration_s = duration_s
        self._channels: list[Channel] = []
        self._last: Floats | None = None
        self._position = self._last_change = 0
        self._is_simulated = False
        self.clock, self.is_full = SensorClock(), False
        self.gaps_s: list[tuple[float, float]] = []

    def add(self, block: Block) -> None:
        rate_hz = block.rate_hz
        start = round(SETTLING_S * rate_hz)
        end = start + round(self._duration_s * rate_hz)
        self.clock.add(block)
        self._is_simulated |= block.is_simulated
        if not self._channels:
            self._channels = [Channel(rate_hz) for _ in block.samples.T]
            self._position = self._last_change = start
        samples = block.samples[max(self._position - block.first, 0) : max(end - block.first, 0)]
        lost = min(block.first, end) - self._position
        if lost > 0:
            at_s = (self._position - start) / rate_hz
            self.gaps_s.append((at_s, at_s + lost / rate_hz))
            fill = block.samples[0] if self._last is None else self._last
            for done in range(0, lost, rate_hz):
                self._feed(np.tile(fill, (min(lost - done, rate_hz), 1)))
            self._last_change += lost
        if len(samples):
            is_changing = (samples != samples[0]).any()
            self._feed(samples)
            if is_changing:
                self._last_change = self._position
        if self._position - self._last_change >= min(_FLAT_S * rate_hz, end - start):
            raise SensorError(
                "the microphone gives a flat line", "check its plug, and that it is not muted"
            )
        self.is_full = self._position >= end

    def finish(self) -> Recording:
        recordings = [channel.finish(self._is_simulated) for channel in self._channels]
        for start_s, end_s in self.gaps_s:
            first = max(round((start_s - _SILENCED_S) * RATE_HZ), 0)
            for each in recordings:
                each.sound[first : round((end_s + _SILENCED_S) * RATE_HZ)] = 0
        choice = choose_channel(recordings, default_model)
        notes = choice.notes(choice.index + 1, len(recordings))
        return replace(recordings[choice.index], notes=notes)

    def _feed(self, samples: Floats) -> None:
        for channel, values in zip(self._channels, np.rint(samples.T * FULL_SCALE), strict=True):
            channel.feed(values.astype(np.int32))
        self._position, self._last = self._position + len(samples), samples[-1]
