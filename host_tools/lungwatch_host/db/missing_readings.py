"""Readings that may be a patient's, and are not in their record."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import assignments, held_readings, set_aside

_IS_CURRENT = assignments.c.ended_s.is_(None)
# One that is too damaged to name an assignment counts for whoever had the device when it came.
_SET_ASIDE = set_aside.join(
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
# A held one may be of whom it names, or of whoever may have had the device when it was taken.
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
    """A device offers a set-aside reading each hour, so one from before `since_s` is gone."""
    whose = sa.select(assignments.c.patient_id).correlate(None)
    refused = whose.select_from(_SET_ASIDE).where(set_aside.c.received_s > since_s)
    return patient_id.in_(refused) | patient_id.in_(whose.select_from(_HELD))


def count_missing(db: sa.Connection, patient_ids: Collection[str]) -> dict[str, Missing]:
    def counts(joined: sa.Join, key: sa.Column[Any]) -> dict[str, int]:
        query = sa.select(assignments.c.patient_id, sa.func.count(key.distinct()))
        theirs = query.select_from(joined).where(among(db, assignments.c.patient_id, patient_ids))
        return {row[0]: row[1] for row in db.execute(theirs.group_by(assignments.c.patient_id))}

    refused, held = counts(_SET_ASIDE, set_aside.c.digest), counts(_HELD, held_readings.c.number)
    return {id_: Missing(refused.get(id_, 0), held.get(id_, 0)) for id_ in patient_ids}
