"""Waiting sound, sent in pieces. None of it leaves before the host has asked for that reading's."""

import logging
import math
from dataclasses import dataclass

from lungwatch.limits import MAX_DOCUMENT_BYTES, MESSAGES_PER_S
from lungwatch.protocol.messages import Confirmation
from lungwatch.protocol.pieces import FIRST_BYTES, AudioPiece, digest_of, next_size
from lungwatch_device.storage.store import Store

_log = logging.getLogger(__name__)

_ANSWER_WAIT_S = 30
_BETWEEN_PIECES_S = 2 / MESSAGES_PER_S  # half of what the host allows is left for readings


@dataclass
class _Sound:
    reading_id: str
    flac: bytes
    sha256: str
    asked_from: int | None = None
    unanswered: AudioPiece | None = None


class AudioUpload:
    """The host alone knows how far it has got, so a restart of either side loses nothing."""

    def __init__(self, store: Store, assignment_id: str) -> None:
        self._store, self._assignment_id = store, assignment_id
        self._sent_s = -math.inf
        self.start_afresh()

    def start_afresh(self) -> None:
        self._is_wanted = False  # consent may have been withdrawn meanwhile
        self._sound: _Sound | None = None
        self._piece_bytes = FIRST_BYTES

    def next_piece(self, now_s: float) -> AudioPiece | None:
        if self._sound is None or self._sound.reading_id != self._store.audio.oldest_id:
            self._sound = self._oldest() if self._is_wanted else None
        if (sound := self._sound) is None:
            return None
        if now_s < self._sent_s + (_ANSWER_WAIT_S if sound.unanswered else _BETWEEN_PIECES_S):
            return None
        # Unless the host has just asked for a piece, it is asked which one it wants.
        start, sound.asked_from = sound.asked_from, None
        sound.unanswered = AudioPiece(
            reading_id=sound.reading_id,
            assignment_id=self._assignment_id,
            size_bytes=len(sound.flac),
            sha256=sound.sha256,
            start=start or 0,
            data=b"" if start is None else sound.flac[start : start + self._piece_bytes],
        )
        self._sent_s = now_s
        return sound.unanswered

    def on_confirmation(self, confirmation: Confirmation, now_s: float) -> None:
        self._is_wanted = confirmation.wants_audio
        if self._store.audio.oldest_id in confirmation.audio:
            self._store.audio.drop_oldest()
        if not self._is_wanted:
            self._sound = None
        sound, asked = self._sound, confirmation.next_piece
        if not (sound and sound.unanswered and asked and asked.reading_id == sound.reading_id):
            return
        if sound.unanswered.data:
            if asked.start == sound.unanswered.start:
                return  # an answer to an earlier message, which would double every piece
            self._piece_bytes = next_size(self._piece_bytes, now_s - self._sent_s)
        sound.asked_from, sound.unanswered = min(asked.start, len(sound.flac)), None

    def _oldest(self) -> _Sound | None:
        audio = self._store.audio
        if (reading_id := audio.oldest_id) is None:
            return None
        if self._store.is_unconfirmed(reading_id):
            audio.put_oldest_last()
            return None
        try:
            flac = audio.read_oldest()
        except OSError as error:
            _log.error("The audio of reading %s cannot be read: %s", reading_id, error)
            audio.drop_oldest()
            return None
        # No recording is longer, so a file that is must be damaged.
        flac = flac[:MAX_DOCUMENT_BYTES]
        return _Sound(reading_id, flac, digest_of(flac))
