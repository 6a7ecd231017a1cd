"""The ADC bridge's USB serial port, which vanishes and returns when the Pico resets."""

import errno
import termios
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from lungwatch_device.sensors.interface import SensorError

if TYPE_CHECKING:
    from serial import Serial

WAIT_S = 0.05
# pyserial's own exception is an OSError, but it lets those of termios through.
_PORT_ERRORS = (OSError, termios.error)


class Port:
    """Only opening it for the first time raises."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._serial: Serial | None = _open(path)

    @property
    def is_present(self) -> bool:
        return self._serial is not None

    def receive(self) -> bytes:
        """What has come, or else what comes within WAIT_S."""
        if self._serial is None:
            time.sleep(WAIT_S)
            with suppress(SensorError):
                self._serial = _open(self._path)
            return b""
        try:
            return self._serial.read(self._serial.in_waiting or 1)
        except _PORT_ERRORS:
            # At once: while it is held, a Pico that returns gets another device number.
            self.close()
            return b""

    def send(self, data: bytes) -> None:
        """A failure shows in what is received."""
        if self._serial is not None:
            with suppress(*_PORT_ERRORS):
                self._serial.write(data)

    def close(self) -> None:
        serial, self._serial = self._serial, None
        if serial is not None:
            # Linux would wait 30 s for a hung device to take what is unsent.
            with suppress(*_PORT_ERRORS):
                serial.reset_output_buffer()
            with suppress(*_PORT_ERRORS):
                serial.close()


def _open(path: str) -> "Serial":
    try:
        from serial import Serial
    except ImportError:
        raise SensorError(
            "the software for the sensor bridge (pyserial) is not installed",
            "install it with: pip install 'lungwatch[device]'",
        ) from None
    try:
        return Serial(path, timeout=WAIT_S, write_timeout=WAIT_S, exclusive=True)
    except _PORT_ERRORS as error:
        raise _explain(path, getattr(error, "errno", None)) from error


def _explain(path: str, number: int | None) -> SensorError:
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return SensorError(
            f"the sensor bridge was not found at {path}",
            "plug in its USB cable, which must be one that carries data",
        )
    if number in (errno.EBUSY, errno.EAGAIN):
        return SensorError(
            f"another program is using the sensor bridge at {path}",
            "close that program, or wait until its recording ends",
        )
    if number in (errno.EACCES, errno.EPERM):
        return SensorError(
            f"this user may not open the sensor bridge at {path}",
            "add the user to the group that owns that port, or run the installer again",
        )
    return SensorError(
        f"{path} does not work as a serial port",
        "check the port in the settings, then unplug the sensor bridge and plug it in again",
    )
