"""Whether the host's clock can be trusted, and what time it is when it cannot.

The clock is trusted for as long as it runs on from the last time that was trusted. After a jump,
or a long time switched off, it is in doubt until devices or a person vouch for it.
"""

import logging
import statistics
import threading
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S

_log = logging.getLogger(__name__)

_FILE = "clock.json"
_MAX_REBOOT_S = 3600
# A message may have waited at the broker, so devices overrule a steady clock only by this much.
_MAX_MESSAGE_DELAY_S = 3600
_SAVED_EVERY_S = 60
_MAX_DEVICE_CLOCKS, _DEVICE_CLOCK_LIFETIME_S = 25, 86400
_LONE_DEVICE_WAITS_S = 30  # for others to contradict it
_BOOT_ID, _UPTIME = Path("/proc/sys/kernel/random/boot_id"), Path("/proc/uptime")


@dataclass(frozen=True)
class _TrustedTime:
    unix_time_s: float
    boot_id: str | None = None  # None if it was taken from the database
    uptime_s: float = 0
    is_confirmed: bool = False  # by a person, since the last jump


_RECORD = Format("clock", 1, _TrustedTime)


@dataclass(frozen=True)
class _DeviceClock:
    booted_s: float  # when this machine booted, by that device's clock
    heard_at_uptime_s: float


@dataclass(frozen=True)
class _Estimate:
    now_s: float
    doubt: str | None = None  # why the clock is not trusted


