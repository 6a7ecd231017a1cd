"""One person's recordings in the order of time: what a trend's table and chart both show."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, time
from pathlib import PurePath

from lungwatch.analysis.report import Report
from lungwatch.files.sound.dates import RecordingDate

_NOON = 12.0
# Only for the order within a day, where names such as "evening" would sort before "morning".
_HOUR_OF_WORD = {"morning": 8, "am": 8, "afternoon": 15, "pm": 18, "evening": 19, "bedtime": 21}


@dataclass(frozen=True)
class TrendEntry:
    """One file. It has a report, or else the `error` that says why it could not be read."""

    file: str
    when: RecordingDate
    report: Report | None = None
    error: str | None = None
    in_baseline: bool | None = False  # None where it may be, and that cannot be told

    @property
    def is_judged(self) -> bool:
        return self.report is not None and self.report.quality.usable

    @property
    def hour(self) -> float:
        """Of the day. With no time, it is only a place among that day's other recordings."""
        if self.when.time_of_day is not None:
            return _in_hours(self.when.time_of_day)
        words = re.findall(r"[a-z]+", PurePath(self.file).stem.lower())
        return next((_HOUR_OF_WORD[each] for each in words if each in _HOUR_OF_WORD), _NOON)


def in_time_order(entries: Iterable[TrendEntry]) -> tuple[TrendEntry, ...]:
    """The undated come last, in the order of their names."""
    listed = list(entries)
    days_with_untimed = {each.when.day for each in listed if each.when.unix_time_s is None}

    def place(entry: TrendEntry) -> tuple[date, float, list[str]]:
        when = entry.when
        # So that "take 2" comes before "take 10".
        name = [x.zfill(20) if x.isdecimal() else x for x in re.split(r"(\d+)", entry.file.lower())]
        if when.day is None:
            return date.max, 0, name
        if when.day in days_with_untimed or when.unix_time_s is None:
            return when.day, entry.hour, name
        return when.day, when.unix_time_s, name

    return tuple(sorted(listed, key=place))


def coughs_in(report: Report) -> int | None:
    """In a recording that is not usable, none heard does not show that there were none."""
    return report.coughs if report.coughs or report.quality.usable else None


def _in_hours(clock: time) -> float:
    return clock.hour + clock.minute / 60 + clock.second / 3600
