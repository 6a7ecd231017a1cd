"""The clinic's time zone."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def in_time_zone(name: str | None) -> Iterator[None]:
    """Makes it the whole process's time zone, so that times, days and birthdays agree."""
    before = os.environ.get("TZ")
    _set_time_zone(name or before)
    try:
        yield
    finally:
        _set_time_zone(before)


def _set_time_zone(name: str | None) -> None:
    if name is None:
        os.environ.pop("TZ", None)
    else:
        os.environ["TZ"] = name
    time.tzset()
