"""Times in words, in the clinic's time zone."""

from datetime import UTC, datetime

from lungwatch.presentation.wording import describe_count
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, Interval


def local(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC).astimezone()


def day(time_s: float) -> str:
    return f"{local(time_s):%Y-%m-%d}"


def clock(time_s: float) -> str:
    return f"{local(time_s):%Y-%m-%d %H:%M %Z}"


def describe_interval(taken: Interval) -> str:
    earliest, latest = clock(taken.earliest_s), clock(taken.latest_s)
    if earliest == latest:
        return latest
    return f"about {latest}" if taken.is_dated else f"undated: between {earliest} and {latest}"


def describe_episode(began_s: float, ended_s: float | None) -> str:
    if ended_s is None:
        return f"open since {clock(began_s)}"
    return f"from {clock(began_s)}, ended {clock(ended_s)}"


def describe_age(time_s: float, now_s: float) -> str:
    if time_s > now_s + CLOCKS_MAY_DIFFER_S:
        return "at a time that a wrong clock gave"
    for unit, length_s in (("day", 86400), ("hour", 3600), ("minute", 60)):
        count = int((now_s - time_s) // length_s)
        if count > 0:
            return f"{describe_count(count, unit)} ago"
    return "just now"


def describe_wait(length_s: float | None) -> str:
    if length_s is None:
        return "none"
    return f"{length_s / 60:.0f} min" if length_s < 7200 else f"{length_s / 3600:.1f} h"


def is_stale(taken: Interval, now_s: float) -> bool:
    """Whether a reading may be over two days old, and so says little about today."""
    return now_s - taken.earliest_s > 2 * 86400 or taken.latest_s > now_s + CLOCKS_MAY_DIFFER_S
