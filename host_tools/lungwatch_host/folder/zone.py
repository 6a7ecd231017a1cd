"""The clinic's time zone. It is the process's own, so that times, days and birthdays agree."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def in_time_zone(name: str | None) -> Iterator[None]:
    before = os.environ.get("TZ")
    _set(name or before)
    try:
        yield
    finally:
        _set(before)


def _set(name: str | None) -> None:
    if name is None:
        os.environ.pop("TZ", None)
    else:
        os.environ["TZ"] = name
    time.tzset()
