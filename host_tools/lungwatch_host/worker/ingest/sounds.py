"""Taking in a batch's sound, whole or in pieces, and deciding what each device is asked for."""

from collections.abc import Iterable

import sqlalchemy as sa

from lungwatch.protocol.messages import Audio
from lungwatch.protocol.pieces import AudioPiece, NextPiece
from lungwatch_host.clinic.audio import accept_audio, accept_piece
from lungwatch_host.db import assignments
from lungwatch_host.worker.ingest.result import BatchResult


def take_sounds(
    db: sa.Connection,
    sounds: Iterable[tuple[str, Audio | AudioPiece]],
    outcome: BatchResult,
    now_s: float,
) -> None:
    """Each is given with its device. Sound that is not kept is confirmed, and so deleted there."""
    for device_id, sound in sounds:
        next_start = None
        for assignment in assignments.find_assignments(
            db, id=sound.assignment_id, device_id=device_id
        ):
            if isinstance(sound, AudioPiece):
                next_start = accept_piece(db, assignment, sound, now_s)
            else:
                accept_audio(db, assignment, sound, now_s)
        if next_start is None:
            outcome.audio[device_id].append(sound.reading_id)
            outcome.counts["audio"] += 1
        else:
            outcome.next_pieces[device_id] = NextPiece(sound.reading_id, next_start)
            outcome.counts["audio_piece"] += 1
