"""Readings that may be a patient's, and are not in their record."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import assignments, held_readings, set_aside

_IS_CURRENT = assignments.c.ended_s.is_(None)
# A dead letter too damaged to name an assignment counts for whoever had the device when it came.
_DEAD_LETTERS = set_aside.join(
    assignments,
    (set_aside.c.device_id == assignments.c.device_id)
    & set_aside.c.topic.endswith("/reading")
    & (
        (set_aside.c.assignment_id == assignments.c.id)
        | (
            set_aside.c.assignment_id.is_(None)
            & _IS_CURRENT
            & (set_aside.c.received_s >= assignments.c.started_s)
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
class Missing:
    set_aside: int
    held: int


def has_missing(
    patient_id: sa.ColumnElement[str], since_s: sa.ColumnElement[float]
) -> sa.ColumnElement[bool]:
    """Dead letters count from `since_s`: a device offers each one hourly, while it has it."""
    whose = sa.select(assignments.c.patient_id).correlate(None)
    refused = whose.select_from(_DEAD_LETTERS).where(set_aside.c.received_s > since_s)
    return patient_id.in_(refused) | patient_id.in_(whose.select_from(_HELD))


def count_missing(db: sa.Connection, patient_ids: Collection[str]) -> dict[str, Missing]:
    def counts(joined: sa.Join, key: sa.Column[Any]) -> dict[str, int]:
        query = sa.select(assignments.c.patient_id, sa.func.count(key.distinct()).label("total"))
        theirs = query.select_from(joined).where(among(db, assignments.c.patient_id, patient_ids))
        rows = db.execute(theirs.group_by(assignments.c.patient_id))
        return {row.patient_id: row.total for row in rows}

    refused = counts(_DEAD_LETTERS, set_aside.c.digest)
    held = counts(_HELD, held_readings.c.number)
    return {id_: Missing(refused.get(id_, 0), held.get(id_, 0)) for id_ in patient_ids}
