"""Deleting all that is held of a patient."""

import re
from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from lungwatch_host.db import audit, dead_letters, devices, tables
from lungwatch_host.db.assignments import Assignment, find_assignments, mark_due
from lungwatch_host.db.bulk import insert_or_skip
from lungwatch_host.db.held_erasure import erase_assigned
from lungwatch_host.db.merged_patients import Merged, find_merged
from lungwatch_host.db.patient_rows import rows_of_patient
from lungwatch_host.db.texts import search_key

# The audit trail outlasts an erasure, so it is the record of who was erased.
_ERASED = "erased them"
ERASING_ACTIONS = (_ERASED, "ran `patients erase`")
ERASED_IDS = sa.select(tables.audit.c.subject).where(
    tables.audit.c.action.in_(ERASING_ACTIONS),
    tables.audit.c.subject.not_in(sa.select(tables.patients.c.id)),
    tables.audit.c.subject.is_not(None),
)


def delete_patient(
    db: sa.Connection, patient_id: str, now_s: float, is_past: bool = False
) -> dict[str, str]:
    """Returns the device's id for each of their assignments, by the assignment's id."""
    theirs = find_assignments(db, patient_id=patient_id)
    for each in theirs:
        if each.ended_s is None:
            devices.release(db, each.device_id, now_s, is_past)
        if each.is_on_device:
            db.execute(tables.devices.update().filter_by(id=each.device_id).values(status=None))
    merged = find_merged(db, patient_id=patient_id)
    _discard_dead_letters(db, patient_id, theirs, merged)
    erase_assigned(db, [each.id for each in theirs])
    for table, is_theirs in reversed(rows_of_patient(patient_id)):
        db.execute(table.delete().where(is_theirs))
    device_by_assignment = {each.id: each.device_id for each in theirs}
    remember_erased(db, device_by_assignment)
    # An earlier backup holds each record that was merged into theirs under its own id.
    record_erasures(db, [patient_id, *(each.id for each in merged)], now_s)
    return device_by_assignment


def record_erasures(db: sa.Connection, patient_ids: Iterable[str], now_s: float) -> None:
    for patient_id in patient_ids:
        audit.record(db, audit.ACTOR.get(), _ERASED, patient_id, now_s)


def remember_erased(db: sa.Connection, device_by_assignment: dict[str, str]) -> None:
    for assignment_id, device_id in device_by_assignment.items():
        row = {"assignment_id": assignment_id, "device_id": device_id}
        db.execute(insert_or_skip(db, tables.erased).values(row))
    mark_due(db, tables.devices.c.id.in_(device_by_assignment.values()))


def _discard_dead_letters(
    db: sa.Connection, patient_id: str, theirs: Sequence[Assignment], merged: Sequence[Merged]
) -> None:
    """Discards all that may be theirs. Another's is not lost, since its device offers it again."""
    table = tables.dead_letters
    is_of_nobody = table.c.assignment_id.not_in(sa.select(tables.assignments.c.id))
    is_from_their_device = table.c.device_id.in_([each.device_id for each in theirs])
    db.execute(
        table.delete().where(dead_letters.may_be_of(theirs) | (is_from_their_device & is_of_nobody))
    )
    # One that could not be read may name them anywhere, whichever device sent it.
    name = db.execute(sa.select(tables.patients.c.name).filter_by(id=patient_id)).scalar_one()
    identifiers = [_words(each) for each in (name, patient_id, *(each.id for each in theirs))]
    identifiers += [_words(text) for each in merged for text in (each.details.name, each.id)]
    query = sa.select(table.c.digest, table.c.topic, table.c.reason, table.c.message)
    found = []
    for row in db.execute(query.execution_options(yield_per=200)):
        text = _words(f"{row.topic} {row.reason} {_unescaped(row.message)}")
        if any(each in text for each in identifiers if each.strip()):
            found.append(row.digest)
    dead_letters.discard(db, found)


def _words(text: str) -> str:
    """Its words between spaces, so a name matches in a file's name but not in a longer word."""
    words = re.findall(r"[^\W_]+", search_key(text))
    return f" {' '.join(words)} "


def _unescaped(message: bytes) -> str:
    """JSON may spell a letter by its code."""
    text = message.decode(errors="replace")
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), text)
