"""Limits that hold whatever the patient's baseline. docs/nurse.md gives their sources."""

from dataclasses import dataclass
from math import inf
from typing import Annotated, Literal

from msgspec import Meta

# A limit must leave a rate beyond it that can still be measured.
LOWEST_RATE_LIMIT, HIGHEST_RATE_LIMIT = 5, 100

AgeGroup = Literal["under 2 months", "under 1 year", "1 to 4", "5 to 11", "12 and over"]
_RateLimit = Annotated[int, Meta(ge=LOWEST_RATE_LIMIT, le=HIGHEST_RATE_LIMIT)]


@dataclass(frozen=True)
class Limits:
    slow_per_min: _RateLimit  # a rate under this is urgent
    fast_per_min: _RateLimit  # and so is a rate over this
    wheeze_percent: Annotated[int, Meta(ge=1, le=100)] = 15  # of the time, at or over this


# (an age in years, the limits of patients under it)
_DEFAULTS = (
    (1, Limits(20, 70)),
    (2, Limits(15, 50)),
    (6, Limits(15, 40)),
    (12, Limits(10, 30)),
    (inf, Limits(9, 25)),
)
_GROUP_ENDS_YEARS: dict[AgeGroup, float] = {
    "under 2 months": 2 / 12,
    "under 1 year": 1,
    "1 to 4": 5,
    "5 to 11": 12,
    "12 and over": inf,
}


def limits_for_age(age_years: float | None) -> Limits:
    """With no age, an adult's hold."""
    if age_years is None:
        return _DEFAULTS[-1][1]
    return next(limits for under_years, limits in _DEFAULTS if age_years < under_years)


def age_group_of(age_years: float | None) -> AgeGroup | None:
    if age_years is None:
        return None
    return next(group for group, end_years in _GROUP_ENDS_YEARS.items() if age_years < end_years)


def limits_for_group(age_group: AgeGroup | None) -> Limits:
    """For a device that has yet to hear from its clinic: those of the group's oldest members."""
    end_years = _GROUP_ENDS_YEARS[age_group or "12 and over"]
    return next(limits for under_years, limits in _DEFAULTS if end_years <= under_years)
