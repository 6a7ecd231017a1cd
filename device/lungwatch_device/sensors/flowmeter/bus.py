"""One address on a Linux I2C bus, and the ways in which a chip there can fail."""

import time
from contextlib import suppress
from typing import TYPE_CHECKING

from lungwatch_device.sensors.interface import SensorError

if TYPE_CHECKING:
    from smbus2 import i2c_msg


class ChipError(Exception):
    """A failure that a second try, or a restart of the chip, may cure."""


class NoAnswerError(ChipError):
    pass


class GarbledError(ChipError):
    pass


class I2cDevice:
    def __init__(self, bus: int, address: int) -> None:
        try:
            import smbus2
        except ImportError:
            raise SensorError(
                "the I2C library is not installed", "run pip install 'lungwatch[device]'"
            ) from None
        self._address, self._message = address, smbus2.i2c_msg
        self._bus = smbus2.SMBus()
        try:
            self._bus.open(bus)
        except OSError as error:
            self.close()
            raise _explain_open_error(f"/dev/i2c-{bus}", error) from None

    def write(self, data: bytes) -> None:
        self._transfer(self._message.write(self._address, data))

    def read(self, count: int, register: int | None = None) -> bytes:
        answer = self._message.read(self._address, count)
        if register is None:
            self._transfer(answer)
        else:
            self._transfer(self._message.write(self._address, [register]), answer)
        return bytes(answer)

    def pause(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def now_s(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        with suppress(OSError):
            self._bus.close()

    def _transfer(self, *messages: "i2c_msg") -> None:
        try:
            self._bus.i2c_rdwr(*messages)
        except OSError as error:
            # Adapters differ in the error number that they give for a missing acknowledgement.
            raise NoAnswerError from error


def _explain_open_error(path: str, error: OSError) -> SensorError:
    if isinstance(error, FileNotFoundError):
        return SensorError(
            f"there is no I2C bus {path}",
            "turn I2C on with `sudo raspi-config nonint do_i2c 0`, or correct `bus`",
        )
    if isinstance(error, PermissionError):
        return SensorError(
            f"this user may not open {path}", "add the user to the group i2c, and start again"
        )
    return SensorError(
        f"{path} cannot be opened ({error.strerror})", "check `bus`, then restart the device"
    )
