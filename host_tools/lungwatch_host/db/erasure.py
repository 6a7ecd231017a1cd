"""Deleting all that is held of a patient."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

from lungwatch_host.db import audit, dead_letters, devices, tables
from lungwatch_host.db.assignments import Assignment, find_assignments, mark_due
from lungwatch_host.db.bulk import insert_or_skip
from lungwatch_host.db.held_erasure import erase_held
from lungwatch_host.db.texts import folded

# The audit trail outlasts an erasure, so it is the record of who was erased.
_ERASED = "erased them"
ERASING_ACTIONS = (_ERASED, "ran `patients erase`")
ERASED_IDS = sa.select(tables.audit.c.subject).where(
    tables.audit.c.action.in_(ERASING_ACTIONS),
    tables.audit.c.subject.not_in(sa.select(tables.patients.c.id)),
    tables.audit.c.subject.is_not(None),
)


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
    theirs = find_assignments(db, patient_id=patient_id)
    for each in theirs:
        if each.ended_s is None:
            devices.release(db, each.device_id, now_s, is_past)
        if each.is_on_device:
            db.execute(tables.devices.update().filter_by(id=each.device_id).values(status=None))
    _discard_set_aside(db, patient_id, theirs)
    erase_held(db, theirs)
    for table, is_theirs in reversed(rows_of_patient(patient_id)):
        db.execute(table.delete().where(is_theirs))
    gone = {each.id: each.device_id for each in theirs}
    remember_erased(db, gone)
    record_erasures(db, [patient_id], now_s)
    return gone


def record_erasures(db: sa.Connection, patient_ids: Iterable[str], now_s: float) -> None:
    for patient_id in patient_ids:
        audit.record(db, "Lungwatch", _ERASED, patient_id, now_s)


def remember_erased(db: sa.Connection, gone: dict[str, str]) -> None:
    for assignment_id, device_id in gone.items():
        row = {"assignment_id": assignment_id, "device_id": device_id}
        db.execute(insert_or_skip(db, tables.erased).values(row))
    mark_due(db, tables.devices.c.id.in_(gone.values()))


def _discard_set_aside(db: sa.Connection, patient_id: str, theirs: Sequence[Assignment]) -> None:
    """All that may be theirs. It loses nothing, since a device offers such a message again."""
    table = tables.set_aside
    is_of_nobody = table.c.assignment_id.not_in(sa.select(tables.assignments.c.id))
    is_from_their_device = table.c.device_id.in_([each.device_id for each in theirs])
    db.execute(
        table.delete().where(dead_letters.may_be_of(theirs) | (is_from_their_device & is_of_nobody))
    )
    # One that could not be read may name them anywhere, whichever device sent it.
    name = db.execute(sa.select(tables.patients.c.name).filter_by(id=patient_id)).scalar_one()
    traces = [_words(each) for each in (name, patient_id, *(each.id for each in theirs))]
    query = sa.select(table.c.digest, table.c.topic, table.c.reason, table.c.message)
    found = []
    for row in db.execute(query.execution_options(yield_per=200)):
        text = _words(f"{row.topic} {row.reason} {_unescaped(row.message)}")
        if any(each in text for each in traces if each.strip()):
            found.append(row.digest)
    dead_letters.discard(db, found)


def _words(text: str) -> str:
    """So that a name is found in a file's name too, and not inside a longer word."""
    words = re.findall(r"[^\W_]+", folded(text))
    return f" {' '.join(words)} "


def _unescaped(message: bytes) -> str:
    """JSON may spell a letter by its code."""
    text = message.decode(errors="replace")
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), text)
