"""Sound that is still arriving. The pieces of one reading are kept for each patient."""

import sqlalchemy as sa

from lungwatch.protocol.messages import Audio
from lungwatch.protocol.pieces import AudioPiece, digest_of
from lungwatch_host.db import audio
from lungwatch_host.db.fleet import Assignment
from lungwatch_host.db.readings import numbers_of
from lungwatch_host.db.tables import audio_pieces


def add_piece(
    db: sa.Connection, assignment: Assignment, piece: AudioPiece, now_s: float
) -> int | None:
    """Where the next piece must start. None once the sound is whole, or if it is not wanted."""
    number = audio.number_awaiting_sound(db, assignment, piece.reading_id)
    if number is None:
        return None
    is_this = audio_pieces.c.reading_number == number
    length = sa.func.sum(sa.func.length(audio_pieces.c.flac))
    held_bytes = int(db.scalar(sa.select(length).where(is_this)) or 0)
    if piece.data and piece.start == held_bytes:
        if held_bytes == 0:
            theirs = audio_pieces.c.reading_number.in_(numbers_of(assignment.patient_id))
            db.execute(audio_pieces.delete().where(theirs))
        row = {"start": piece.start, "received_s": now_s, "flac": piece.data}
        db.execute(audio_pieces.insert().values(reading_number=number, **row))
        held_bytes = piece.end
    if held_bytes < piece.size_bytes:
        return held_bytes
    in_order = sa.select(audio_pieces.c.flac).where(is_this).order_by(audio_pieces.c.start)
    flac = b"".join(db.scalars(in_order))
    if digest_of(flac) != piece.sha256:
        db.execute(audio_pieces.delete().where(is_this))
        return 0
    audio.add_audio(db, assignment, Audio(piece.reading_id, assignment.id, flac), now_s)
    return None
