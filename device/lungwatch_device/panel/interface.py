"""What the patient sees and hears, and the one button. It never says that they are well."""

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
    "seek advice",
    "gave up",
    "fault",
    "not saved",
    "saved",
    "sent",
]


@dataclass(frozen=True)
class Instruction:
    step: Step
    words: str
    count: int = 1  # of flashes: which site, or which reason


class Panel(Protocol):
    def was_pressed(self) -> bool:
        """Whether the button was pressed since the last call."""

    def show(self, instruction: Instruction) -> None:
        """Replaces the last instruction."""

    def show_note(self, words: str) -> None:
        """Words about a reading, which ask nothing of the patient."""

    def show_help(self, words: str | None, is_sounded: bool) -> None:
        """The signal to seek help, which stays beside every instruction until it is given None."""

    def close(self) -> None: ...
