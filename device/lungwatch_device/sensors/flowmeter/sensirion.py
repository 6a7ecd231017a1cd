"""Sensirion's framing: 16-bit commands, and 16-bit words that each carry a CRC."""

from lungwatch_device.sensors.flowmeter.bus import GarbledError, I2cDevice

_POLYNOMIAL = 0x131


def crc8(data: bytes, initial: int) -> int:
    """x^8 + x^5 + x^4 + 1, highest bit first, with no final inversion."""
    remainder = initial
    for byte in data:
        remainder ^= byte
        for _ in range(8):
            remainder <<= 1
            if remainder & 0x100:
                remainder ^= _POLYNOMIAL
    return remainder


def send(i2c: I2cDevice, command: int) -> None:
    i2c.write(command.to_bytes(2))


def read_words(i2c: I2cDevice, count: int, crc_initial: int) -> tuple[int, ...]:
    frame = i2c.read(3 * count)
    starts = range(0, len(frame), 3)
    if any(crc8(frame[at : at + 2], crc_initial) != frame[at + 2] for at in starts):
        raise GarbledError
    return tuple(int.from_bytes(frame[at : at + 2]) for at in starts)
