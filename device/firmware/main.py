"""The ADC bridge. MicroPython runs this file when the Pico gets power."""

import sys

import machine
import micropython
from sampler import Sampler
from streamer import Streamer

_PROMPT_JUMPER_GPIO = 22
_WATCHDOG_MS = 5000


def main() -> None:
    if "RP2040" not in sys.implementation._machine:
        raise OSError("the bridge needs an RP2040: other chips have other registers")
    jumper = machine.Pin(_PROMPT_JUMPER_GPIO, machine.Pin.IN, machine.Pin.PULL_UP)
    sampler = Sampler()  # before the pin is read, which gives its pull-up time
    if not jumper.value():
        return
    # A port that is not yet raw echoes the frames, and sooner or later they hold a Ctrl-C.
    micropython.kbd_intr(-1)
    # The watchdog also resets a Pico that an exception has left at the prompt.
    watchdog = machine.WDT(timeout=_WATCHDOG_MS)
    streamer = Streamer(sampler)
    while True:
        watchdog.feed()
        streamer.step()


main()
