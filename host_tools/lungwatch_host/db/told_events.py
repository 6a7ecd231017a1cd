"""What the webhook was told between a backup and its restore, so that it is not told again.

Devices then send their readings again, and the rule raises the same alerts a second time.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import msgspec
import sqlalchemy as sa

from lungwatch_host.db.bulk import is_postgres
from lungwatch_host.db.tables import alerts, deliveries

RAISED, WORSENED, ENDED, CLOSED = "alert.raised", "alert.worsened", "alert.ended", "alert.closed"
# A concern this long after the last word on an alert is another illness.
_SAME_ALERT_WITHIN_S = 7 * 86400


@dataclass(frozen=True)
class EventData:
    alert: int | None
    patient_id: str | None
    concerns: frozenset[str]


@dataclass(frozen=True)
class Event:
    type: str
    data: EventData


@dataclass(frozen=True)
class _Told:
    type: str
    alert: int
    concerns: frozenset[str]
    created_s: float


def event_in(body: bytes) -> Event:
    return msgspec.json.decode(body, type=Event)


def still_to_tell(
    db: sa.Connection, kind: str, data: EventData, as_of_s: float | None
) -> str | None:
    """The type of event that is news to the receiver, if any is. In doubt it is told."""
    told = _told_of(db, data.patient_id)
    since = [each for each in told if as_of_s is not None and each.created_s >= as_of_s]
    if kind == ENDED:
        has_ended = any(x.alert == data.alert and x.type in (ENDED, CLOSED) for x in since)
        return None if has_ended else kind
    if kind not in (RAISED, WORSENED):
        return kind
    was_raised = any(x.alert == data.alert and x.type == RAISED for x in told)
    if kind == RAISED and not was_raised:
        return kind
    for each in since:
        # That this very alert was raised does not say that it got worse.
        is_only_raised = kind == WORSENED and (each.type, each.alert) == (RAISED, data.alert)
        if (
            each.type in (RAISED, WORSENED)
            and not is_only_raised
            and data.concerns <= each.concerns
        ):
            return None
    return WORSENED


def number_for_alert(
    db: sa.Connection, patient_id: str, concerns: Collection[str], as_of_s: float
) -> int | None:
    """The number by which the receiver knows this alert, or one that it knows no other by.

    None leaves the choice to the database.
    """
    told = _told_of(db, patient_id)
    for number in dict.fromkeys(each.alert for each in told if each.type == RAISED):
        is_taken = db.scalar(sa.select(alerts.c.number).filter_by(number=number)) is not None
        if not is_taken and _covers([x for x in told if x.alert == number], concerns, as_of_s):
            return number
    if is_postgres(db) or db.scalar(sa.select(sa.func.max(deliveries.c.told_alert))) is None:
        return None
    return _highest_number(db) + 1


def reserve_numbers(db: sa.Connection) -> None:
    """SQLite has no sequence to move, so there `number_for_alert` steps over them."""
    if is_postgres(db) and (highest := _highest_number(db)):
        sequence = sa.func.pg_get_serial_sequence(alerts.name, alerts.c.number.name)
        db.execute(sa.select(sa.func.setval(sequence, highest)))


def _covers(events: Sequence[_Told], concerns: Collection[str], as_of_s: float) -> bool:
    has_ended = any(each.type in (ENDED, CLOSED) for each in events)
    until_s = events[-1].created_s + (0 if has_ended else _SAME_ALERT_WITHIN_S)
    return as_of_s <= until_s and any(each.concerns.intersection(concerns) for each in events)


def _highest_number(db: sa.Connection) -> int:
    columns = (alerts.c.number, deliveries.c.told_alert)
    return max(db.scalar(sa.select(sa.func.max(each))) or 0 for each in columns)


def _told_of(db: sa.Connection, patient_id: str | None) -> list[_Told]:
    query = deliveries.select().where(deliveries.c.told_alert.is_not(None))
    found = []
    for row in db.execute(query.filter_by(patient_id=patient_id).order_by("created_s")):
        event = event_in(row.event)
        found.append(_Told(event.type, row.told_alert, event.data.concerns, row.created_s))
    return found
