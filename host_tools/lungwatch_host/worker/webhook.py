"""Sending events to the clinic's webhook, signed as Standard Webhooks prescribes."""

import base64
import hmac
import logging
from contextlib import AbstractContextManager
from pathlib import Path

import httpx

from lungwatch.errors import printable
from lungwatch_host.background import repeating
from lungwatch_host.clinic.alerts.webhook_events import record_attempt
from lungwatch_host.db import webhook_queue
from lungwatch_host.db.database import Database
from lungwatch_host.folder.clock import HostClock
from lungwatch_host.folder.webhook_journal import write_journal

_log = logging.getLogger(__name__)

_IDLE_S, _TIMEOUT_S = 1, 10


def delivering_events(
    database: Database, clock: HostClock, journal_folder: Path | None = None
) -> AbstractContextManager[None]:
    """Sends events in a thread. When none is due, it brings the journal up to date."""
    is_journal_behind = True

    def step() -> bool:
        nonlocal is_journal_behind
        if deliver_next(database, clock.now_s(), clock.is_trusted):
            is_journal_behind = True
            return True
        if journal_folder and is_journal_behind:
            write_journal(database, journal_folder)
            is_journal_behind = False
        return False

    return repeating(step, _IDLE_S)


def deliver_next(database: Database, now_s: float, is_clock_trusted: bool = True) -> bool:
    """Tries to send the event that is due first. Returns whether one was due."""
    with database.reading() as db:
        delivery = webhook_queue.next_due(db, now_s)
        webhook = webhook_queue.webhook_of(db) if delivery else None
    if not (delivery and webhook):
        return False
    if error := _post(webhook, delivery, int(now_s)):
        _log.warning("The webhook did not take an event: %s", error)
    with database.ingesting() as db:
        record_attempt(db, delivery, error, now_s, is_clock_trusted)
    return True


def _post(
    webhook: webhook_queue.Webhook, delivery: webhook_queue.Delivery, now_s: int
) -> str | None:
    """Returns why it failed, if it did."""
    key = base64.b64decode(webhook.secret.removeprefix("whsec_"))
    signature = hmac.digest(key, f"{delivery.id}.{now_s}.".encode() + delivery.event, "sha256")
    headers = {
        "content-type": "application/json",
        "webhook-id": delivery.id,
        "webhook-timestamp": str(now_s),
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }
    try:
        # No proxy can reach this machine's loopback. The response's body is never read.
        with (
            httpx.Client(timeout=_TIMEOUT_S, trust_env=webhook.url.startswith("https")) as client,
            client.stream("POST", webhook.url, content=delivery.event, headers=headers) as response,
        ):
            return None if response.is_success else f"it answered {response.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        return printable(f"{type(error).__name__}: {error}"[:200])
