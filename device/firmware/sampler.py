"""Sound and flow on the ADC's own clock. DMA fills a ring, so Python's pauses move no sample.

The ADC converts the two inputs in turn, paced by its own 48 MHz clock. The ring holds 128 ms.
"""

import os

import machine
import rp2
import uctypes
from averaging import FLOW_PER_FRAME, FRAME_CONVERSIONS, RING_CONVERSIONS, SOUND_PER_FRAME, average

from lungwatch_micro.frames import FRAMES_PER_S, SEQUENCE_MODULUS, Frame

_SOUND_GPIO, _FLOW_GPIO = 26, 27  # ADC inputs 0 and 1

# Registers and their fields, as the RP2040's datasheet names them.
_ADC_CLOCK_HZ = 48_000_000
_CS, _FCS, _FIFO, _DIV = 0x4004C000, 0x4004C008, 0x4004C00C, 0x4004C010
_CS_EN, _CS_START_MANY, _CS_READY, _CS_RROBIN_0_AND_1 = 1 << 0, 1 << 3, 1 << 8, 0b11 << 16
_FCS_EN, _FCS_DREQ_EN, _FCS_EMPTY, _FCS_THRESH_1 = 1 << 0, 1 << 3, 1 << 8, 1 << 24
_FCS_UNDER_OR_OVER = 0b11 << 10
_DIV_INT_SHIFT = 8
_DREQ_ADC = 36
_DMA_HALF_WORDS = 1

_RING_BITS = 15  # the most that DMA can wrap
_RING_BYTES = 2 * RING_CONVERSIONS
# The largest integer that needs no heap. It lasts 2.3 hours.
_RUN_CONVERSIONS = (1 << 30) - 1


class Sampler:
    def __init__(self) -> None:
        # This powers the ADC, and turns the pins' digital side and pulls off.
        machine.ADC(_SOUND_GPIO)
        machine.ADC(_FLOW_GPIO)
        # DMA wraps the low bits of the address, so the ring must be aligned to its size.
        self._memory = bytearray(2 * _RING_BYTES)
        offset = -uctypes.addressof(self._memory) % _RING_BYTES
        self._ring = memoryview(self._memory)[offset : offset + _RING_BYTES]
        self._sound = bytearray(2 * SOUND_PER_FRAME)
        self._flow = bytearray(2 * FLOW_PER_FRAME)
        self._dma = rp2.DMA()
        # Random, so that the host can tell the runs before and after a reset apart.
        self._run = int.from_bytes(os.urandom(2), "little")
        self._next_frame = 0
        self.stop()  # a soft reset leaves the ADC running

    def start(self) -> None:
        self.stop()
        self._run = (self._run + 1) & 0xFFFF
        self._next_frame = 0
        period = _ADC_CLOCK_HZ // (FRAME_CONVERSIONS * FRAMES_PER_S)
        machine.mem32[_DIV] = (period - 1) << _DIV_INT_SHIFT
        machine.mem32[_FCS] = _FCS_EN | _FCS_DREQ_EN | _FCS_THRESH_1 | _FCS_UNDER_OR_OVER
        control = self._dma.pack_ctrl(
            size=_DMA_HALF_WORDS,
            inc_read=False,
            ring_sel=True,
            ring_size=_RING_BITS,
            treq_sel=_DREQ_ADC,
        )
        self._dma.config(
            read=_FIFO, write=self._ring, count=_RUN_CONVERSIONS, ctrl=control, trigger=True
        )
        # AINSEL is 0, so sound comes first.
        machine.mem32[_CS] = _CS_EN | _CS_RROBIN_0_AND_1
        machine.mem32[_CS] = _CS_EN | _CS_RROBIN_0_AND_1 | _CS_START_MANY

    def stop(self) -> None:
        machine.mem32[_CS] = _CS_EN
        while not machine.mem32[_CS] & _CS_READY:
            pass
        machine.mem32[_FCS] = _FCS_EN
        self._dma.active(False)
        # One result left behind would swap sound and flow in the next run.
        while not machine.mem32[_FCS] & _FCS_EMPTY:
            machine.mem32[_FIFO]  # reading it takes a result out

    def take(self, tag: int) -> Frame | None:
        """The oldest frame that is complete and not yet taken."""
        first = self._next_frame * FRAME_CONVERSIONS
        is_complete = self._conversions() >= first + FRAME_CONVERSIONS
        if machine.mem32[_FCS] & _FCS_UNDER_OR_OVER:
            # DMA missed a result, or its count ran out. Which input is which is no longer known.
            self.start()
            return None
        if not is_complete:
            return None
        is_clipped = average(self._ring, first, self._sound, self._flow)
        # Asked after the copy, since DMA may have come round during it.
        conversions = self._conversions()
        if conversions - first >= RING_CONVERSIONS:
            self._next_frame = conversions // FRAME_CONVERSIONS
            return None
        sequence = self._next_frame % SEQUENCE_MODULUS
        self._next_frame += 1
        return Frame(tag, self._run, sequence, bytes(self._sound), bytes(self._flow), is_clipped)

    def _conversions(self) -> int:
        return _RUN_CONVERSIONS - self._dma.count
