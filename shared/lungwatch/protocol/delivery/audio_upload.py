"""Uploading a reading's sound in pieces, once the host has asked for it.

A device keeps only sound that it began to record after it knew of consent.
"""

import logging
import math
from dataclasses import dataclass

from lungwatch.limits import MAX_DOCUMENT_BYTES, MESSAGES_PER_S
from lungwatch.protocol.delivery.outbox import AudioQueue, Outbox
from lungwatch.protocol.messages import Confirmation
from lungwatch.protocol.pieces import FIRST_BYTES, AudioPiece, digest_of, next_size

_log = logging.getLogger(__name__)

_ANSWER_WAIT_S = 30
_BETWEEN_PIECES_S = 2 / MESSAGES_PER_S  # half of what the host allows is left for readings


@dataclass
class _Transfer:
    reading_id: str
    flac: bytes
    sha256: str
    requested_start: int | None = None
    unanswered: AudioPiece | None = None


class AudioUpload:
    """The host alone knows how far it has got, so a restart of either side loses nothing."""

    def __init__(self, queue: AudioQueue, outbox: Outbox, assignment_id: str) -> None:
        self._queue, self._outbox, self._assignment_id = queue, outbox, assignment_id
        self._sent_s = -math.inf
        self.reset()

    @property
    def has_waiting(self) -> bool:
        return self._queue.oldest_id is not None

    def reset(self) -> None:
        self._is_wanted = False  # consent may have been withdrawn meanwhile
        self._transfer: _Transfer | None = None
        self._piece_bytes = FIRST_BYTES

    def next_piece(self, now_s: float) -> AudioPiece | None:
        """The piece to send now, if one is due."""
        if self._transfer is None or self._transfer.reading_id != self._queue.oldest_id:
            self._transfer = self._begin_oldest() if self._is_wanted else None
        transfer = self._transfer
        if transfer is None:
            return None
        wait_s = _ANSWER_WAIT_S if transfer.unanswered else _BETWEEN_PIECES_S
        if now_s < self._sent_s + wait_s:
            return None
        if transfer.requested_start is None:
            start, data = 0, b""  # an empty piece asks the host where to start
        else:
            start = transfer.requested_start
            data = transfer.flac[start : start + self._piece_bytes]
        transfer.requested_start = None
        transfer.unanswered = AudioPiece(
            reading_id=transfer.reading_id,
            assignment_id=self._assignment_id,
            size_bytes=len(transfer.flac),
            sha256=transfer.sha256,
            start=start,
            data=data,
        )
        self._sent_s = now_s
        return transfer.unanswered

    def on_confirmation(self, confirmation: Confirmation, now_s: float) -> None:
        self._is_wanted = confirmation.wants_audio
        if self._queue.oldest_id in confirmation.audio:
            self._queue.drop_oldest()
        if not self._is_wanted:
            self._transfer = None
        transfer, request = self._transfer, confirmation.next_piece
        if transfer is None or transfer.unanswered is None:
            return
        if request is None or request.reading_id != transfer.reading_id:
            return
        if transfer.unanswered.data:
            if request.start == transfer.unanswered.start:
                return  # an answer to an earlier message, which would double every piece
            self._piece_bytes = next_size(self._piece_bytes, now_s - self._sent_s)
        transfer.requested_start = min(request.start, len(transfer.flac))
        transfer.unanswered = None

    def _begin_oldest(self) -> _Transfer | None:
        reading_id = self._queue.oldest_id
        if reading_id is None:
            return None
        if self._outbox.is_unconfirmed(reading_id):
            self._queue.put_oldest_last()
            return None
        try:
            flac = self._queue.read_oldest()
        except OSError as error:
            _log.error("The audio of reading %s cannot be read: %s", reading_id, error)
            self._queue.drop_oldest()
            return None
        # No recording is longer, so a file that is must be damaged.
        flac = flac[:MAX_DOCUMENT_BYTES]
        return _Transfer(reading_id, flac, digest_of(flac))
