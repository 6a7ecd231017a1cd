"""The disk, the clock, the temperature and the supply."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from lungwatch.errors import InputError
from lungwatch_device.cli.doctor.check import Check
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.service import board
from lungwatch_device.service.clock import Clock
from lungwatch_device.storage import recovery
from lungwatch_device.storage.outbox import OUTBOX
from lungwatch_device.storage.space import LEAST_FREE_BYTES

_HOT_C = 80  # where a Pi begins to slow itself


def checks(config: DeviceConfig) -> Iterator[Check]:
    yield _disk(config.state_folder)
    yield from _outbox(config.state_folder / OUTBOX)
    for path in recovery.damaged_copies(config.state_folder / OUTBOX):
        words = f"{path} was damaged and set aside; move it off the device, and replace the card"
        yield Check("outbox", "warning", words)
    yield _clock(config)
    yield _temperature()
    yield _supply()


def _disk(folder: Path) -> Check:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        free_bytes = shutil.disk_usage(folder).free
    except OSError as error:
        remedy = "run as the service's user; if the card has turned read-only, replace it"
        return Check("disk", "FAULT", f"{folder} cannot be written ({error.strerror}); {remedy}")
    free = f"{free_bytes >> 20} MB free"
    if free_bytes < LEAST_FREE_BYTES:
        return Check(
            "disk", "FAULT", f"{free}, so no audio is kept, nor features; delete other files"
        )
    return Check("disk", "ok", free)


def _outbox(path: Path) -> Iterator[Check]:
    try:
        if path.exists() and not recovery.is_intact(path):
            words = "it is damaged; the service will set it aside and rescue what it can"
            yield Check("outbox", "warning", words)
    except (InputError, OSError, sqlite3.Error) as error:
        yield Check("outbox", "FAULT", f"{path} cannot be opened: {error}")


def _clock(config: DeviceConfig) -> Check:
    now = f"{datetime.now(UTC).astimezone():%Y-%m-%d %H:%M %Z}"
    if Clock(always_trusted=False).now().clock_trusted:
        return Check("clock", "ok", f"{now}, from a time server")
    if config.trust_clock:
        return Check("clock", "unknown", f"{now}, believed because of `trust_clock`")
    if config.standalone:
        words = "so only the time that the device is on counts towards a baseline; leave it on"
        return Check("clock", "warning", f"{now}, which no time server has set, {words}")
    return Check(
        "clock",
        "warning",
        f"{now}, which no time server has set, so readings may be undated; "
        "run `timedatectl set-ntp true`, and let UDP port 123 out",
    )


def _temperature() -> Check:
    if (celsius := board.temperature_c()) is None:
        return Check("temperature", "unknown", "this computer does not report it")
    if celsius >= _HOT_C:
        return Check("temperature", "warning", f"{celsius:.0f} C; uncover it, and keep it in shade")
    return Check("temperature", "ok", f"{celsius:.0f} C")


def _supply() -> Check:
    if (is_low := board.is_under_voltage()) is None:
        return Check("supply", "unknown", "this computer does not report it")
    if is_low:
        return Check("supply", "FAULT", "the voltage is too low; use the Pi's own power supply")
    return Check("supply", "ok", "the voltage is high enough")
