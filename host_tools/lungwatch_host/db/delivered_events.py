"""The events that the webhook has accepted, and putting them back into a restored database."""

from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch_host.db.tables import patients, webhook_queue


@dataclass(frozen=True)
class DeliveredEvent:
    id: str
    created_s: float
    event: str  # as JSON


def all_delivered(db: sa.Connection) -> list[DeliveredEvent]:
    """The oldest first."""
    query = webhook_queue.select().filter_by(due_s=None, error=None).order_by("created_s")
    return [DeliveredEvent(row.id, row.created_s, row.event.decode()) for row in db.execute(query)]


def mark_delivered(db: sa.Connection, event_id: str) -> bool:
    """Returns whether the database holds that event."""
    chosen = webhook_queue.update().filter_by(id=event_id)
    return db.execute(chosen.values(due_s=None, error=None)).rowcount > 0


def add_delivered(
    db: sa.Connection, delivered: DeliveredEvent, alert_number: int, patient_id: str | None
) -> None:
    """It is linked to its patient only if the database knows them."""
    known_patient_id = sa.select(patients.c.id).where(patients.c.id == patient_id).scalar_subquery()
    db.execute(
        webhook_queue.insert().values(
            id=delivered.id,
            patient_id=known_patient_id,
            created_s=delivered.created_s,
            event=delivered.event.encode(),
            attempts=1,
            told_alert=alert_number,
        )
    )


def give_up_undelivered(db: sa.Connection, created_before_s: float, error: str) -> None:
    is_stale = webhook_queue.c.due_s.is_not(None) & (webhook_queue.c.created_s < created_before_s)
    db.execute(webhook_queue.update().where(is_stale).values(due_s=None, error=error))
