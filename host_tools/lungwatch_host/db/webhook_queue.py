"""The webhook's address, and the events that wait for it or have been sent."""

import base64
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import urlsplit

import msgspec
import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.protocol.broker import is_loopback
from lungwatch_host.db import audit
from lungwatch_host.db.bulk import among, is_postgres
from lungwatch_host.db.clinic_settings import WEBHOOK, note_credential_change
from lungwatch_host.db.tables import alerts, webhook_queue, webhooks

_IS_TEST = webhook_queue.c.test_url.is_not(None)
_HAS_FAILED = webhook_queue.c.error.is_not(None) & ~_IS_TEST
_IS_WAITING = webhook_queue.c.due_s.is_not(None) & ~_IS_TEST
_IS_GIVEN_UP = webhook_queue.c.due_s.is_(None) & _HAS_FAILED


@dataclass(frozen=True)
class Webhook:
    url: str
    secret: str
    gone_s: float | None  # when it answered 410
    busy_until_s: float | None  # by its Retry-After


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
    resent_s: float | None = None
    test_url: str | None = None

    @property
    def type(self) -> str:
        return str(msgspec.json.decode(self.event)["type"])


def webhook_of(db: sa.Connection) -> Webhook | None:
    row = db.execute(webhooks.select()).first()
    return Webhook(*row) if row else None


def set_webhook(db: sa.Connection, url: str) -> str | None:
    """Returns the secret of a first one. The events that wait go to the address at once."""
    check_url(url)
    audit.record_action(db, "set the webhook")
    note_credential_change(db, WEBHOOK)
    db.execute(webhook_queue.update().where(_IS_WAITING).values(due_s=0))
    if db.execute(webhooks.update().values(url=url, gone_s=None, busy_until_s=None)).rowcount:
        return None
    secret = _new_secret()
    db.execute(webhooks.insert().values(url=url, secret=secret))
    return secret


def replace_secret(db: sa.Connection) -> str:
    secret = _new_secret()
    db.execute(webhooks.update().values(secret=secret))
    audit.record_action(db, "replaced the webhook's secret")
    note_credential_change(db, WEBHOOK)
    return secret


def check_url(url: str) -> None:
    if not _is_safe_url(url):
        raise InputError("a webhook's address starts with https://, or with http:// on loopback")


def set_gone(db: sa.Connection, now_s: float) -> None:
    if db.execute(webhooks.update().filter_by(gone_s=None).values(gone_s=now_s)).rowcount:
        audit.record_action(db, "stopped the webhook, which answered 410")


def set_busy_until(db: sa.Connection, time_s: float) -> None:
    db.execute(webhooks.update().values(busy_until_s=time_s))


def remove_webhook(db: sa.Connection) -> None:
    db.execute(webhooks.delete())
    db.execute(webhook_queue.delete())
    audit.record_action(db, "removed the webhook")
    note_credential_change(db, WEBHOOK)


def add_delivery(
    db: sa.Connection,
    event_id: str,
    patient_id: str | None,
    event: bytes,
    now_s: float,
    test_url: str | None = None,
) -> None:
    row = {"patient_id": patient_id, "created_s": now_s, "event": event, "test_url": test_url}
    db.execute(webhook_queue.insert().values(id=event_id, attempts=0, due_s=0, **row))


def has_delivery(db: sa.Connection, event_id: str) -> bool:
    return db.scalar(sa.select(webhook_queue.c.id).filter_by(id=event_id)) is not None


def next_due(
    db: sa.Connection, now_s: float, in_flight: Collection[Delivery], only_tests: bool
) -> Delivery | None:
    """An event does not overtake one of the same patient that is in flight."""
    query = webhook_queue.select().where(
        webhook_queue.c.due_s <= now_s,
        webhook_queue.c.id.not_in([each.id for each in in_flight]),
        sa.func.coalesce(webhook_queue.c.patient_id, "").not_in(
            [each.patient_id for each in in_flight if each.patient_id]
        ),
        _IS_TEST if only_tests else sa.true(),
    )
    row = db.execute(
        query.order_by(webhook_queue.c.due_s, webhook_queue.c.created_s).limit(1)
    ).first()
    return Delivery(*row) if row else None


def add_attempt(
    db: sa.Connection, delivery: Delivery, error: str | None, retry_s: float | None
) -> None:
    chosen = webhook_queue.update().filter_by(id=delivery.id)
    db.execute(chosen.values(attempts=delivery.attempts + 1, due_s=retry_s, error=error))


def give_up_waiting(db: sa.Connection, error: str) -> None:
    db.execute(webhook_queue.update().where(_IS_WAITING).values(due_s=None, error=error))


def given_up(db: sa.Connection, count: int) -> list[Delivery]:
    """The oldest first."""
    query = webhook_queue.select().where(_IS_GIVEN_UP).order_by("created_s", "id").limit(count)
    return [Delivery(*row) for row in db.execute(query)]


def send_again(db: sa.Connection, ids: Collection[str], now_s: float) -> None:
    again = webhook_queue.update().values(due_s=0, attempts=0, error=None, resent_s=now_s)
    db.execute(again.where(_all_given_up(db, ids)))
    audit.record_action(db, f"sent {len(ids)} event(s) to the webhook again")


def discard(db: sa.Connection, ids: Collection[str]) -> None:
    db.execute(webhook_queue.delete().where(_all_given_up(db, ids)))
    audit.record_action(db, f"discarded {len(ids)} of the webhook's event(s)")


def delete_finished_before(db: sa.Connection, time_s: float) -> None:
    """One that was given up stays until a person has decided on it."""
    is_old = sa.func.coalesce(webhook_queue.c.resent_s, webhook_queue.c.created_s) < time_s
    db.execute(webhook_queue.delete().filter_by(due_s=None).where(is_old, ~_HAS_FAILED))


def newest_deliveries(db: sa.Connection, count: int) -> list[Delivery]:
    query = webhook_queue.select().order_by(webhook_queue.c.created_s.desc()).limit(count)
    return [Delivery(*row) for row in db.execute(query)]


def count_failing(db: sa.Connection) -> int:
    return db.execute(sa.select(sa.func.count()).where(_IS_WAITING, _HAS_FAILED)).scalar_one()


def count_given_up(db: sa.Connection) -> int:
    return db.execute(sa.select(sa.func.count()).where(_IS_GIVEN_UP)).scalar_one()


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


def _all_given_up(db: sa.Connection, ids: Collection[str]) -> sa.ColumnElement[bool]:
    """Raises unless they all still are."""
    chosen = _IS_GIVEN_UP & among(db, webhook_queue.c.id, [printable(each) for each in ids])
    if db.scalar(sa.select(sa.func.count()).where(chosen)) != len(ids):
        raise InputError("someone has just sent some of those events again, or discarded them")
    return chosen


def _new_secret() -> str:
    return f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"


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
