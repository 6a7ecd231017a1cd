"""What a device sends, and when: its status, then readings until confirmed, then their sound."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from lungwatch.errors import InputError
from lungwatch.limits import MESSAGES_PER_S
from lungwatch.protocol import topics
from lungwatch.protocol.delivery.audio_upload import AudioUpload
from lungwatch.protocol.delivery.outbox import Outbox
from lungwatch.protocol.link import Receipt
from lungwatch.protocol.messages import CONFIRMATION, READING, STATUS, Confirmation, Moment, Status
from lungwatch.protocol.orders import Orders
from lungwatch.protocol.pieces import AUDIO_PIECE

_log = logging.getLogger(__name__)

WINDOW = 20  # only this many of the oldest unconfirmed readings are sent
_HEARTBEAT_S = 60
_FIRST_WAIT_S, _LONGEST_WAIT_S = 2, 60
_SET_ASIDE_S = 3600
# Only a quick line gets several readings at once, since what is queued cannot be reordered.
_MOST_IN_FLIGHT, _QUICK_TRANSIT_S = 5, 0.1
# The newest go ahead of a backlog that would hold them up. Three hold a concern and its check.
_NEWEST, _LONGEST_BACKLOG_S = 3, 15


@dataclass
class _Backoff:
    since_s: float  # when the reading last reached the broker
    wait_s: float


class Uplink:
    """It does no I/O of its own. Call `send` often while the link is up."""

    def __init__(
        self,
        outbox: Outbox,
        publish: Callable[[str, bytes], Receipt],
        status: Callable[[], Status],
        audio: AudioUpload | None = None,
    ) -> None:
        """`publish` takes a topic's leaf and a payload. `audio` is None if no sound is kept."""
        self._outbox, self._publish, self._status, self._audio = outbox, publish, status, audio
        self._status_due_s = -math.inf
        self._transit_s: float | None = None  # of the last reading
        # All of these are by the reading's id.
        self._backoffs: dict[str, _Backoff] = {}
        self._in_flight: dict[str, Receipt] = {}
        # These leave the window for a while, so that they cannot hold up the rest.
        self._set_aside_s: dict[str, float] = {}
        self._unreadable: set[str] = set()

    @property
    def faults(self) -> list[str]:
        if not self._unreadable:
            return []
        return [f"{len(self._unreadable)} reading(s) in the outbox cannot be read, and so not sent"]

    def send(self, now: Moment) -> None:
        """Publishes whatever is due."""
        now_s = now.monotonic_s
        if now_s >= self._status_due_s:
            self._status_due_s = now_s + _HEARTBEAT_S
            self._publish(topics.STATUS, STATUS.encode(self._status()))
        self._check_receipts(now_s)
        if not self._has_room():
            return
        self._set_aside_s = {
            id_: at_s for id_, at_s in self._set_aside_s.items() if now_s - at_s < _SET_ASIDE_S
        }
        waiting = self._in_sending_order()
        for id_ in waiting:
            if self._has_room() and self._is_due(id_, now_s):
                self._send_reading(id_, now)
        if self._audio and not waiting:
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
        self._outbox.confirm(confirmation.stored)
        for id_ in confirmation.stored:
            self._backoffs.pop(id_, None)
        for id_ in confirmation.set_aside:
            if self._backoffs.pop(id_, None):
                _log.warning("The host set reading %s aside. It stays in the outbox.", id_)
                self._set_aside_s[id_] = now.monotonic_s
        if self._audio:
            self._audio.on_confirmation(confirmation, now.monotonic_s)
        if confirmation == Confirmation():
            self.on_connection()
        elif self._is_all_delivered():
            self.send_status_soon()

    def on_orders(self, orders: Orders, before: Orders) -> None:
        """Erases readings, and sends all again to a host that was restored from a backup.

        Call it before the orders are stored, so that a power cut cannot leave them undone.
        """
        for assignment_id in set(orders.erased) - set(before.erased):
            self._outbox.erase(assignment_id)
        if orders.resend_ms not in (0, before.resend_ms):
            self._outbox.unconfirm_all()
        self._reset_retries()
        self._set_aside_s.clear()
        self._unreadable.clear()

    def _reset_retries(self) -> None:
        self._backoffs.clear()
        self._in_flight.clear()
        self._transit_s = None
        if self._audio:
            self._audio.reset()

    def _is_all_delivered(self) -> bool:
        if self._audio and self._audio.has_waiting:
            return False
        return not self._outbox.oldest_unconfirmed(1)

    def _check_receipts(self, now_s: float) -> None:
        """The wait for a confirmation begins only once the broker has the reading."""
        for id_, receipt in list(self._in_flight.items()):
            if receipt.is_in_flight and id_ in self._backoffs:
                self._backoffs[id_].since_s = now_s
            else:
                self._transit_s = receipt.transit_s
                del self._in_flight[id_]

    def _has_room(self) -> bool:
        is_quick = self._transit_s is not None and self._transit_s < _QUICK_TRANSIT_S
        return len(self._in_flight) < (_MOST_IN_FLIGHT if is_quick else 1)

    def _in_sending_order(self) -> list[str]:
        """The oldest first where there is time, since the host judges them best in order."""
        oldest = self._outbox.oldest_unconfirmed(WINDOW, excluding=self._set_aside_s)
        if len(oldest) <= _NEWEST:
            return oldest
        each_s = max(self._transit_s or 0, 1 / MESSAGES_PER_S)
        count = self._outbox.count_unconfirmed() - len(self._set_aside_s)
        if count * each_s <= _LONGEST_BACKLOG_S:
            return oldest
        newest = self._outbox.newest_unconfirmed(_NEWEST)
        return [id_ for id_ in newest if id_ not in self._set_aside_s] + oldest

    def _is_due(self, id_: str, now_s: float) -> bool:
        backoff = self._backoffs.get(id_)
        return backoff is None or now_s >= backoff.since_s + backoff.wait_s

    def _send_reading(self, id_: str, now: Moment) -> None:
        last = self._backoffs.pop(id_, None)
        try:
            reading = replace(self._outbox.reading(id_), sent=now)
        except InputError as error:
            _log.error("Reading %s in the outbox cannot be sent: %s", id_, error)
            self._set_aside_s[id_] = now.monotonic_s
            self._unreadable.add(id_)
            return
        self._unreadable.discard(id_)
        wait_s = min(2 * last.wait_s, _LONGEST_WAIT_S) if last else _FIRST_WAIT_S
        self._backoffs[id_] = _Backoff(now.monotonic_s, wait_s)
        self._in_flight[id_] = self._publish(topics.READING, READING.encode(reading))