class HostClock:
    """Clocks are compared by the boot time that each implies, which only a jump changes."""

    def __init__(self, folder: Path) -> None:
        self._path, self._lock = folder / _FILE, threading.Lock()
        self._boot_id, self._opened_at_uptime_s = _boot_id(), _uptime_s()
        self._trusted: _TrustedTime | None = None
        self._on_disk: _TrustedTime | None = None
        self._device_clocks: dict[str, _DeviceClock] = {}
        self._first_device_at_uptime_s = 0.0

    @property
    def is_trusted(self) -> bool:
        """While it is not, nothing may be deleted, renewed or found overdue by the time alone."""
        return self.doubt is None

    @property
    def doubt(self) -> str | None:
        """Why it is not trusted."""
        return self._estimate().doubt

    def now_s(self) -> float:
        """The clock's time, unless that is known to be wrong and a better one is known."""
        return self._estimate().now_s

    def start_record(self) -> None:
        """A new clinic has nothing to compare the clock with, and takes it as it is."""
        with self._lock:
            self._write(_TrustedTime(time.time(), self._boot_id, _uptime_s()))

    def resume_from(self, last_stored_s: float | None) -> None:
        """An upgraded or restored clinic has no record, and goes by the last time it stored."""
        with self._lock:
            self._read()
            if self._trusted is None and last_stored_s is not None:
                self._trusted = _TrustedTime(last_stored_s)

    def note_device_times(self, times_s: Mapping[str, float]) -> None:
        """What devices with trusted clocks have just said the time is, by device."""
        with self._lock:
            uptime_s = _uptime_s()
            if not self._device_clocks:
                self._first_device_at_uptime_s = uptime_s
            for device_id, time_s in times_s.items():
                self._device_clocks.pop(device_id, None)
                self._device_clocks[device_id] = _DeviceClock(time_s - uptime_s, uptime_s)
            self._device_clocks = dict(list(self._device_clocks.items())[-_MAX_DEVICE_CLOCKS:])

    def confirm(self) -> None:
        """A person says that it is right. A running host learns of it from the record."""
        with self._lock:
            self._write(_TrustedTime(time.time(), self._boot_id, _uptime_s(), is_confirmed=True))

    def _estimate(self) -> _Estimate:
        with self._lock:
            self._read()
            now_s, uptime_s = time.time(), _uptime_s()
            last = self._trusted or _TrustedTime(now_s)
            if self._is_steady(last, now_s - uptime_s):
                estimate = self._estimate_when_steady(last, now_s, uptime_s)
                is_due = last.boot_id != self._boot_id or uptime_s - last.uptime_s >= _SAVED_EVERY_S
                if is_due and not estimate.doubt:
                    self._trust(_TrustedTime(now_s, self._boot_id, uptime_s, last.is_confirmed))
            else:
                estimate = self._estimate_after_jump(last, now_s, uptime_s)
                if not estimate.doubt:
                    self._trust(_TrustedTime(now_s, self._boot_id, uptime_s))
            return estimate

    def _is_steady(self, last: _TrustedTime, booted_s: float) -> bool:
        """Whether the clock has run on from the last trusted time, with no jump."""
        gained_s = booted_s - self._boot_time_from(last)
        max_gain_s = CLOCKS_MAY_DIFFER_S if last.boot_id == self._boot_id else _MAX_REBOOT_S
        return -CLOCKS_MAY_DIFFER_S <= gained_s <= max_gain_s

    def _boot_time_from(self, last: _TrustedTime) -> float:
        """After a restart it is the earliest possible, since nothing counts the time spent off."""
        is_this_boot = last.boot_id == self._boot_id
        return last.unix_time_s - (last.uptime_s if is_this_boot else self._opened_at_uptime_s)

    def _estimate_when_steady(self, last: _TrustedTime, now_s: float, uptime_s: float) -> _Estimate:
        devices_s, count = self._majority_time(uptime_s)
        if count > 1 and abs(now_s - devices_s) > _MAX_MESSAGE_DELAY_S and not last.is_confirmed:
            return _Estimate(
                devices_s, f"it is {_describe_offset(now_s, devices_s)} the devices' clocks"
            )
        return _Estimate(now_s)

    def _estimate_after_jump(self, last: _TrustedTime, now_s: float, uptime_s: float) -> _Estimate:
        devices_s, count = self._majority_time(uptime_s)
        has_waited = uptime_s - self._first_device_at_uptime_s >= _LONE_DEVICE_WAITS_S
        is_agreed = count > 0 and abs(now_s - devices_s) <= CLOCKS_MAY_DIFFER_S
        if is_agreed and (count > 1 or has_waited):
            return _Estimate(now_s)
        if count > 1:
            return _Estimate(
                devices_s, f"it is {_describe_offset(now_s, devices_s)} the devices' clocks"
            )
        counted_s = self._boot_time_from(last) + uptime_s
        doubt = f"it is {_describe_offset(now_s, counted_s)} the last time that was trusted"
        if is_agreed:
            return _Estimate(now_s, doubt)
        if count and counted_s - CLOCKS_MAY_DIFFER_S <= devices_s <= now_s:
            return _Estimate(devices_s, doubt)
        # Time spent switched off can explain a clock that is ahead, and never one that is behind.
        is_behind = last.boot_id is not None and now_s < counted_s
        is_wrong = last.boot_id == self._boot_id or is_behind
        return _Estimate(counted_s if is_wrong else now_s, doubt)

    def _majority_time(self, uptime_s: float) -> tuple[float, int]:
        """The devices' median time, and how many agree with it: 0 unless they are a majority."""
        times_s = [
            each.booted_s + uptime_s
            for each in self._device_clocks.values()
            if uptime_s - each.heard_at_uptime_s <= _DEVICE_CLOCK_LIFETIME_S
        ]
        median_s = statistics.median_low(times_s) if times_s else 0
        count = sum(abs(each - median_s) <= CLOCKS_MAY_DIFFER_S for each in times_s)
        return median_s, count if 2 * count > len(times_s) else 0

    def _read(self) -> None:
        """Another worker, or `lungwatch clock --confirm`, may have written it."""
        with suppress(InputError):
            found = _RECORD.read(self._path)
            if found != self._on_disk:
                self._trusted = self._on_disk = found

    def _trust(self, moment: _TrustedTime) -> None:
        self._trusted = moment
        try:
            self._write(moment)
        except InputError as error:
            _log.warning("The time could not be noted: %s", error)

    def _write(self, moment: _TrustedTime) -> None:
        _RECORD.write(self._path, moment)
        self._trusted = self._on_disk = moment


def _describe_offset(time_s: float, other_s: float) -> str:
    apart_s = abs(time_s - other_s)
    side = "ahead of" if time_s > other_s else "behind"
    for unit, length_s in (("days", 86400), ("hours", 3600)):
        if apart_s >= 2 * length_s:
            return f"{apart_s / length_s:.0f} {unit} {side}"
    return f"{apart_s / 60:.0f} minutes {side}"


def _boot_id() -> str:
    """Where the system does not say, each start counts as a restart of the machine."""
    with suppress(OSError):
        if _UPTIME.exists():
            return _BOOT_ID.read_text().strip()
    return str(uuid.uuid4())


def _uptime_s() -> float:
    """The kernel's own count: it runs through a suspension, and no process can shift it."""
    try:
        return float(_UPTIME.read_text().split()[0])
    except FileNotFoundError:
        return time.monotonic()
