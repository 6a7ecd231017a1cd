"""What the patient sees and hears, and the one button. It never says that they are well."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, get_args

from lungwatch.baseline.placement import UNNAMED, Placement
from lungwatch.protocol.messages import BareReading, Entry
from lungwatch.triage.concerns import Concern

BlowStep = Literal[
    "blow ready",
    "still air",
    "fill lungs",
    "blast",
    "keep blowing",
    "blow again",
    "blow low",
    "blows ended",
]
Step = Literal[
    "ready",
    "remind",
    "place",
    "get ready",
    "listening",
    "breathe in",
    "breathe out",
    "analysing",
    "offer pacing",
    "retake",
    "confirm",
    "take reliever",
    "wait",
    "ask feeling",
    BlowStep,
    "seek advice",
    "gave up",
    "fault",
    "not saved",
    "saved",
    "sent",
]
Record = BareReading | Entry

# The reasons for a retake that have advice of their own, and how often amber flashes for each.
_RETAKE_FLASHES = {
    "no contact": 1,
    "no breathing found": 1,
    "not on the chest": 1,
    "too noisy": 2,
    "someone was talking": 2,
    "music playing": 2,
    "clipped": 3,
    "crying": 5,
    "coughing": 5,
}
_OTHER_RETAKE_FLASHES = 4


@dataclass(frozen=True)
class Instruction:
    """What the patient is asked to do. Each view makes its own words or lights of it."""

    step: Step
    site: Placement = UNNAMED
    site_number: int = 1
    site_count: int = 1
    is_paced: bool = False
    reasons: tuple[str, ...] = ()  # for a retake, or why a blow did not count
    concerns: tuple[Concern, ...] = ()
    duration_s: int | None = None
    ends_s: float | None = None  # on `time.monotonic`
    fault: str | None = None
    reliever: str | None = None  # the care plan's own words
    minutes_since_reliever: int | None = None  # of an earlier test, if that was recent
    has_clinic: bool = True
    follows_reading: bool = False
    tries: int = 0  # of the blowing test, so far
    good_blows: int = 0

    @property
    def is_of_blowing(self) -> bool:
        return self.step in get_args(BlowStep)

    @property
    def count(self) -> int:
        """Of flashes: which site, or which reason."""
        if self.step == "retake":
            return _RETAKE_FLASHES.get(main_reason(self.reasons), _OTHER_RETAKE_FLASHES)
        return self.site_number


def main_reason(reasons: Sequence[str]) -> str:
    return min(reasons, key=lambda each: each not in _RETAKE_FLASHES, default="")


class Panel(Protocol):
    def was_pressed(self) -> bool:
        """Whether the button was pressed since the last call."""

    def show(self, instruction: Instruction) -> None:
        """Replaces the last instruction."""

    def show_result(self, record: Record, has_concern: bool) -> None:
        """A new reading or entry, which asks nothing of the patient."""

    def show_help(self, concerns: Sequence[Concern], is_sounded: bool) -> None:
        """The signal to seek help, which stays beside every instruction until it is given none."""

    def close(self) -> None: ...
