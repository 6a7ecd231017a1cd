"""Making one recording from the sensors. Sound must work, but it goes on without the flow."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from lungwatch.analysis.front_end import Recording
from lungwatch.errors import InputError
from lungwatch.flow.trace import Flow
from lungwatch_device.config.device import BridgeSound, FileSound, MicrophoneSound, SensorSource
from lungwatch_device.config.flow_sensor import BridgeFlow, FlowSettings
from lungwatch_device.sensors.bridge import Bridge
from lungwatch_device.sensors.flow_track import FlowTrack
from lungwatch_device.sensors.flowmeter.curve import Curve, curve_of
from lungwatch_device.sensors.flowmeter.i2c import i2c_sensor
from lungwatch_device.sensors.interface import Block, Sensor, SensorError, Signal
from lungwatch_device.sensors.microphone.sensor import Microphone
from lungwatch_device.sensors.sound_file import SoundFile
from lungwatch_device.sensors.sound_track import SoundTrack

OPENING_S = 6  # long enough to hold a slow breath
_STALL_S = 4
_FAINTEST = 1e-5


@dataclass
class RecordedSignals:
    recording: Recording | None = None
    flow: Flow | None = None
    gaps: int = 0
    was_stopped: bool = False  # after its opening
    notes: list[str] = field(default_factory=list)
    faults: dict[Signal, InputError] = field(default_factory=dict)


@dataclass(frozen=True)
class Recorder:
    sound: Sensor
    flow: Sensor | None = None  # the same object as `sound`, if one sensor gives both
    curve: Callable[[], Curve] | None = None  # asked each time, so a new calibration counts at once
    channel: int | None = None  # of the sound, from 1; else the one with the breathing

    def record(
        self,
        duration_s: float,
        on_level: Callable[[float], None] = lambda _: None,
        should_stop: Callable[[Recording], bool] | None = None,
    ) -> Generator[None, None, RecordedSignals]:
        """Yields while it waits for the sensors.

        `on_level` is given each block's level, in dB of full scale. `should_stop` is asked once,
        of the opening, unless there is a flow: that gives a rate whatever the sound is like.
        """
        signals, sound = RecordedSignals(), SoundTrack(duration_s)
        try:
            with ExitStack() as started:
                flow = self._start(started, signals)
                may_stop = flow is None and duration_s > OPENING_S
                opening = SoundTrack(OPENING_S) if should_stop and may_stop else None
                for blocks in self._collect(sound, flow, signals, duration_s):
                    for block in blocks:
                        on_level(_level_db(block))
                        if opening and not opening.is_full:
                            opening.add(block)
                    if should_stop and opening and opening.is_full:
                        if should_stop(first := opening.finish()):
                            signals.recording, signals.was_stopped = first, True
                            break
                        opening = None
                    if not sound.is_full:
                        yield
            if isinstance(self.sound, Microphone):
                self.sound.check_is_still_there()
                if self.sound.warning:
                    signals.notes.append(self.sound.warning)
        except SensorError as error:
            signals.faults["sound"] = error
            return signals
        if signals.was_stopped:
            signals.notes.append(f"stopped after {OPENING_S} s, since it heard no chest")
            return signals
        signals.recording, signals.gaps = sound.finish(), len(sound.gaps_s)
        if sound.gaps_s:
            lost_s = sum(end_s - start_s for start_s, end_s in sound.gaps_s)
            signals.notes.append(f"{signals.gaps} gap(s) in the sound, {lost_s:.2f} s in all")
        if flow and "flow" not in signals.faults:
            try:
                signals.flow = flow.align_to(sound.clock, duration_s)
            except SensorError as error:
                signals.faults["flow"] = error
            if flow.is_clipped:
                signals.notes.append("the flow went beyond the sensor's range")
        return signals

    def has_flow_in_litres(self) -> bool:
        """Whether there is a flow sensor, and its zero and gain are known."""
        try:
            return bool(self.flow and self.curve and self.curve())
        except InputError:
            return False

    def record_flow(self) -> Generator[FlowTrack, None, None]:
        """Flow with no sound, until it is closed. Yields after each read, or raises InputError."""
        assert self.flow
        assert self.curve
        track = FlowTrack(self.curve())
        self.flow.start()
        try:
            last_flow_s = time.monotonic()
            while True:
                for block in self.flow.read():
                    if block.signal == "flow":
                        track.add(block)
                        last_flow_s = time.monotonic()
                if time.monotonic() - last_flow_s > _STALL_S:
                    raise SensorError("the flow stopped coming", "check the sensor's cable")
                yield track
        finally:
            self.flow.stop()

    def _start(self, started: ExitStack, signals: RecordedSignals) -> FlowTrack | None:
        """Starts the sensors, and returns a track for the flow if that one works."""
        flow = None
        if self.flow and self.curve:
            try:
                track = FlowTrack(self.curve())
                if self.flow is not self.sound:
                    self.flow.start()
                    started.callback(self.flow.stop)
                flow = track
            except InputError as error:
                signals.faults["flow"] = error
        self.sound.start()
        started.callback(self.sound.stop)
        return flow

    def _collect(
        self, sound: SoundTrack, flow: FlowTrack | None, signals: RecordedSignals, duration_s: float
    ) -> Iterator[list[Block]]:
        """Fills the tracks, and yields the sound that each read brought."""
        last_sound_s = time.monotonic()
        deadline_s = last_sound_s + 1.5 * duration_s + 2 * _STALL_S
        yield []
        while not sound.is_full:
            now_s, blocks = time.monotonic(), [self._on_channel(b) for b in self.sound.read()]
            if flow and self.flow and self.flow is not self.sound and not signals.faults:
                try:
                    blocks += self.flow.read()
                except SensorError as error:
                    signals.faults["flow"] = error
            for block in blocks:
                if block.signal == "sound":
                    sound.add(block)
                    last_sound_s = now_s
                elif flow:
                    flow.add(block)
            if not sound.is_full and (now_s - last_sound_s > _STALL_S or now_s > deadline_s):
                raise SensorError(
                    "the sound stopped coming",
                    "check the stethoscope's cable, and plug it in again",
                )
            yield [each for each in blocks if each.signal == "sound"]

    def _on_channel(self, block: Block) -> Block:
        if self.channel is None or block.signal != "sound":
            return block
        count = block.samples.shape[1]
        if self.channel > count:
            raise SensorError(
                f"there is no channel {self.channel}: the microphone gives {count}",
                "change `source.sound.channel`, or leave it out",
            )
        return replace(block, samples=block.samples[:, self.channel - 1 : self.channel])


def _level_db(block: Block) -> float:
    level = float(block.samples.std(axis=0).max()) if len(block.samples) else 0
    return 20 * math.log10(max(level, _FAINTEST))


def recorder_for(source: SensorSource, state_folder: Path) -> Recorder:
    sound, flow = source.sound, source.flow
    curve = partial(curve_of, flow, state_folder) if flow else None
    if isinstance(sound, BridgeSound) and isinstance(flow, BridgeFlow) and sound.port == flow.port:
        bridge = Bridge(sound.port, {"sound", "flow"})
        return Recorder(bridge, bridge, curve)
    channel = None if isinstance(sound, BridgeSound) else sound.channel
    return Recorder(sound_sensor(sound), flow_sensor(flow) if flow else None, curve, channel)


def sound_sensor(settings: MicrophoneSound | BridgeSound | FileSound) -> Sensor:
    match settings:
        case FileSound():
            return SoundFile(settings.path)
        case BridgeSound():
            return Bridge(settings.port, {"sound"})
        case MicrophoneSound():
            return Microphone(settings.name)


def flow_sensor(settings: FlowSettings) -> Sensor:
    if isinstance(settings, BridgeFlow):
        return Bridge(settings.port, {"flow"})
    return i2c_sensor(settings)
