"""The arithmetic of the C kernels' fixed_point.h, on Python's unbounded integers."""

ONE_Q30 = 1 << 30
# Keeps the poles of a perfectly predictable signal inside the unit circle.
REFLECTION_LIMIT = ONE_Q30 - (1 << 10)


def rounded(value: int, bits: int) -> int:
    """value / 2^bits, to the nearest, halves upwards. bits >= 1."""
    return (value + (1 << (bits - 1))) >> bits


def scaled(value: int, bits: int) -> int:
    """value * 2^bits, for either sign of `bits`."""
    return value << bits if bits >= 0 else rounded(value, -bits)


def bit_length(value: int) -> int:
    """Of a value that is not negative. MicroPython's int lacks the method."""
    bits = 0
    while value >> bits:
        bits += 1
    return bits
