"""Taking in a reading's sound, whole or in pieces, as far as the patient's consent allows."""

from itertools import pairwise

import sqlalchemy as sa

from lungwatch.protocol.messages import Audio
from lungwatch.protocol.pieces import AudioPiece, digest_of
from lungwatch_host.db import audio, consents, readings
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.timestamps import has_known_age


def accept_audio(db: sa.Connection, assignment: Assignment, sound: Audio, now_s: float) -> None:
    number = _number_awaiting_sound(db, assignment, sound.reading_id)
    if number is not None:
        audio.add_audio(db, number, sound.flac, now_s)


def accept_piece(
    db: sa.Connection, assignment: Assignment, piece: AudioPiece, now_s: float
) -> int | None:
    """Returns where the next piece must start. None once the sound is whole or unwanted."""
    number = _number_awaiting_sound(db, assignment, piece.reading_id)
    if number is None:
        return None
    received_bytes = audio.bytes_in_pieces(db, number)
    if piece.data and piece.start == received_bytes:
        if received_bytes == 0:
            # Pieces are kept for only one reading of a patient at a time.
            audio.delete_pieces(db, assignment.patient_id)
        audio.add_piece(db, number, piece.start, piece.data, now_s)
        received_bytes = piece.end
    if received_bytes < piece.size_bytes:
        return received_bytes
    flac = audio.joined_pieces(db, number)
    if digest_of(flac) != piece.sha256:
        audio.delete_pieces(db, assignment.patient_id)
        return 0
    audio.add_audio(db, number, flac, now_s)
    return None


def _number_awaiting_sound(
    db: sa.Connection, assignment: Assignment, reading_id: str
) -> int | None:
    """Sound is taken once, after its reading, and only if consent has held since it began."""
    if not assignment.audio_consent:
        return None
    stored = readings.with_ids(db, assignment.patient_id, [reading_id]).get(reading_id)
    if stored is None or stored.has_audio:
        return None
    history = consents.consent_history(db, assignment.patient_id)
    renewals = [new for old, new in pairwise(history) if new.is_given and not old.is_given]
    if renewals and _began_s(stored) < renewals[-1].recorded_s:
        return None
    return stored.number


def _began_s(stored: readings.StoredReading) -> float:
    reading, taken = stored.bare, stored.taken
    ended_s = taken.latest_s if has_known_age(reading) else taken.earliest_s
    is_from_file = reading.prompt is None
    return ended_s if is_from_file else ended_s - (reading.report.duration_s or 0)
