"""The simulated clinic's patients, and what has happened to each."""

from dataclasses import dataclass
from typing import Literal

DAYS = 28
Illness = Literal["wheeze", "crackles"]


@dataclass(frozen=True)
class Story:
    """Times are in days before now."""

    age: int
    illness: Illness | None = None
    onset: float = 0
    recovery: float = -9  # when it began to get better
    enrolled: float = DAYS
    stopped: float = 0  # measuring
    last_failures: int = 0
    has_consent: bool = True
    is_offline: bool = False
    is_paused: bool = False
    has_clock: bool = True
    handled: Literal["acknowledged", "closed"] | None = None

    def severity(self, days_ago: float) -> float:
        """From 0 to 1."""
        if not self.illness:
            return 0
        return max(min((self.onset - days_ago) / 3, 1, 1 - (self.recovery - days_ago) / 2), 0)


# The first is on the real device.
STORIES = (
    Story(68, "wheeze", onset=3.2),
    Story(74, "crackles", onset=4.5, handled="acknowledged"),
    Story(59, "wheeze", onset=17, recovery=13, handled="closed"),
    Story(81, last_failures=2),
    Story(66, stopped=3, is_offline=True),
    Story(43, stopped=5),
    Story(35, enrolled=2),
    Story(71, "wheeze", onset=0.9, has_consent=False),
    Story(77, stopped=4, is_paused=True),
    Story(52, has_clock=False),
    Story(63),
    Story(29, has_consent=False),
    Story(70),
    Story(57, enrolled=16),
)
