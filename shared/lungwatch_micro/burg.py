"""Burg's lattice, with the same bits as the C kernel."""

from array import array

from lungwatch_micro.fixed_point import REFLECTION_LIMIT, bit_length, rounded, scaled

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

_MAX_SAMPLES = 1 << 24
# Once the error is 2^-36 (108 dB) under the signal, further stages would model the rounding.
_FLOOR_BITS = 36


def burg(samples: "Sequence[int]", order: int) -> list[int]:
    """Reflection coefficients in Q30: k = -2 sum(f b) / sum(f^2 + b^2) at each order."""
    count = len(samples)
    if not 0 <= order < count <= _MAX_SAMPLES:
        raise ValueError(
            f"order {order} takes {order + 1} to {_MAX_SAMPLES} samples, and got {count}"
        )
    forward, backward = _scaled_block(samples), _scaled_block(samples)
    reflection = [0] * order
    floor = 0
    for stage in range(order):
        lag = stage + 1
        cross = energy = 0
        for i in range(count - lag):
            f, b = forward[i + lag], backward[i]
            cross += f * b
            energy += f * f + b * b
        if stage == 0:
            floor = energy >> _FLOOR_BITS
        if energy <= floor:
            break
        k = reflection[stage] = _reflection_of(cross, energy)
        for i in range(count - lag):
            f, b = forward[i + lag], backward[i]
            forward[i + lag] = f + rounded(k * b, 30)
            backward[i] = b + rounded(k * f, 30)
    return reflection


def _scaled_block(samples: "Sequence[int]") -> "array[int]":
    """Its energy is at most 2^59, and no stage adds any, so every error sample fits 32 bits."""
    low, high = int(min(samples)), int(max(samples))
    if low < -(1 << 31) or high >= 1 << 31:
        raise ValueError(f"expected samples of 32 bits, got {low} to {high}")
    shift = (59 - bit_length(len(samples))) // 2 - bit_length(max(-low, high))
    return array("i", (scaled(int(sample), shift) for sample in samples))


def _reflection_of(cross: int, energy: int) -> int:
    shift = 32 - bit_length(energy)
    numerator = scaled(-2 * cross, shift)
    # C divides towards zero, and Python downwards.
    size = min((abs(numerator) << 30) // scaled(energy, shift), REFLECTION_LIMIT)
    return -size if numerator < 0 else size
