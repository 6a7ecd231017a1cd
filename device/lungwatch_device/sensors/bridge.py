"""Sound and flow from the ADC bridge: a Pico that runs device/firmware.

The Pico's 12-bit ADC is the weak link: lung sound falls by 60 dB or more across its band.
"""

import secrets
import threading
import time
from collections import deque
from collections.abc import Set

import numpy as np

from lungwatch.kernels.arrays import Floats
from lungwatch_device.sensors.bridge_port import WAIT_S, Port
from lungwatch_device.sensors.interface import Block, SensorError, Signal
from lungwatch_micro.frames import (
    FRAMES_PER_S,
    SEQUENCE_MODULUS,
    Decoder,
    Frame,
    VersionError,
    encode_request,
)

# Long enough for a Pico to reset, and for USB to find it again.
_TIMEOUT_S = 3.0
_ASK_EVERY_S = 0.25
_STOP_WAIT_S = 2.0
_MIN_SOUND_RATE_HZ = 4000
# A minute of both signals. Older blocks that nobody read become a gap.
_MAX_BLOCKS = 2 * 60 * FRAMES_PER_S
_REFERENCE_V = 3.3
_FULL_RANGE = 1 << 16
_REPLUG = "unplug it and plug it in again"
_REFLASH = "load the bridge firmware that came with this version of Lungwatch"


class Bridge:
    """Sound has a full scale of 1, and flow is in volts at the ADC's pin."""

    def __init__(self, port: str, signals: Set[Signal]) -> None:
        self._port, self._signals = port, frozenset(signals)
        self._reader: _Reader | None = None

    def start(self) -> None:
        self.stop()
        self._reader = _Reader(Port(self._port), self._signals)
        self._reader.start()

    def read(self) -> list[Block]:
        if self._reader is None:
            raise SensorError("the sensor bridge is not recording", "start a new recording")
        # In this order, so that the blocks that came before a failure are not lost.
        failure, blocks = self._reader.failure, self._reader.blocks
        if failure is not None and not blocks:
            raise failure
        return [blocks.popleft() for _ in range(len(blocks))]

    def stop(self) -> None:
        reader, self._reader = self._reader, None
        if reader is not None:
            reader.stopping.set()
            reader.join(_STOP_WAIT_S)


class _Reader(threading.Thread):
    """One recording. It owns the port, and has closed it by the time it shows a failure."""

    def __init__(self, port: Port, signals: Set[Signal]) -> None:
        super().__init__(name="bridge", daemon=True)
        self.blocks: deque[Block] = deque(maxlen=_MAX_BLOCKS)
        self.failure: SensorError | None = None
        self.stopping = threading.Event()
        self._port, self._sequencer, self._decoder = port, FrameSequencer(signals), Decoder()
        # Frames repeat the tag, so none that waited in a buffer can pass for an answer.
        self._tag = secrets.randbits(32)
        self._sizes: tuple[int, int] | None = None

    def run(self) -> None:
        failure = SensorError("reading the sensor bridge stopped", "start a new recording")
        try:
            self._listen()
        except SensorError as error:
            failure = error
        finally:
            self._port.close()
            self.failure = failure

    def _listen(self) -> None:
        ask_at_s = now_s = time.monotonic()
        waited_s, unused_bytes = 0.0, 0
        while not self.stopping.is_set():
            # Asking again keeps the Pico sampling, and starts it after a reset.
            if now_s >= ask_at_s:
                self._port.send(encode_request(self._tag))
                ask_at_s = now_s + _ASK_EVERY_S
            data = self._port.receive()
            before_s, now_s = now_s, time.monotonic()
            # Time in which this thread did not run is not held against the Pico.
            waited_s += min(now_s - before_s, 2 * WAIT_S)
            unused_bytes += len(data)
            for frame in self._own_frames_in(data):
                self._check_rates(frame)
                self.blocks.extend(self._sequencer.place(frame, now_s))
                waited_s, unused_bytes = 0.0, 0
            if waited_s > _TIMEOUT_S:
                raise self._explain_silence(unused_bytes)

    def _own_frames_in(self, data: bytes) -> list[Frame]:
        try:
            return [frame for frame in self._decoder.feed(data) if frame.tag == self._tag]
        except VersionError as error:
            raise SensorError(
                f"the sensor bridge's firmware is for another version of Lungwatch ({error})",
                f"update Lungwatch, or {_REFLASH}",
            ) from error

    def _check_rates(self, frame: Frame) -> None:
        sound_count, flow_count = len(frame.sound) // 2, len(frame.flow) // 2
        if self._sizes is None:
            self._sizes = sound_count, flow_count
        has_changed = (sound_count, flow_count) != self._sizes
        if has_changed or sound_count * FRAMES_PER_S < _MIN_SOUND_RATE_HZ or flow_count == 0:
            raise SensorError("the sensor bridge samples at a rate that cannot be used", _REFLASH)

    def _explain_silence(self, unused_bytes: int) -> SensorError:
        if not self._port.is_present:
            return SensorError("the sensor bridge was unplugged", "plug its USB cable in again")
        # Less than this, once frames have come, is only the frame in which the Pico hung.
        two_frames_bytes = 4 * sum(self._sizes) if self._sizes else 0
        if unused_bytes > two_frames_bytes:
            return SensorError(
                "the sensor bridge sends nothing that can be understood",
                f"{_REPLUG}; if that does not help, {_REFLASH}",
            )
        if self._sizes is None:
            return SensorError("the sensor bridge does not answer", _REPLUG)
        return SensorError("the sensor bridge stopped sending", _REPLUG)


class FrameSequencer:
    """Turns frames into blocks, numbered on one count that goes on across losses and resets."""

    def __init__(self, signals: Set[Signal]) -> None:
        self._signals = signals
        self._last: Frame | None = None
        self._position = 0  # of the last frame, in frames from the start
        self._began_s = float("inf")  # estimated from the least delayed frame

    def place(self, frame: Frame, arrived_s: float) -> list[Block]:
        self._position = self._position_of(frame, arrived_s)
        self._last = frame
        self._began_s = min(self._began_s, arrived_s - self._position / FRAMES_PER_S)
        blocks = []
        if "sound" in self._signals:
            blocks.append(self._block("sound", 2 * _fractions(frame.sound) - 1, arrived_s, False))
        if "flow" in self._signals:
            flow_v = _REFERENCE_V * _fractions(frame.flow)
            blocks.append(self._block("flow", flow_v, arrived_s, frame.is_flow_clipped))
        return blocks

    def _position_of(self, frame: Frame, arrived_s: float) -> int:
        if self._last is None:
            return frame.sequence
        if frame.run == self._last.run:
            lost = (frame.sequence - self._last.sequence - 1) % SEQUENCE_MODULUS
            return self._position + 1 + lost
        # Sampling began anew. The gap of a new run or a reset is timed on the Pi's clock.
        by_clock = round((arrived_s - self._began_s) * FRAMES_PER_S)
        return max(by_clock, self._position + 2 + frame.sequence)

    def _block(self, signal: Signal, samples: Floats, arrived_s: float, is_clipped: bool) -> Block:
        count = len(samples)
        first = self._position * count
        return Block(signal, samples, count * FRAMES_PER_S, first, arrived_s, is_clipped)


def _fractions(samples: bytes) -> Floats:
    return np.frombuffer(samples, "<u2").astype(np.float64).reshape(-1, 1) / _FULL_RANGE
