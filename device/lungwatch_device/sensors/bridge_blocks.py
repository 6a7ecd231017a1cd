"""The ADC bridge's frames as blocks, on one count that goes on across losses and resets."""

from collections.abc import Set

import numpy as np

from lungwatch.kernels.arrays import Floats
from lungwatch_device.sensors.interface import Block, Signal
from lungwatch_micro.frames import FRAMES_PER_S, SEQUENCE_MODULUS, Frame

_REFERENCE_V = 3.3
_FULL_RANGE = 1 << 16


class Timeline:
    def __init__(self, signals: Set[Signal]) -> None:
        self._signals = signals
        self._last: Frame | None = None
        self._position = 0  # of the last frame, in frames from the start
        self._began_s = float("inf")  # as the least delayed frame tells it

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
        # Sampling began anew. Only our own clock knows how long that took, but it is a gap.
        by_clock = round((arrived_s - self._began_s) * FRAMES_PER_S)
        return max(by_clock, self._position + 2 + frame.sequence)

    def _block(self, signal: Signal, samples: Floats, arrived_s: float, is_clipped: bool) -> Block:
        count = len(samples)
        first = self._position * count
        return Block(signal, samples, count * FRAMES_PER_S, first, arrived_s, is_clipped)


def _fractions(samples: bytes) -> Floats:
    return np.frombuffer(samples, "<u2").astype(np.float64).reshape(-1, 1) / _FULL_RANGE
