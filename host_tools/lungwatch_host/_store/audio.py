"""Each patient's consent, and the sound that it allows the clinic to keep."""

from itertools import pairwise

import sqlalchemy as sa

from lungwatch._errors import InputError
from lungwatch._protocol.messages import Audio
from lungwatch_host._store.fleet import Assignment, mark_patient_due
from lungwatch_host._store.tables import assignments, audio, consents, readings, streams

_LONGEST_NOTE = 500


def record_consent(
    db: sa.Connection, patient_id: str, is_given: bool, note: str, now_s: float
) -> None:
    note = " ".join(note.split())
    if not (0 < len(note) <= _LONGEST_NOTE and note.isprintable()):
        raise InputError(f"the note is 1 to {_LONGEST_NOTE} characters of plain text")
    row = {"patient_id": patient_id, "recorded_s": now_s, "audio": is_given, "note": note}
    db.execute(consents.insert().values(row))
    mark_patient_due(db, patient_id)


def consent_history(db: sa.Connection, patient_id: str) -> list[tuple[float, bool, str]]:
    """When, whether it was given, and the note. The oldest first."""
    query = sa.select(consents.c.recorded_s, consents.c.audio, consents.c.note)
    rows = db.execute(query.filter_by(patient_id=patient_id).order_by(consents.c.number))
    return [(row.recorded_s, row.audio, row.note) for row in rows]


def withdrawals(db: sa.Connection) -> dict[str, float]:
    """When, for each patient whose last word it is."""
    last = sa.select(sa.func.max(consents.c.number)).group_by(consents.c.patient_id)
    rows = db.execute(consents.select().where(consents.c.number.in_(last), ~consents.c.audio))
    return {row.patient_id: row.recorded_s for row in rows}


def add_audio(db: sa.Connection, assignment: Assignment, sound: Audio, now_s: float) -> None:
    """Nothing is kept without its reading, or unless consent has held ever since."""
    if not assignment.audio_consent:
        return
    query = _reading_numbers(assignment.patient_id).where(readings.c.id == sound.reading_id)
    history = consent_history(db, assignment.patient_id)
    if renewals_s := [new[0] for old, new in pairwise(history) if new[1] and not old[1]]:
        query = query.where(readings.c.earliest_s >= renewals_s[-1])
    number = db.scalar(query)
    if number and not db.scalar(sa.select(audio.c.reading_number).filter_by(reading_number=number)):
        db.execute(audio.insert().values(reading_number=number, received_s=now_s, flac=sound.flac))


def audio_of(db: sa.Connection, patient_id: str, reading_id: str) -> bytes | None:
    numbers = _reading_numbers(patient_id).where(readings.c.id == reading_id)
    flac: bytes | None = db.scalar(
        sa.select(audio.c.flac).where(audio.c.reading_number.in_(numbers))
    )
    return flac


def count_audio(db: sa.Connection, patient_id: str) -> int:
    query = sa.select(sa.func.count()).where(
        audio.c.reading_number.in_(_reading_numbers(patient_id))
    )
    return db.execute(query).scalar_one()


def delete_audio(db: sa.Connection, patient_id: str) -> None:
    db.execute(audio.delete().where(audio.c.reading_number.in_(_reading_numbers(patient_id))))


def delete_audio_before(db: sa.Connection, time_s: float, count: int) -> int:
    """By when it arrived. Returns how many were deleted."""
    old = sa.select(audio.c.reading_number).where(audio.c.received_s < time_s).limit(count)
    return db.execute(audio.delete().where(audio.c.reading_number.in_(old))).rowcount


def _reading_numbers(patient_id: str) -> "sa.Select[tuple[int]]":
    query = sa.select(readings.c.number).select_from(readings.join(streams).join(assignments))
    return query.where(assignments.c.patient_id == patient_id)
