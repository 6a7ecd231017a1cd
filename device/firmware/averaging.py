"""From 64,000 conversions a second of each input to sound at 16 kHz and flow at 200 Hz.

A mean lowers the ADC's noise, and its zeros lie on the frequencies that would alias to 0 Hz. It
is a weak filter: it takes 0.2 dB from 2 kHz, and 16 dB from the 14 kHz that would alias there, so
the input needs its capacitor. The wiring in docs/device.md gives low-passes of 4.8 kHz for sound
and 48 Hz for flow.
"""

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr16

RING_CONVERSIONS = const(16384)
SOUND_PER_FRAME = const(320)
FLOW_PER_FRAME = const(4)
_PAIRS_PER_SOUND = const(4)
_SOUND_PER_FLOW = const(SOUND_PER_FRAME // FLOW_PER_FRAME)
FRAME_CONVERSIONS = const(2 * _PAIRS_PER_SOUND * SOUND_PER_FRAME)

_TOP_CODE = const(4095)
_TO_16_BITS = const(16)
# 39 mV. With the ADC's offset and an amplifier's headroom, a clipped signal stops short of a rail.
_RAIL_MARGIN = const(48)


# Machine code: bytecode cannot touch 128,000 values a second on this chip.
@micropython.viper
def average(ring: object, first: int, sound: object, flow: object) -> bool:
    """Fills `sound` and `flow` from a frame's (sound, flow) pairs. True if flow met a rail."""
    codes, sound_out, flow_out = ptr16(ring), ptr16(sound), ptr16(flow)
    at = first
    is_clipped = False
    for flow_index in range(FLOW_PER_FRAME):
        flow_sum = 0
        for sound_index in range(_SOUND_PER_FLOW):
            sound_sum = 0
            for _ in range(_PAIRS_PER_SOUND):
                at &= RING_CONVERSIONS - 1
                sound_sum += codes[at]
                code = codes[at + 1]
                flow_sum += code
                if code <= _RAIL_MARGIN or code >= _TOP_CODE - _RAIL_MARGIN:
                    is_clipped = True
                at += 2
            sound_out[flow_index * _SOUND_PER_FLOW + sound_index] = sound_sum * (
                _TO_16_BITS // _PAIRS_PER_SOUND
            )
        flow_out[flow_index] = flow_sum // (_SOUND_PER_FLOW * _PAIRS_PER_SOUND // _TO_16_BITS)
    return is_clipped
