"""Stands in for lgpio, under gpiozero's real back end. Its chips are the files in PI_DEV.

Each file holds the chip's label. What is written to a pin goes to the file `pin-N` beside them.
"""

import os
from pathlib import Path
from types import SimpleNamespace

SET_PULL_NONE, SET_PULL_UP, SET_PULL_DOWN = 128, 32, 64
RISING_EDGE, FALLING_EDGE, BOTH_EDGES = 1, 2, 3
_IS_OUTPUT = 2
_modes = {}


class error(Exception):  # noqa: N801, N818, lgpio's own name
    pass


def _chip(number):
    if not (path := Path(os.environ["PI_DEV"]) / f"gpiochip{number}").is_file():
        raise error("can not open gpiochip")
    return path


def _pin(handle, gpio):
    if not _chip(handle).read_text().startswith("pinctrl-"):
        raise error("this chip is not the header's")
    return _chip(handle).with_name(f"pin-{gpio}")


def gpiochip_open(number):
    _chip(number)
    return number


def gpiochip_close(handle):
    pass


def gpio_get_chip_info(handle):
    return [0, 54, f"gpiochip{handle}", _chip(handle).read_text()]


def gpio_claim_input(handle, gpio, flags=0):
    _pin(handle, gpio).write_text(str(int(flags == SET_PULL_UP)))
    _modes[gpio] = flags


def gpio_claim_output(handle, gpio):
    _pin(handle, gpio).write_text("0")
    _modes[gpio] = _IS_OUTPUT


def gpio_claim_alert(handle, gpio, edges, flags=0):
    _pin(handle, gpio)


def gpio_set_debounce_micros(handle, gpio, micros):
    _pin(handle, gpio)


def gpio_free(handle, gpio):
    _pin(handle, gpio)


def gpio_get_mode(handle, gpio):
    _pin(handle, gpio)
    return _modes[gpio]


def gpio_read(handle, gpio):
    return int(_pin(handle, gpio).read_text() == "1")


def gpio_write(handle, gpio, level):
    _pin(handle, gpio).write_text(str(int(level)))


def callback(handle, gpio, edges, function):
    return SimpleNamespace(cancel=lambda: None)
