"""What staff wrote and did about a patient, and their corrections of findings."""

from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.limits import MAX_NOTE_CHARACTERS
from lungwatch_host.db import audit, revisions
from lungwatch_host.db.readings import update_score
from lungwatch_host.db.tables import corrections, notes
from lungwatch_host.db.texts import plain_lines

CORRECTED_FINDINGS = ("normal", "continuous", "discontinuous", "both", "poor")


@dataclass(frozen=True)
class Note:
    alert_number: int | None
    written_s: float
    author: str
    action: str  # such as "acknowledged"; empty for a plain note
    text: str


@dataclass(frozen=True)
class Correction:
    written_s: float
    author: str
    finding: str | None  # None takes a correction back
    note: str


def add_note(db: sa.Connection, patient_id: str, note: Note) -> None:
    text = plain_lines(note.text, "a note", MAX_NOTE_CHARACTERS)
    if not (text or note.action):
        raise InputError("the note is empty")
    db.execute(
        notes.insert().values(
            patient_id=patient_id,
            alert_number=note.alert_number,
            written_s=note.written_s,
            author=note.author,
            deed=note.action,
            text=text,
        )
    )
    # Any other is the note of an action, which has its own entry.
    if not note.action:
        about = f"alert {note.alert_number}: " if note.alert_number else ""
        audit.record_action(db, f"{about}added a note", patient_id)


def newest_notes(db: sa.Connection, patient_id: str, count: int | None = None) -> list[Note]:
    query = notes.select().filter_by(patient_id=patient_id).order_by(notes.c.number.desc())
    rows = db.execute(query.limit(count))
    return [Note(row.alert_number, row.written_s, row.author, row.deed, row.text) for row in rows]


def add_correction(db: sa.Connection, reading_number: int, correction: Correction) -> None:
    if correction.finding not in (None, *CORRECTED_FINDINGS):
        raise InputError("choose what you heard")
    row = vars(correction) | {"note": plain_lines(correction.note, "a note", MAX_NOTE_CHARACTERS)}
    db.execute(corrections.insert().values(reading_number=reading_number, **row))
    revisions.mark_corrected(db, reading_number, correction.written_s)
    update_score(db, reading_number)


def corrections_of(db: sa.Connection, reading_number: int) -> list[Correction]:
    """The newest first."""
    query = corrections.select().filter_by(reading_number=reading_number)
    rows = db.execute(query.order_by(corrections.c.number.desc()))
    return [Correction(row.written_s, row.author, row.finding, row.note) for row in rows]
