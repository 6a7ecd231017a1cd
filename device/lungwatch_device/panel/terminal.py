"""The same steps in words, with Enter for the button."""

import os
import select
from collections.abc import Sequence
from contextlib import suppress

from lungwatch.errors import printable
from lungwatch.triage.concerns import Concern
from lungwatch_device.panel.interface import Instruction, Record
from lungwatch_device.panel.words import result_note, seek_help, words_of

_WAITING = (
    "ready",
    "remind",
    "place",
    "offer pacing",
    "retake",
    "confirm",
    "take reliever",
    "ask feeling",
    "blow ready",
    "blow again",
    "blow low",
    "blows ended",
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
            _say(f"{words_of(instruction)} [Enter]")
        else:
            _say(words_of(instruction))

    def show_result(self, record: Record, has_concern: bool) -> None:
        if note := result_note(record, has_concern):
            _say(note)

    def show_help(self, concerns: Sequence[Concern], is_sounded: bool) -> None:
        if concerns:
            _say(f"*** {seek_help(concerns)} ***", bell="\a" if is_sounded else "")

    def close(self) -> None:
        """It holds nothing open."""


def _say(words: str, bell: str = "") -> None:
    # A closed terminal must not cost a reading.
    with suppress(OSError):
        print(printable(words) + bell, flush=True)
