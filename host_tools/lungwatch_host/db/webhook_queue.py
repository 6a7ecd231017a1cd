"""The webhook, and the events that wait for it. They are queued with the alert itself."""

import base64
import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import urlsplit

import msgspec
import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.protocol.broker import is_loopback
from lungwatch_host.db.tables import deliveries, webhooks
from lungwatch_host.db.told_events import EventData, still_to_tell

_WAITS_S = (5, 30, 120, 600, 1800, 3600)  # the last repeats
GIVEN_UP_AFTER_S, _KEPT_S = 3 * 86400, 30 * 86400


@dataclass(frozen=True)
class Webhook:
    url: str
    secret: str


@dataclass(frozen=True)
class Delivery:
    id: str
    patient_id: str | None
    created_s: float
    event: bytes
    attempts: int
    due_s: float | None
    error: str | None
    told_alert: int | None = None

    @property
    def type(self) -> str:
        return str(msgspec.json.decode(self.event)["type"])


def webhook_of(db: sa.Connection) -> Webhook | None:
    row = db.execute(webhooks.select()).first()
    return Webhook(*row) if row else None


def set_webhook(db: sa.Connection, url: str) -> str:
    """Returns its new secret. What waits goes to the new address."""
    try:
        parts = urlsplit(url)
        is_private = parts.scheme == "http" and is_loopback(parts.hostname or "")
        is_good = parts.hostname and parts.port != 0 and (parts.scheme == "https" or is_private)
    except ValueError:
        is_good = False
    if not (is_good and url.isascii() and url.isprintable() and " " not in url):
        raise InputError("a webhook's address starts with https://, or with http:// on loopback")
    secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
    db.execute(webhooks.delete())
    db.execute(webhooks.insert().values(url=url, secret=secret))
    db.execute(deliveries.update().where(deliveries.c.due_s.is_not(None)).values(due_s=0))
    return secret


def remove_webhook(db: sa.Connection) -> None:
    db.execute(webhooks.delete())
    db.execute(deliveries.delete())


def announce(
    db: sa.Connection,
    kind: str,
    now_s: float,
    patient_id: str | None = None,
    alert_number: int | None = None,
    concerns: Sequence[str] = (),
    as_of_s: float | None = None,
) -> None:
    """It holds nothing that anyone typed.

    `as_of_s` is the time of the last reading behind it, by which a repeat after a restore is known.
    """
    if webhook_of(db) is None:
        return
    news = still_to_tell(
        db, kind, EventData(alert_number, patient_id, frozenset(concerns)), as_of_s
    )
    if news is None:
        return
    data = {"alert": alert_number, "patient_id": patient_id, "concerns": concerns}
    event = {"type": news, "timestamp": datetime.fromtimestamp(now_s, UTC), "data": data}
    id_ = _new_id(db, None if as_of_s is None else [news, patient_id, concerns, float(as_of_s)])
    row = {"id": id_, "event": msgspec.json.encode(event), "attempts": 0}
    db.execute(deliveries.insert().values(patient_id=patient_id, created_s=now_s, due_s=0, **row))


def _new_id(db: sa.Connection, cause: list[object] | None) -> str:
    """The same for the same cause, so that a receiver knows a repeat from a new folder."""
    if cause:
        id_ = f"msg_{hashlib.sha256(msgspec.json.encode(cause)).hexdigest()[:32]}"
        if db.scalar(sa.select(deliveries.c.id).filter_by(id=id_)) is None:
            return id_
    return f"msg_{secrets.token_hex(16)}"


def next_due(db: sa.Connection, now_s: float) -> Delivery | None:
    query = deliveries.select().where(deliveries.c.due_s <= now_s)
    row = db.execute(query.order_by(deliveries.c.due_s, deliveries.c.created_s).limit(1)).first()
    return Delivery(*row) if row else None


def note_attempt(
    db: sa.Connection, delivery: Delivery, error: str | None, now_s: float, is_clock_trusted: bool
) -> None:
    is_too_old = is_clock_trusted and now_s - delivery.created_s >= GIVEN_UP_AFTER_S
    goes_on = error and not is_too_old
    due_s = now_s + _WAITS_S[min(delivery.attempts, len(_WAITS_S) - 1)] if goes_on else None
    chosen = deliveries.update().filter_by(id=delivery.id)
    db.execute(chosen.values(attempts=delivery.attempts + 1, due_s=due_s, error=error))
    if is_clock_trusted:
        is_old = deliveries.c.created_s < now_s - _KEPT_S
        db.execute(deliveries.delete().filter_by(due_s=None).where(is_old))


def newest_deliveries(db: sa.Connection, count: int) -> list[Delivery]:
    query = deliveries.select().order_by(deliveries.c.created_s.desc()).limit(count)
    return [Delivery(*row) for row in db.execute(query)]


def count_failing(db: sa.Connection) -> int:
    is_failing = deliveries.c.due_s.is_not(None) & deliveries.c.error.is_not(None)
    return db.execute(sa.select(sa.func.count()).where(is_failing)).scalar_one()
