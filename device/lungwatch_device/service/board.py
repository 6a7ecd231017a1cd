"""The computer's temperature and supply, from Linux's files. None where it has no such sensor."""

from contextlib import suppress
from pathlib import Path

_SYS = Path("/sys/class")
_POSSIBLE_C = range(-100, 300)


def temperature_c() -> float | None:
    with suppress(OSError, ValueError):
        celsius = int((_SYS / "thermal/thermal_zone0/temp").read_text()) / 1000
        return round(celsius, 1) if int(celsius) in _POSSIBLE_C else None
    return None


def is_under_voltage() -> bool | None:
    """In the last two seconds: the Pi's driver forgets it that often."""
    for monitor in _SYS.glob("hwmon/hwmon*"):
        with suppress(OSError, ValueError):
            if (monitor / "name").read_text().strip() == "rpi_volt":
                return bool(int((monitor / "in0_lcrit_alarm").read_text()))
    return None
