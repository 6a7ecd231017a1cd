"""Times as the phone's owner knows them, and the hours when someone at the clinic watches."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import groupby
from zoneinfo import ZoneInfo

from lungwatch.protocol.care_plan import CarePlan, WatchedPeriod
from lungwatch.protocol.messages import Moment
from lungwatch_device.language import _

_PLAUSIBLE_S = range(1_600_000_000, 7_000_000_000)


class PageClock:
    """The device's time if that is trusted, and else the phone's. With neither, `now` is None."""

    def __init__(self, device: Moment, phone_time: str = "", phone_zone: str = "") -> None:
        self._device, self._zone = device, _zone_named(phone_zone)
        self.now = self.date_of(device.unix_time_s) if device.clock_trusted else None
        if self.now is None:
            with suppress(ValueError):
                self.now = self.date_of(int(phone_time))

    def date_of(self, unix_time_s: float) -> datetime | None:
        if int(unix_time_s) not in _PLAUSIBLE_S:
            return None
        return datetime.fromtimestamp(unix_time_s, UTC).astimezone(self._zone)

    def time_of(self, moment: Moment) -> datetime | None:
        if moment.clock_trusted:
            return self.date_of(moment.unix_time_s)
        if self.now and moment.boot_id == self._device.boot_id:
            age_s = self._device.monotonic_s - moment.monotonic_s
            return self.date_of(self.now.timestamp() - age_s)
        return None

    def when(self, moment: Moment) -> str:
        return self.in_words(self.time_of(moment))

    def in_words(self, date: datetime | None) -> str:
        if date is None:
            return _("Date unknown")
        if self.now and date.date() == self.now.date():
            return _("Today {time:%H:%M}", time=date)
        if self.now and date.date() == self.now.date() - timedelta(days=1):
            return _("Yesterday {time:%H:%M}", time=date)
        return in_full(date)


def in_full(date: datetime | None) -> str:
    return _("{time:%Y-%m-%d %H:%M}", time=date) if date else _("Date unknown")


def is_watched(plan: CarePlan, now: datetime | None) -> bool | None:
    """None if that cannot be known."""
    if now is None or not plan.watched:
        return None
    if plan.time_zone:
        if (zone := _zone_named(plan.time_zone)) is None:
            return None
        now = now.astimezone(zone)
    return any(_holds(each, now.weekday(), 60 * now.hour + now.minute) for each in plan.watched)


def watched_hours(plan: CarePlan) -> list[str]:
    return [
        _(
            "{days}, {start} to {end}",
            days=_days(each.weekdays),
            start=_time_of_day(each.start_minute),
            end=_time_of_day(each.end_minute),
        )
        for each in plan.watched
        if each.weekdays
    ]


def _holds(period: WatchedPeriod, weekday: int, minute: int) -> bool:
    is_today = weekday in period.weekdays and minute >= period.start_minute
    if period.start_minute <= period.end_minute:
        return is_today and minute < period.end_minute
    return is_today or ((weekday - 1) % 7 in period.weekdays and minute < period.end_minute)


def _days(weekdays: tuple[int, ...]) -> str:
    names = _("Monday"), _("Tuesday"), _("Wednesday"), _("Thursday"), _("Friday")
    week = (*names, _("Saturday"), _("Sunday"))
    runs = []
    for is_included, days in groupby(range(7), weekdays.__contains__):
        run = [week[each] for each in days]
        if is_included:
            runs += [_("{first} to {last}", first=run[0], last=run[-1])] if len(run) > 2 else run
    return ", ".join(runs)


def _time_of_day(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def _zone_named(name: str) -> tzinfo | None:
    """None stands for the device's own."""
    with suppress(ValueError, LookupError, OSError):
        return ZoneInfo(name) if name else None
    return None
