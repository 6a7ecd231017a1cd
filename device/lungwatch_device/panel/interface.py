"""What the patient sees and hears, and the one button. No signal means "you are well"."""

from dataclasses import dataclass
from typing import Literal, Protocol

Step = Literal[
    "ready",
    "remind",
    "place",
    "get ready",
    "listening",
    "breathe in",
    "breathe out",
    "offer pacing",
    "retake",
    "confirm",
    "gave up",
    "fault",
    "not saved",
    "saved",
    "sent",
]


@dataclass(frozen=True)
class Cue:
    step: Step
    words: str
    count: int = 1  # of flashes: which site, or which reason


class Panel(Protocol):
    def was_pressed(self) -> bool:
        """Since it was last asked."""

    def show(self, cue: Cue) -> None:
        """In place of the last one."""

    def show_help(self, words: str | None, is_sounded: bool) -> None:
        """The signal to seek help, which stays beside every cue until it is given None."""

    def close(self) -> None: ...
