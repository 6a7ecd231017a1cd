"""Who is on duty, and who else is told when they cannot be reached or do not answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import groupby, pairwise

import sqlalchemy as sa

from lungwatch_host.db import addresses, clinic_settings
from lungwatch_host.db.addresses import Address
from lungwatch_host.db.clinic_settings import Duty, Shift
from lungwatch_host.presentation import times
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DAY_MIN, _WEEK_MIN = 24 * 60, 7 * 24 * 60
# One lost connection must not wake the whole clinic.
_UNREACHABLE_AFTER_S = 120


@dataclass(frozen=True)
class Staff:
    """The people who can be told, at one moment."""

    duty: Duty
    addresses: Sequence[Address]  # of the users who are not disabled
    now_s: float

    @classmethod
    def load(cls, db: sa.Connection, now_s: float) -> "Staff":
        return cls(clinic_settings.duty_of(db), addresses.addresses_in_use(db), now_s)

    @property
    def everyone(self) -> set[str]:
        return {each.user_name for each in self.addresses}

    @property
    def failing(self) -> list[Address]:
        return [each for each in self.addresses if each.error]

    @property
    def reachable(self) -> set[str]:
        return {each.user_name for each in self.addresses if self.is_working(each)}

    def is_working(self, address: Address) -> bool:
        """Also if it has only just failed."""
        since_s = address.failing_since_s
        return since_s is None or elapsed_s(since_s, self.now_s) < _UNREACHABLE_AFTER_S

    @property
    def taken_over_until_s(self) -> float | None:
        takeover = self.duty.takeover
        return takeover.until_s if takeover and self.now_s < takeover.until_s else None

    @property
    def on_duty(self) -> set[str]:
        if self.duty.takeover and self.taken_over_until_s:
            return {self.duty.takeover.user_name}
        now = times.local(self.now_s)
        return _on_rota(self.duty.shifts, now.weekday() * _DAY_MIN + _minute_of(now))

    def told_after(self, waited_s: float) -> set[str]:
        """Who is told of something that has waited so long. A step with nobody new is skipped."""
        escalation, reachable, on_duty = self.duty.escalation, self.reachable, self.on_duty
        if waited_s >= 60 * escalation.everyone_after_min:
            return self.everyone
        is_overdue = waited_s >= 60 * escalation.second_after_min
        if on_duty & reachable and not is_overdue:
            return on_duty & self.everyone
        # A second person who stands in for the first has nobody after them but everyone.
        was_first = is_overdue and not on_duty & reachable
        if escalation.second in reachable - on_duty and not was_first:
            return (on_duty | {escalation.second}) & self.everyone
        return self.everyone

    def warnings(self) -> list[str]:
        """For every page."""
        if not self.addresses:
            return ["Nobody is told of urgent alerts, since no user has an address."]
        found = []
        if failing := self.failing:
            names = ", ".join(sorted({each.user_name for each in failing}))
            since_s = min(each.failing_since_s or self.now_s for each in failing)
            words = f"Messages to {names} have been failing since {times.clock(since_s)}."
            if len(failing) == len(self.addresses):
                words += " Nobody is being told of urgent alerts."
            found.append(words)
        if lacking := self.on_duty - self.everyone:
            found.append(
                f"On duty, but disabled or with no address: {', '.join(sorted(lacking))}. "
                f"Urgent alerts go to {', '.join(sorted(self.told_after(0)))}."
            )
        return found


@dataclass(frozen=True)
class Stretch:
    """A part of one day of the rota."""

    hours: str
    user_names: list[str]


def week_of(shifts: Sequence[Shift]) -> dict[str, list[Stretch]]:
    """Each day from midnight to midnight, with the hours that nobody has."""
    changes = {0, _DAY_MIN, *(_minute_of(each) for x in shifts for each in (x.start, x.end))}
    week: dict[str, list[Stretch]] = {name: [] for name in DAYS}
    for day, name in enumerate(DAYS):
        parts = [
            (start, end, sorted(_on_rota(shifts, day * _DAY_MIN + start)))
            for start, end in pairwise(sorted(changes))
        ]
        for user_names, alike in groupby(parts, lambda part: part[2]):
            joined = list(alike)
            hours = f"{_clock(joined[0][0])} to {_clock(joined[-1][1])}"
            week[name].append(Stretch(hours, user_names))
    return week


def describe_shift(shift: Shift) -> str:
    days = ", ".join(DAYS[each] for each in shift.days)
    ending = " on the next day" if shift.end <= shift.start else ""
    days = "every day" if len(shift.days) == len(DAYS) else days
    return f"{shift.user_name}, {days}, {shift.start:%H:%M} to {shift.end:%H:%M}{ending}"


def last_time_s(time_of_day: time, now_s: float) -> float:
    """When the clinic's clock last showed that time."""
    today = times.local(now_s).date()
    time_s = datetime.combine(today, time_of_day).timestamp()
    if time_s <= now_s:
        return time_s
    return datetime.combine(today - timedelta(days=1), time_of_day).timestamp()


def elapsed_s(since_s: float, now_s: float) -> float:
    """A time that a wrong clock put in the future counts as long ago, and holds up no message."""
    return math.inf if since_s > now_s + CLOCKS_MAY_DIFFER_S else max(now_s - since_s, 0)


def _on_rota(shifts: Sequence[Shift], minute_of_week: int) -> set[str]:
    found = set()
    for shift in shifts:
        start = _minute_of(shift.start)
        length = (_minute_of(shift.end) - start) % _DAY_MIN or _DAY_MIN
        starts = (day * _DAY_MIN + start for day in shift.days)
        if any((minute_of_week - each) % _WEEK_MIN < length for each in starts):
            found.add(shift.user_name)
    return found


def _minute_of(moment: time | datetime) -> int:
    return 60 * moment.hour + moment.minute


def _clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"
