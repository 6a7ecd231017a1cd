"""The heartbeat to an outside monitor, which raises the alarm when the beats stop."""

import logging
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace

import httpx

from lungwatch_host.background import repeating
from lungwatch_host.clinic.notifications.channels import describe_failure
from lungwatch_host.clinic.notifications.duty import Staff
from lungwatch_host.db import clinic_settings
from lungwatch_host.db.clinic_settings import HEARTBEAT
from lungwatch_host.folder.clinic import Clinic

_log = logging.getLogger(__name__)

_EVERY_S, _IDLE_S, _TIMEOUT_S = 60, 5, 15

Checks = Callable[[], Mapping[str, bool]]


def beating(clinic: Clinic, checks: Checks) -> AbstractContextManager[None]:
    due_s = time.monotonic() + _IDLE_S  # the worker has yet to reach the broker

    def step() -> None:
        nonlocal due_s
        if time.monotonic() >= due_s and beat(clinic, checks):
            due_s = time.monotonic() + _EVERY_S

    return repeating(step, _IDLE_S)


def beat(clinic: Clinic, checks: Checks) -> bool:
    """Sends one only if a reading could be taken in now, and someone be told of its alert.

    Returns False if there is no monitor.
    """
    now_s = clinic.clock.now_s()
    with clinic.database.reading() as db:
        before = clinic_settings.load(db, HEARTBEAT)
        if before is None:
            return False
        is_anyone_reachable = bool(Staff.load(db, now_s).reachable)
    if failing := [part for part, is_working in checks().items() if not is_working]:
        error: str | None = f"it is held back, since this is failing: {', '.join(failing)}"
    elif not is_anyone_reachable:
        error = "it is held back, since nobody can be told of an alert"
    else:
        error = _get(before.url)
    if error and error != before.error:
        _log.error("The heartbeat has stopped: %s", error)
    after = replace(before, error=error, sent_s=before.sent_s if error else now_s)
    with clinic.database.ingesting() as db:
        if clinic_settings.load(db, HEARTBEAT) == before:
            clinic_settings.save(db, HEARTBEAT, after)
    return True


def _get(url: str) -> str | None:
    """Returns why it failed, if it did, without quoting the address."""
    try:
        # No proxy can reach this machine's loopback.
        with httpx.stream(
            "GET",
            url,
            timeout=_TIMEOUT_S,
            verify=ssl.create_default_context(),
            trust_env=url.startswith("https"),
        ) as response:
            return None if response.is_success else f"the monitor answered {response.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        return describe_failure(str(error))
