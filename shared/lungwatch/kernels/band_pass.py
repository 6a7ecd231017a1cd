"""Streaming band-pass filtering."""

import numpy as np

from lungwatch.kernels._native import lib
from lungwatch.kernels.arrays import Int32s, pointer, quantise


def butterworth_sections(low_hz: float, high_hz: float, rate_hz: int) -> Int32s:
    """A fourth-order high-pass and low-pass by the bilinear transform, as Q28 biquads."""
    if not 0 < low_hz < high_hz < rate_hz / 2:
        raise ValueError(f"cannot pass {low_hz} to {high_hz} Hz at a rate of {rate_hz} Hz")
    sections = []
    for corner_hz, is_high_pass in ((low_hz, True), (high_hz, False)):
        warped = np.tan(np.pi * corner_hz / rate_hz)
        for damping in 2 * np.cos([np.pi / 8, 3 * np.pi / 8]):
            a0 = 1 + damping * warped + warped**2
            gain = quantise((1 if is_high_pass else warped**2) / a0, 28)
            feedback = quantise([2 * (warped**2 - 1) / a0, 1 - 2 * damping * warped / a0], 28)
            # Built from one rounded gain, so that the high-pass removes an offset exactly.
            sections.append([gain, -2 * gain if is_high_pass else 2 * gain, gain, *feedback])
    return np.array(sections, np.int32)


class BandPass:
    def __init__(self, low_hz: float, high_hz: float, rate_hz: int) -> None:
        self._sections = butterworth_sections(low_hz, high_hz, rate_hz)
        self._state = np.zeros((len(self._sections), 4), np.int32)

    def feed(self, samples: Int32s) -> Int32s:
        block = np.ascontiguousarray(samples)
        out = np.empty(len(block), np.int32)
        lib.lw_biquads(
            pointer(self._sections),
            pointer(self._state),
            len(self._sections),
            pointer(block),
            len(block),
            pointer(out),
        )
        return out
