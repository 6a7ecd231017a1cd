"""The time, and whether it can be believed."""

import ctypes
import time
import uuid
from functools import cache
from pathlib import Path

from lungwatch.protocol.messages import Moment

_TIME_ERROR = 5
# Larger than struct timex on every Linux. All zero, it asks without setting anything.
_TIMEX_BYTES = 512
# Unlike CLOCK_MONOTONIC, this one counts through a suspension.
_SINCE_BOOT = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return str(uuid.uuid4())


class Clock:
    def __init__(self, always_trusted: bool) -> None:
        self._always_trusted = always_trusted
        self._adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
        self._boot_id = _boot_id()

    def now(self) -> Moment:
        trusted = self._always_trusted or self._is_synchronised()
        since_boot_s = round(time.clock_gettime(_SINCE_BOOT), 3)
        return Moment(self._boot_id, since_boot_s, round(time.time(), 3), trusted)

    def _is_synchronised(self) -> bool:
        """Whether the kernel says that a time server has set the clock."""
        if self._adjtimex is None:
            return False
        return bool(0 <= self._adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) < _TIME_ERROR)
