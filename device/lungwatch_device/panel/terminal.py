"""The same steps in words, with Enter for the button."""

import os
import select
from contextlib import suppress

from lungwatch.errors import printable
from lungwatch_device.panel.interface import Cue

_WAITING = ("ready", "remind", "place", "offer pacing", "retake", "confirm", "saved", "sent")


class Terminal:
    def __init__(self, has_button: bool) -> None:
        self._has_button = has_button

    def was_pressed(self) -> bool:
        if not self._has_button:
            return False
        with suppress(OSError):
            return bool(select.select([0], [], [], 0)[0]) and b"\n" in os.read(0, 4096)
        return False

    def show(self, cue: Cue) -> None:
        _say(cue.words + " [Enter]" * (self._has_button and cue.step in _WAITING))

    def show_help(self, words: str | None, is_sounded: bool) -> None:
        if words:
            _say(f"*** {words} ***", "\a" * is_sounded)

    def close(self) -> None:
        """It holds nothing open."""


def _say(words: str, bell: str = "") -> None:
    # A closed terminal must not cost a reading.
    with suppress(OSError):
        print(printable(words) + bell, flush=True)
