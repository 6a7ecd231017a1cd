"""What a device sends, and when: its status, entries and readings until confirmed, then sound."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from lungwatch.errors import InputError
from lungwatch.protocol import topics
from lungwatch.protocol.delivery.audio_upload import AudioUpload
from lungwatch.protocol.delivery.outbox import EntryOutbox, Outbox
from lungwatch.protocol.delivery.sender import Sender
from lungwatch.protocol.link import Receipt
from lungwatch.protocol.messages import (
    CONFIRMATION,
    ENTRY,
    READING,
    STATUS,
    Confirmation,
    Moment,
    Status,
)
from lungwatch.protocol.orders import Orders
from lungwatch.protocol.pieces import AUDIO_PIECE

_log = logging.getLogger(__name__)

_HEARTBEAT_S = 60


class Uplink:
    """It does no I/O of its own. Call `send` often while the link is up."""

    def __init__(
        self,
        outbox: Outbox,
        publish: Callable[[str, bytes], Receipt],
        status: Callable[[], Status],
        audio: AudioUpload | None = None,
        entries: EntryOutbox | None = None,
    ) -> None:
        """`publish` takes a topic's leaf and a payload. `audio` is None if no sound is kept."""
        self._outbox, self._publish, self._status, self._audio = outbox, publish, status, audio
        self._status_due_s = -math.inf
        self._readings = Sender("reading", outbox, self._publish_reading)
        self._entries: Sender | None = None
        if entries:
            self._entries = Sender("entry", entries, partial(self._publish_entry, entries))
        self._senders = [self._readings, self._entries] if self._entries else [self._readings]

    @property
    def faults(self) -> list[str]:
        return [fault for each in self._senders for fault in each.faults]

    def send(self, now: Moment) -> None:
        """Publishes whatever is due."""
        now_s = now.monotonic_s
        if now_s >= self._status_due_s:
            self._status_due_s = now_s + _HEARTBEAT_S
            self._publish(topics.STATUS, STATUS.encode(self._status()))
        # Nothing waits for the entries, which an older host never confirms.
        if self._entries:
            self._entries.send(now)
        is_line_free = self._readings.send(now)
        if self._audio and is_line_free:
            piece = self._audio.next_piece(now_s)
            if piece:
                self._publish(topics.AUDIO_PIECE, AUDIO_PIECE.encode(piece))

    def send_status_soon(self) -> None:
        self._status_due_s = -math.inf

    def on_connection(self) -> None:
        """The device or the host has just connected, so anything sent before may be lost."""
        self._reset_retries()
        self.send_status_soon()

    def on_confirmation(self, payload: bytes, now: Moment) -> None:
        try:
            confirmation = CONFIRMATION.decode(payload)
        except InputError as error:
            _log.warning("Ignored a message from the host: %s", error)
            return
        for each in self._senders:
            each.on_confirmation(confirmation, now)
        if self._audio:
            self._audio.on_confirmation(confirmation, now.monotonic_s)
        if confirmation == Confirmation():
            self.on_connection()
        elif self._is_all_delivered():
            self.send_status_soon()

    def on_orders(self, orders: Orders, before: Orders) -> None:
        """Erases readings and entries, and sends all again to a host that was restored.

        Call it before the orders are stored, so that a power cut cannot leave them undone.
        """
        for each in self._senders:
            for assignment_id in set(orders.erased) - set(before.erased):
                each.store.erase(assignment_id)
            if orders.resend_ms not in (0, before.resend_ms):
                each.store.unconfirm_all()
            each.retry_those_set_aside()
        self._reset_retries()

    def _reset_retries(self) -> None:
        for each in self._senders:
            each.reset_retries()
        if self._audio:
            self._audio.reset()

    def _is_all_delivered(self) -> bool:
        if self._audio and self._audio.has_waiting:
            return False
        return not self._outbox.oldest_unconfirmed(1)

    def _publish_reading(self, reading_id: str, now: Moment) -> Receipt:
        reading = replace(self._outbox.reading(reading_id), sent=now)
        return self._publish(topics.READING, READING.encode(reading))

    def _publish_entry(self, entries: EntryOutbox, entry_id: str, now: Moment) -> Receipt:
        return self._publish(topics.ENTRY, ENTRY.encode(replace(entries.entry(entry_id), sent=now)))
