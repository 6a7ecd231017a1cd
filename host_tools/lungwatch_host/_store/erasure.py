"""Deleting all that is held of a patient."""

from typing import Any

import sqlalchemy as sa

from lungwatch_host._store import devices, fleet, set_aside, tables
from lungwatch_host._store.bulk import insert_or_skip


def rows_of_patient(patient_id: str) -> list[tuple[sa.Table, sa.ColumnElement[bool]]]:
    """Found by the names of columns, so no new table is missed. Each after those it refers to."""
    assignments = sa.select(tables.assignments.c.id).filter_by(patient_id=patient_id)
    is_their_stream = tables.streams.c.assignment_id.in_(assignments)
    streams = sa.select(tables.streams.c.number).where(is_their_stream)
    is_their_reading = tables.readings.c.stream_number.in_(streams)
    theirs: dict[str, Any] = {
        "patient_id": [patient_id],
        "assignment_id": assignments,
        "stream_number": streams,
        "reading_number": sa.select(tables.readings.c.number).where(is_their_reading),
    }
    found = [(tables.patients, tables.patients.c.id == patient_id)]
    for table in tables.metadata.sorted_tables:
        if name := next((each for each in theirs if each in table.c), None):
            found.append((table, table.c[name].in_(theirs[name])))
    return found


def erase_patient(
    db: sa.Connection, patient_id: str, now_s: float, is_past: bool = False
) -> dict[str, str]:
    """Returns the device of each of their assignments, by its id."""
    theirs = fleet.find_assignments(db, patient_id=patient_id)
    for each in theirs:
        if each.ended_s is None:
            devices.release(db, each.device_id, now_s, is_past)
        if each.is_on_device:
            db.execute(tables.devices.update().filter_by(id=each.device_id).values(status=None))
    db.execute(tables.set_aside.delete().where(set_aside.may_be_of(theirs)))
    for table, is_theirs in reversed(rows_of_patient(patient_id)):
        db.execute(table.delete().where(is_theirs))
    gone = {each.id: each.device_id for each in theirs}
    remember_erased(db, gone)
    return gone


def remember_erased(db: sa.Connection, gone: dict[str, str]) -> None:
    for assignment_id, device_id in gone.items():
        row = {"assignment_id": assignment_id, "device_id": device_id}
        db.execute(insert_or_skip(db, tables.erased).values(row))
    fleet.mark_due(db, tables.devices.c.id.in_(gone.values()))
