"""Streaming rational resampling."""

from functools import lru_cache
from math import gcd

import numpy as np

from lungwatch.kernels import loops
from lungwatch.kernels._native import lib
from lungwatch.kernels.arrays import Int32s, Struct, pointer, quantise

# Flat to 0.41 of the lower rate, and 90 dB down from 0.59 of it.
_ZERO_CROSSINGS = 16
_KAISER_BETA = 9.0


@lru_cache(maxsize=4)
def polyphase_filter(up: int, down: int) -> Int32s:
    """A Kaiser-windowed sinc as [up][taps] in Q26, delaying by taps / 2 input samples."""
    if up == down:
        return quantise([[1, 0]], 26)
    factor = max(up, down)
    half_taps = -(-_ZERO_CROSSINGS * factor // up)
    offsets = np.arange(-half_taps * up, half_taps * up)
    response = np.sinc(offsets / factor) * np.kaiser(len(offsets) + 1, _KAISER_BETA)[:-1]
    phases = response.reshape(2 * half_taps, up).T[:, ::-1]
    # Each phase passes a constant unchanged, or an offset would come out as a tone.
    return np.ascontiguousarray(quantise(phases / phases.sum(axis=1, keepdims=True), 26))


class Resampler:
    """Output sample i stands at time i / to_hz: the filter's delay is taken out."""

    def __init__(self, from_hz: int, to_hz: int) -> None:
        common = gcd(from_hz, to_hz)
        self._up, self._down = to_hz // common, from_hz // common
        coefficients = polyphase_filter(self._up, self._down)
        taps = coefficients.shape[1]
        self._delay = taps // 2
        self._history = np.zeros(taps - 1, np.int32)
        self._state = Struct(
            "lw_resampler",
            coefficients=coefficients,
            up=self._up,
            down=self._down,
            taps=taps,
            phase=self._delay * self._up,
        )

    def feed(self, samples: Int32s) -> Int32s:
        count, block = len(samples), np.concatenate([self._history, samples])
        self._history = block[count:].copy()
        out = np.empty(count * self._up // self._down + 1, np.int32)
        state = self._state.address
        return out[: lib.lw_resample(loops.chosen, state, pointer(block), count, pointer(out))]

    def finish(self) -> Int32s:
        """The samples still held back by the filter's delay."""
        # Padding with zeros would end the sound on a click.
        return self.feed(np.full(self._delay, self._history[-1], np.int32))
