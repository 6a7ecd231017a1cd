"""The webhook's address, and the events that wait for it or have been sent."""

import base64
import secrets
from dataclasses import dataclass
from urllib.parse import urlsplit

import msgspec
import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.protocol.broker import is_loopback
from lungwatch_host.db import audit
from lungwatch_host.db.bulk import is_postgres
from lungwatch_host.db.tables import alerts, webhook_queue, webhooks


@dataclass(frozen=True)
class Webhook:
    url: str
    secret: str


@dataclass(frozen=True)
class EventData:
    alert: int | None
    patient_id: str | None
    concerns: frozenset[str]


@dataclass(frozen=True)
class Event:
    """The part of an event's body that is read back."""

    type: str
    data: EventData


@dataclass(frozen=True)
class SentEvent:
    type: str
    alert_number: int
    concerns: frozenset[str]
    created_s: float


@dataclass(frozen=True)
class Delivery:
    id: str
    patient_id: str | None
    created_s: float
    event: bytes
    attempts: int
    due_s: float | None  # None once it is delivered or given up
    error: str | None  # of the last attempt
    told_alert: int | None = None  # its alert, if it was sent between a backup and its restore

    @property
    def type(self) -> str:
        return str(msgspec.json.decode(self.event)["type"])


def webhook_of(db: sa.Connection) -> Webhook | None:
    row = db.execute(webhooks.select()).first()
    return Webhook(*row) if row else None


def set_webhook(db: sa.Connection, url: str) -> str:
    """Returns its new secret. The events that wait go to the new address at once."""
    if not _is_safe_url(url):
        raise InputError("a webhook's address starts with https://, or with http:// on loopback")
    secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
    db.execute(webhooks.delete())
    db.execute(webhooks.insert().values(url=url, secret=secret))
    db.execute(webhook_queue.update().where(webhook_queue.c.due_s.is_not(None)).values(due_s=0))
    audit.record_action(db, "set the webhook")
    return secret


def remove_webhook(db: sa.Connection) -> None:
    db.execute(webhooks.delete())
    db.execute(webhook_queue.delete())
    audit.record_action(db, "removed the webhook")


def add_delivery(
    db: sa.Connection, event_id: str, patient_id: str | None, event: bytes, now_s: float
) -> None:
    db.execute(
        webhook_queue.insert().values(
            id=event_id, patient_id=patient_id, created_s=now_s, event=event, attempts=0, due_s=0
        )
    )


def has_delivery(db: sa.Connection, event_id: str) -> bool:
    return db.scalar(sa.select(webhook_queue.c.id).filter_by(id=event_id)) is not None


def next_due(db: sa.Connection, now_s: float) -> Delivery | None:
    query = webhook_queue.select().where(webhook_queue.c.due_s <= now_s)
    row = db.execute(
        query.order_by(webhook_queue.c.due_s, webhook_queue.c.created_s).limit(1)
    ).first()
    return Delivery(*row) if row else None


def add_attempt(
    db: sa.Connection, delivery: Delivery, error: str | None, retry_s: float | None
) -> None:
    chosen = webhook_queue.update().filter_by(id=delivery.id)
    db.execute(chosen.values(attempts=delivery.attempts + 1, due_s=retry_s, error=error))


def delete_finished_before(db: sa.Connection, time_s: float) -> None:
    db.execute(
        webhook_queue.delete().filter_by(due_s=None).where(webhook_queue.c.created_s < time_s)
    )


def newest_deliveries(db: sa.Connection, count: int) -> list[Delivery]:
    query = webhook_queue.select().order_by(webhook_queue.c.created_s.desc()).limit(count)
    return [Delivery(*row) for row in db.execute(query)]


def count_failing(db: sa.Connection) -> int:
    is_failing = webhook_queue.c.due_s.is_not(None) & webhook_queue.c.error.is_not(None)
    return db.execute(sa.select(sa.func.count()).where(is_failing)).scalar_one()


def decode_event(body: bytes) -> Event:
    return msgspec.json.decode(body, type=Event)


def sent_before_restore(db: sa.Connection, patient_id: str | None) -> list[SentEvent]:
    """The patient's events that went out between a backup and its restore, the oldest first."""
    query = webhook_queue.select().where(webhook_queue.c.told_alert.is_not(None))
    sent = []
    for row in db.execute(query.filter_by(patient_id=patient_id).order_by("created_s")):
        event = decode_event(row.event)
        sent.append(SentEvent(event.type, row.told_alert, event.data.concerns, row.created_s))
    return sent


def reserve_alert_numbers(db: sa.Connection) -> None:
    """After a restore, moves PostgreSQL's sequence past the numbers that the receiver knows."""
    if not is_postgres(db):
        return
    if highest := _highest_alert_number(db):
        sequence = sa.func.pg_get_serial_sequence(alerts.name, alerts.c.number.name)
        db.execute(sa.select(sa.func.setval(sequence, highest)))


def unused_alert_number(db: sa.Connection) -> int | None:
    """A number past those that the receiver knows, since SQLite has no sequence to move.

    None where the database's own next number will do.
    """
    if is_postgres(db) or db.scalar(sa.select(sa.func.max(webhook_queue.c.told_alert))) is None:
        return None
    return _highest_alert_number(db) + 1


def _highest_alert_number(db: sa.Connection) -> int:
    columns = (alerts.c.number, webhook_queue.c.told_alert)
    return max(db.scalar(sa.select(sa.func.max(each))) or 0 for each in columns)


def _is_safe_url(url: str) -> bool:
    if not (url.isascii() and url.isprintable()) or " " in url:
        return False
    try:
        parts = urlsplit(url)
        if not parts.hostname or parts.port == 0:
            return False
        return parts.scheme == "https" or (parts.scheme == "http" and is_loopback(parts.hostname))
    except ValueError:
        return False
