"""The simulated clinic's patients, and what has happened to each."""

from dataclasses import dataclass
from typing import Literal

from lungwatch.baseline.placement import Placement

DAYS = 28
Illness = Literal["wheeze", "crackles"]


@dataclass(frozen=True)
class Scenario:
    age: int
    illness: Illness | None = None
    onset_days_ago: float = 0
    recovery_days_ago: float = -9  # when it began to get better
    enrolled_days_ago: float = DAYS
    stopped_days_ago: float = 0  # when the patient last measured
    last_failures: int = 0
    has_consent: bool = True
    is_offline: bool = False
    is_paused: bool = False
    has_clock: bool = True
    has_noisy_home: bool = False
    has_baseline: bool = True  # if not, the clinic proposes one
    keeps_diary: bool = False  # and so has a care plan that allows the reliever test
    has_page: bool = False
    site: str | None = None
    handled: Literal["acknowledged", "closed"] | None = None

    @property
    def placement(self) -> Placement:
        return Placement(self.site)

    def severity(self, days_ago: float) -> float:
        """From 0 to 1. It rises over three days, and falls over two."""
        if not self.illness:
            return 0
        rising = (self.onset_days_ago - days_ago) / 3
        falling = 1 - (self.recovery_days_ago - days_ago) / 2
        return max(min(rising, 1, falling), 0)


# The first is on the real device.
SCENARIOS = (
    Scenario(
        68, "wheeze", onset_days_ago=3.2, keeps_diary=True, has_page=True, site="left lower back"
    ),
    Scenario(
        74, "crackles", onset_days_ago=4.5, keeps_diary=True, has_page=True, handled="acknowledged"
    ),
    Scenario(59, "wheeze", onset_days_ago=17, recovery_days_ago=13, handled="closed"),
    Scenario(81, last_failures=2),
    Scenario(66, stopped_days_ago=3, is_offline=True),
    Scenario(43, stopped_days_ago=5),
    Scenario(35, enrolled_days_ago=2),
    Scenario(71, "wheeze", onset_days_ago=0.9, has_consent=False),
    Scenario(77, stopped_days_ago=4, is_paused=True),
    Scenario(52, has_clock=False),
    Scenario(4, has_noisy_home=True),
    Scenario(29, has_consent=False, keeps_diary=True, has_page=True),
    Scenario(70),
    Scenario(57, enrolled_days_ago=5, has_baseline=False),
)
