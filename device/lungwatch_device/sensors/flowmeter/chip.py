"""What the poller asks of a chip's driver."""

from dataclasses import dataclass
from typing import Protocol

from lungwatch_device.sensors.flowmeter.bus import I2cDevice


@dataclass(frozen=True)
class Sample:
    value: float  # in the sensor's unit
    is_clipped: bool
    taken_s: float  # just after the read
    words: tuple[int, ...]  # all that the chip sent: on a live one, noise keeps changing them


class Chip(Protocol):
    """Each method may raise ChipError."""

    name: str
    address: int

    def begin(self, i2c: I2cDevice) -> None:
        """Brings the chip from any state to measuring. SensorError if it is the wrong chip."""

    def sample(self, i2c: I2cDevice) -> Sample | None:
        """None if the chip works, but its value is stale."""

    def end(self, i2c: I2cDevice) -> None:
        """Leaves the chip idle."""


def signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word
