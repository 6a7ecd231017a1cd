"""Stored readings, listed in the order in which they were measured."""

from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch._change.placement import Placement
from lungwatch._errors import InputError
from lungwatch._protocol.messages import BARE_READING, READING, Reading
from lungwatch_host._dating import Interval
from lungwatch_host._store.tables import assignments, readings, streams

_RECENT = 20
_SAME_ROUND_S = 86400
_JOINED = readings.join(streams).join(assignments)
_NEWEST_FIRST = (
    assignments.c.started_s.desc(),
    streams.c.number.desc(),
    readings.c.sequence.desc(),
    readings.c.number.desc(),
)


@dataclass(frozen=True)
class StoredReading:
    reading: Reading
    taken: Interval


def newest_readings(
    db: sa.Connection, patient_id: str, count: int | None = None, skipping: int = 0
) -> list[StoredReading]:
    query = (
        sa.select(readings.c.message, readings.c.earliest_s, readings.c.latest_s)
        .select_from(_JOINED)
        .where(assignments.c.patient_id == patient_id)
        .order_by(*_NEWEST_FIRST)
        .limit(count)
        .offset(skipping)
    )
    return [
        StoredReading(_decoded(message), Interval(earliest_s, latest_s))
        for message, earliest_s, latest_s in db.execute(query)
    ]


def recent_placements(db: sa.Connection, patient_id: str) -> list[Placement]:
    recent = newest_readings(db, patient_id, _RECENT)
    return list(dict.fromkeys(each.reading.placement for each in recent))


def latest_at_each_site(db: sa.Connection, patient_id: str) -> list[StoredReading]:
    """The newest first, and none from over a day before it."""
    recent = newest_readings(db, patient_id, _RECENT)
    latest: dict[str | None, StoredReading] = {}
    for each in recent:
        if recent[0].taken.latest_s - each.taken.latest_s <= _SAME_ROUND_S:
            latest.setdefault(each.reading.placement.site, each)
    return list(latest.values())


def count_readings(db: sa.Connection, patient_id: str) -> int:
    query = sa.select(sa.func.count()).select_from(_JOINED)
    return db.execute(query.where(assignments.c.patient_id == patient_id)).scalar_one()


def _decoded(message: bytes) -> Reading:
    """Ingest does not read the profile. A damaged one keeps it out of baselines, and no more."""
    try:
        return READING.decode(message)
    except InputError:
        return Reading(**vars(BARE_READING.decode(message)))
