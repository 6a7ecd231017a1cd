"""The same steps in words, with Enter for the button."""

import os
import select
from contextlib import suppress

from lungwatch.errors import printable
from lungwatch_device.panel.interface import Instruction

_WAITING = (
    "ready",
    "remind",
    "place",
    "offer pacing",
    "retake",
    "confirm",
    "seek advice",
    "saved",
    "sent",
)


class Terminal:
    def __init__(self, has_button: bool) -> None:
        self._has_button = has_button

    def was_pressed(self) -> bool:
        if not self._has_button:
            return False
        with suppress(OSError):
            readable, _, _ = select.select([0], [], [], 0)
            if readable:
                return b"\n" in os.read(0, 4096)
        return False

    def show(self, instruction: Instruction) -> None:
        if self._has_button and instruction.step in _WAITING:
            _say(f"{instruction.words} [Enter]")
        else:
            _say(instruction.words)

    def show_note(self, words: str) -> None:
        _say(words)

    def show_help(self, words: str | None, is_sounded: bool) -> None:
        if words:
            _say(f"*** {words} ***", bell="\a" if is_sounded else "")

    def close(self) -> None:
        """It holds nothing open."""


def _say(words: str, bell: str = "") -> None:
    # A closed terminal must not cost a reading.
    with suppress(OSError):
        print(printable(words) + bell, flush=True)
