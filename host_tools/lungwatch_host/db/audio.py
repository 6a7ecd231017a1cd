"""Each patient's consent, and the sound that it allows the clinic to keep."""

from itertools import pairwise
from typing import Any

import sqlalchemy as sa

from lungwatch.limits import MAX_CONSENT_NOTE_CHARACTERS
from lungwatch.protocol.messages import BARE_READING, Audio
from lungwatch_host.db.fleet import Assignment, find_assignments, mark_patient_due
from lungwatch_host.db.readings import numbers_of
from lungwatch_host.db.tables import audio, audio_pieces, consents, readings
from lungwatch_host.db.texts import plain_text
from lungwatch_host.timestamps import has_known_age

_INSTANT_S = 0.001


def record_consent(
    db: sa.Connection, patient_id: str, is_given: bool, note: str, now_s: float
) -> None:
    """It is dated after all that it is known to follow, even if the clock is behind."""
    note = plain_text(note, "the note", MAX_CONSENT_NOTE_CHARACTERS)
    at_s = max(now_s, _last_known_s(db, patient_id) + _INSTANT_S)
    row = {"patient_id": patient_id, "recorded_s": at_s, "audio": is_given, "note": note}
    db.execute(consents.insert().values(row))
    if not is_given:
        _delete_pieces(db, numbers_of(patient_id))
    mark_patient_due(db, patient_id)


def _last_known_s(db: sa.Connection, patient_id: str) -> float:
    decided_s = [at_s for at_s, _, _ in consent_history(db, patient_id)]
    # The version of care is the time at which it was signed.
    signed_s = [
        each.status.care_version
        for each in find_assignments(db, patient_id=patient_id)
        if each.status and each.is_on_device
    ]
    _, last_sound_s = sound_arrived_s(db, patient_id)
    return max([*decided_s, *signed_s, last_sound_s or 0])


def sound_arrived_s(db: sa.Connection, patient_id: str) -> tuple[float | None, float | None]:
    """When the first and the last of the sound that is kept did."""
    query = sa.select(sa.func.min(audio.c.received_s), sa.func.max(audio.c.received_s))
    theirs = audio.c.reading_number.in_(numbers_of(patient_id))
    first_s, last_s = db.execute(query.where(theirs)).one()
    return first_s, last_s


def consent_history(db: sa.Connection, patient_id: str) -> list[tuple[float, bool, str]]:
    """When, whether it was given, and the note. The oldest first."""
    query = sa.select(consents.c.recorded_s, consents.c.audio, consents.c.note)
    rows = db.execute(query.filter_by(patient_id=patient_id).order_by(consents.c.number))
    return [(row.recorded_s, row.audio, row.note) for row in rows]


def consent_of(db: sa.Connection, patient_id: str) -> bool | None:
    """None if they were never asked."""
    history = consent_history(db, patient_id)
    return history[-1][1] if history else None


def withdrawals(db: sa.Connection) -> dict[str, list[float]]:
    """When, by patient, even if consent has been given again. The oldest first."""
    found: dict[str, list[float]] = {}
    for row in db.execute(consents.select().where(~consents.c.audio).order_by(consents.c.number)):
        found.setdefault(row.patient_id, []).append(row.recorded_s)
    return found


def number_awaiting_sound(db: sa.Connection, assignment: Assignment, reading_id: str) -> int | None:
    """Sound is taken once, after its reading, and only if consent has held since it began."""
    if not assignment.audio_consent:
        return None
    has_sound = sa.exists().where(audio.c.reading_number == readings.c.number)
    query = numbers_of(assignment.patient_id).where(readings.c.id == reading_id, ~has_sound)
    columns = readings.c.earliest_s, readings.c.latest_s, readings.c.message
    found = db.execute(query.add_columns(*columns)).first()
    if found is None:
        return None
    history = consent_history(db, assignment.patient_id)
    if renewals_s := [new[0] for old, new in pairwise(history) if new[1] and not old[1]]:
        reading = BARE_READING.decode(found.message)
        ended_s = found.latest_s if has_known_age(reading) else found.earliest_s
        lasted_s = reading.report.duration_s if reading.prompt else None
        if ended_s - (lasted_s or 0) < renewals_s[-1]:
            return None
    return int(found.number)


def add_audio(db: sa.Connection, assignment: Assignment, sound: Audio, now_s: float) -> None:
    if number := number_awaiting_sound(db, assignment, sound.reading_id):
        db.execute(audio.insert().values(reading_number=number, received_s=now_s, flac=sound.flac))
        db.execute(audio_pieces.delete().filter_by(reading_number=number))


def audio_of(db: sa.Connection, patient_id: str, reading_id: str) -> bytes | None:
    numbers = numbers_of(patient_id).where(readings.c.id == reading_id)
    flac: bytes | None = db.scalar(
        sa.select(audio.c.flac).where(audio.c.reading_number.in_(numbers))
    )
    return flac


def numbers_with_sound(
    db: sa.Connection, patient_id: str, before_s: float, count: int
) -> list[int]:
    """Of readings that had arrived by then. The newest first."""
    has_sound = sa.exists().where(audio.c.reading_number == readings.c.number)
    query = numbers_of(patient_id).where(has_sound, readings.c.received_s <= before_s)
    return list(db.scalars(query.order_by(readings.c.number.desc()).limit(count)))


def count_audio(db: sa.Connection, patient_id: str) -> int:
    query = sa.select(sa.func.count()).where(audio.c.reading_number.in_(numbers_of(patient_id)))
    return db.execute(query).scalar_one()


def delete_audio(db: sa.Connection, patient_id: str) -> None:
    db.execute(audio.delete().where(audio.c.reading_number.in_(numbers_of(patient_id))))
    _delete_pieces(db, numbers_of(patient_id))


def delete_audio_before(db: sa.Connection, time_s: float, count: int) -> int:
    """By when it arrived. Returns how many were deleted."""
    begun = audio_pieces.alias()
    _delete_pieces(db, sa.select(begun.c.reading_number).where(begun.c.received_s < time_s))
    old = sa.select(audio.c.reading_number).where(audio.c.received_s < time_s).limit(count)
    return db.execute(audio.delete().where(audio.c.reading_number.in_(old))).rowcount


def _delete_pieces(db: sa.Connection, numbers: sa.Select[Any]) -> None:
    db.execute(audio_pieces.delete().where(audio_pieces.c.reading_number.in_(numbers)))
