"""Finding the GPIO chip behind the Pi's header. Its number changes from kernel to kernel.

A Pi 5's has been 4, 0 and 15.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from lungwatch.errors import InputError

_DEV = Path("/dev")
_HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")  # Pi 5, 4, and the rest


def header_pin_factory() -> Any | None:
    """A gpiozero pin factory, to end with `close_pin_factory`. None leaves it to gpiozero."""
    import gpiozero

    if gpiozero.Device.pin_factory is not None or "GPIOZERO_PIN_FACTORY" in os.environ:
        return None
    try:
        import lgpio
        from gpiozero.pins.lgpio import LGPIOFactory
    except ImportError:
        return None
    for number in _chip_numbers():
        with suppress(lgpio.error):
            handle = lgpio.gpiochip_open(number)
            try:
                *_, label = lgpio.gpio_get_chip_info(handle)
            finally:
                lgpio.gpiochip_close(handle)
            if label in _HEADER_LABELS:
                return LGPIOFactory(chip=number)
    # gpiozero would take chip 0 or 4, and drive whatever is wired to that one.
    raise InputError("no chip that can be opened belongs to a Raspberry Pi's header")


def close_pin_factory(factory: Any) -> None:
    try:
        factory.close()
    except Exception:  # noqa: BLE001, the chip has failed
        # All factories share these pins, and the next must not be handed the dead ones.
        factory.pins.clear()
        with suppress(Exception):
            factory.close()


def _chip_numbers() -> list[int]:
    endings = (each.name.removeprefix("gpiochip") for each in _DEV.glob("gpiochip*"))
    return sorted(int(each) for each in endings if each.isdecimal())
