"""The limits that hold for one patient: a clinician's, or else those of their age."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

from lungwatch.triage.limits import Limits, limits_for_age


@dataclass(frozen=True)
class OwnLimits:
    """Those that a clinician set. Where one is None, that of the patient's age holds."""

    slow_per_min: int | None = None
    fast_per_min: int | None = None
    wheeze_percent: int | None = None
    slow_pulse_per_min: int | None = None
    fast_pulse_per_min: int | None = None

    def over(self, of_age: Limits) -> Limits:
        return Limits(
            self.slow_per_min or of_age.slow_per_min,
            self.fast_per_min or of_age.fast_per_min,
            self.wheeze_percent or of_age.wheeze_percent,
            self.slow_pulse_per_min or of_age.slow_pulse_per_min,
            self.fast_pulse_per_min or of_age.fast_pulse_per_min,
        )


def limits_at(time_s: float, born: date | None, own: OwnLimits) -> Limits:
    return own.over(limits_for_age(age_years(born, time_s)))


def age_years(born: date | None, time_s: float) -> float | None:
    """In whole months by the calendar, so that an age changes on the birthday."""
    if born is None:
        return None
    day = datetime.fromtimestamp(time_s, UTC).astimezone()
    months = 12 * (day.year - born.year) + day.month - born.month
    if day.day < born.day:
        months -= 1
    return max(months, 0) / 12
