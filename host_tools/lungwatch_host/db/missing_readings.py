"""Readings and entries that may be a patient's, and are not in their record."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import assignments, dead_letters, held_readings

_IS_CURRENT = assignments.c.ended_s.is_(None)
# A dead letter too damaged to name an assignment counts for whoever had the device when it came.
_DEAD_LETTERS = dead_letters.join(
    assignments,
    (dead_letters.c.device_id == assignments.c.device_id)
    & (dead_letters.c.topic.endswith("/reading") | dead_letters.c.topic.endswith("/entry"))
    & (
        (dead_letters.c.assignment_id == assignments.c.id)
        | (
            dead_letters.c.assignment_id.is_(None)
            & _IS_CURRENT
            & (dead_letters.c.received_s >= assignments.c.started_s)
        )
    ),
)
# A held reading may be of whom it names, or of whoever may have had the device when it was taken.
_HELD = held_readings.join(
    assignments,
    (held_readings.c.device_id == assignments.c.device_id)
    & held_readings.c.message.is_not(None)
    & (
        (held_readings.c.claimed_id == assignments.c.id)
        | (
            (held_readings.c.latest_s >= assignments.c.started_s)
            & (_IS_CURRENT | (held_readings.c.earliest_s <= assignments.c.ended_s))
        )
    ),
)


@dataclass(frozen=True)
class MissingCounts:
    dead_letters: int
    held: int


def has_missing(
    patient_id: sa.ColumnElement[str], since_s: sa.ColumnElement[float]
) -> sa.ColumnElement[bool]:
    """Dead letters count from `since_s`: a device offers each one hourly, while it has it."""
    whose = sa.select(assignments.c.patient_id).correlate(None)
    refused = whose.select_from(_DEAD_LETTERS).where(dead_letters.c.received_s > since_s)
    return patient_id.in_(refused) | patient_id.in_(whose.select_from(_HELD))


def count_missing(db: sa.Connection, patient_ids: Collection[str]) -> dict[str, MissingCounts]:
    def counts(joined: sa.Join, key: sa.Column[Any]) -> dict[str, int]:
        query = sa.select(assignments.c.patient_id, sa.func.count(key.distinct()).label("total"))
        theirs = query.select_from(joined).where(among(db, assignments.c.patient_id, patient_ids))
        rows = db.execute(theirs.group_by(assignments.c.patient_id))
        return {row.patient_id: row.total for row in rows}

    refused = counts(_DEAD_LETTERS, dead_letters.c.digest)
    held = counts(_HELD, held_readings.c.number)
    return {id_: MissingCounts(refused.get(id_, 0), held.get(id_, 0)) for id_ in patient_ids}
