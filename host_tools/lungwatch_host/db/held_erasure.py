"""Erasing held readings. Only the id stays, so that a copy sent again is dropped."""

from collections.abc import Collection, Sequence

import sqlalchemy as sa

from lungwatch_host.db.bulk import among, insert_or_skip
from lungwatch_host.db.held_readings import IS_WAITING
from lungwatch_host.db.tables import devices, entries, held_readings, readings, streams

_ERASED = "erased"
_EMPTIED = {
    "reason": _ERASED,
    "message": None,
    "is_concerning": False,
    "received_s": 0,
    "earliest_s": 0,
    "latest_s": 0,
}


def erase_numbered(db: sa.Connection, numbers: Collection[int]) -> None:
    chosen = held_readings.update().where(among(db, held_readings.c.number, numbers))
    db.execute(chosen.values(_EMPTIED))


def erase_assigned(db: sa.Connection, assignment_ids: Collection[str]) -> None:
    """Erases those that a person filed under these assignments, whose readings must still exist."""
    is_theirs = among(db, streams.c.assignment_id, assignment_ids)
    for table in (readings, entries):
        filed = sa.select(table.c.id).select_from(table.join(streams)).where(is_theirs)
        chosen = held_readings.update().where(held_readings.c.reading_id.in_(filed))
        db.execute(chosen.values(_EMPTIED))


def count_undecided(db: sa.Connection, device_ids: Sequence[str]) -> int:
    """How many still wait that are from these devices, or of a lost assignment."""
    is_lost = held_readings.c.reason == "lost assignment"
    may_be_theirs = among(db, held_readings.c.device_id, device_ids) | is_lost
    return db.execute(sa.select(sa.func.count()).where(IS_WAITING, may_be_theirs)).scalar_one()


def erased_readings(db: sa.Connection) -> dict[str, str]:
    """The device's id of each erased one, by the reading's id."""
    query = sa.select(held_readings.c.reading_id, held_readings.c.device_id)
    return {row.reading_id: row.device_id for row in db.execute(query.filter_by(reason=_ERASED))}


def erase_again(db: sa.Connection, erased: dict[str, str]) -> None:
    """After a restore, which may have brought them back, or lost the ids that keep them out."""
    known = set(db.scalars(sa.select(devices.c.id)))
    for reading_id, device_id in erased.items():
        if device_id in known:
            key = {"device_id": device_id, "reading_id": reading_id}
            row = {"claimed_id": "", "stream_id": "", **key, **_EMPTIED}
            db.execute(insert_or_skip(db, held_readings).values(row))
            db.execute(held_readings.update().filter_by(**key).values(_EMPTIED))
