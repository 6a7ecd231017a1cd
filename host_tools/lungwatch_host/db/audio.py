"""The sound of readings, and the pieces of sound that is still arriving."""

from typing import Any

import sqlalchemy as sa

from lungwatch_host.db import audit
from lungwatch_host.db.readings import select_numbers
from lungwatch_host.db.tables import audio, audio_pieces, readings


def add_audio(db: sa.Connection, reading_number: int, flac: bytes, now_s: float) -> None:
    db.execute(audio.insert().values(reading_number=reading_number, received_s=now_s, flac=flac))
    db.execute(audio_pieces.delete().filter_by(reading_number=reading_number))


def add_piece(
    db: sa.Connection, reading_number: int, start: int, data: bytes, now_s: float
) -> None:
    db.execute(
        audio_pieces.insert().values(
            reading_number=reading_number, start=start, received_s=now_s, flac=data
        )
    )


def bytes_in_pieces(db: sa.Connection, reading_number: int) -> int:
    query = sa.select(sa.func.sum(sa.func.length(audio_pieces.c.flac)))
    return int(db.scalar(query.where(audio_pieces.c.reading_number == reading_number)) or 0)


def joined_pieces(db: sa.Connection, reading_number: int) -> bytes:
    query = sa.select(audio_pieces.c.flac).filter_by(reading_number=reading_number)
    return b"".join(db.scalars(query.order_by(audio_pieces.c.start)))


def delete_pieces(db: sa.Connection, patient_id: str) -> None:
    _delete_pieces_of(db, select_numbers(patient_id))


def first_and_last_arrival_s(
    db: sa.Connection, patient_id: str
) -> tuple[float | None, float | None]:
    """When the first and the last of a patient's stored sounds arrived."""
    query = sa.select(sa.func.min(audio.c.received_s), sa.func.max(audio.c.received_s))
    theirs = audio.c.reading_number.in_(select_numbers(patient_id))
    first_s, last_s = db.execute(query.where(theirs)).one()
    return first_s, last_s


def audio_of(db: sa.Connection, patient_id: str, reading_id: str) -> bytes | None:
    numbers = select_numbers(patient_id).where(readings.c.id == reading_id)
    flac: bytes | None = db.scalar(
        sa.select(audio.c.flac).where(audio.c.reading_number.in_(numbers))
    )
    return flac


def numbers_with_audio(
    db: sa.Connection, patient_id: str, before_s: float, count: int
) -> list[int]:
    """The numbers of the readings with sound that had arrived by then, the newest first."""
    has_sound = sa.exists().where(audio.c.reading_number == readings.c.number)
    query = select_numbers(patient_id).where(has_sound, readings.c.received_s <= before_s)
    return list(db.scalars(query.order_by(readings.c.number.desc()).limit(count)))


def count_audio(db: sa.Connection, patient_id: str) -> int:
    query = sa.select(sa.func.count()).where(audio.c.reading_number.in_(select_numbers(patient_id)))
    return db.execute(query).scalar_one()


def delete_audio(db: sa.Connection, patient_id: str) -> None:
    theirs = audio.c.reading_number.in_(select_numbers(patient_id))
    if count := db.execute(audio.delete().where(theirs)).rowcount:
        audit.record_action(db, f"deleted the sound of {count} reading(s)", patient_id)
    delete_pieces(db, patient_id)


def delete_audio_before(db: sa.Connection, time_s: float, count: int) -> int:
    """Deletes up to `count` sounds that arrived before then. Returns how many."""
    pieces = audio_pieces.alias()
    _delete_pieces_of(db, sa.select(pieces.c.reading_number).where(pieces.c.received_s < time_s))
    old = sa.select(audio.c.reading_number).where(audio.c.received_s < time_s).limit(count)
    return db.execute(audio.delete().where(audio.c.reading_number.in_(old))).rowcount


def _delete_pieces_of(db: sa.Connection, numbers: sa.Select[Any]) -> None:
    db.execute(audio_pieces.delete().where(audio_pieces.c.reading_number.in_(numbers)))
