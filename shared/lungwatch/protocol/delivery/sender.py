"""Sending readings, or entries, again and again until the host confirms them."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from lungwatch.errors import InputError
from lungwatch.limits import MESSAGES_PER_S
from lungwatch.protocol.delivery.outbox import MessageStore
from lungwatch.protocol.link import Receipt
from lungwatch.protocol.messages import Confirmation, Moment

_log = logging.getLogger(__name__)

WINDOW = 20  # only this many of the oldest unconfirmed messages are sent
_FIRST_WAIT_S, _LONGEST_WAIT_S = 2, 60
_SET_ASIDE_S = 3600
# Only a quick line gets several messages at once, since what is queued cannot be reordered.
_MOST_IN_FLIGHT, _QUICK_TRANSIT_S = 5, 0.1
# The newest go ahead of a backlog that would hold them up. Three hold a concern and its check.
_NEWEST, _LONGEST_BACKLOG_S = 3, 15


@dataclass
class _Backoff:
    since_s: float  # when the message last reached the broker
    wait_s: float


class Sender:
    """Each has its own share of the line, so one kind of message cannot hold up another."""

    def __init__(
        self, kind: str, store: MessageStore, publish: Callable[[str, Moment], Receipt]
    ) -> None:
        """`publish` takes a message's id, and raises InputError if that cannot be read."""
        self._kind, self.store, self._publish = kind, store, publish
        self._transit_s: float | None = None  # of the last message
        # All of these are by the message's id.
        self._backoffs: dict[str, _Backoff] = {}
        self._in_flight: dict[str, Receipt] = {}
        # These leave the window for a while, so that they cannot hold up the rest.
        self._set_aside_s: dict[str, float] = {}
        self._unreadable: set[str] = set()

    @property
    def faults(self) -> list[str]:
        if not (count := len(self._unreadable)):
            return []
        return [f"{count} {self._kind}(s) in the outbox cannot be read, and so not sent"]

    def send(self, now: Moment) -> bool:
        """Publishes whatever is due, and returns whether nothing waits for the line."""
        now_s = now.monotonic_s
        self._check_receipts(now_s)
        if not self._has_room():
            return False
        self._set_aside_s = {
            id_: at_s for id_, at_s in self._set_aside_s.items() if now_s - at_s < _SET_ASIDE_S
        }
        waiting = self._in_sending_order()
        for id_ in waiting:
            if self._has_room() and self._is_due(id_, now_s):
                self._send_one(id_, now)
        return not waiting

    def on_confirmation(self, confirmation: Confirmation, now: Moment) -> None:
        self.store.confirm(confirmation.stored)
        for id_ in confirmation.stored:
            self._backoffs.pop(id_, None)
        for id_ in confirmation.set_aside:
            if self._backoffs.pop(id_, None):
                _log.warning("The host set %s %s aside. It stays in the outbox.", self._kind, id_)
                self._set_aside_s[id_] = now.monotonic_s

    def reset_retries(self) -> None:
        self._backoffs.clear()
        self._in_flight.clear()
        self._transit_s = None

    def retry_those_set_aside(self) -> None:
        self._set_aside_s.clear()
        self._unreadable.clear()

    def _check_receipts(self, now_s: float) -> None:
        """The wait for a confirmation begins only once the broker has the message."""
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
        oldest = self.store.oldest_unconfirmed(WINDOW, excluding=self._set_aside_s)
        if len(oldest) <= _NEWEST:
            return oldest
        each_s = max(self._transit_s or 0, 1 / MESSAGES_PER_S)
        count = self.store.count_unconfirmed() - len(self._set_aside_s)
        if count * each_s <= _LONGEST_BACKLOG_S:
            return oldest
        newest = self.store.newest_unconfirmed(_NEWEST)
        return [id_ for id_ in newest if id_ not in self._set_aside_s] + oldest

    def _is_due(self, id_: str, now_s: float) -> bool:
        backoff = self._backoffs.get(id_)
        return backoff is None or now_s >= backoff.since_s + backoff.wait_s

    def _send_one(self, id_: str, now: Moment) -> None:
        last = self._backoffs.pop(id_, None)
        try:
            receipt = self._publish(id_, now)
        except InputError as error:
            _log.error("The %s %s in the outbox cannot be sent: %s", self._kind, id_, error)
            self._set_aside_s[id_] = now.monotonic_s
            self._unreadable.add(id_)
            return
        self._unreadable.discard(id_)
        wait_s = min(2 * last.wait_s, _LONGEST_WAIT_S) if last else _FIRST_WAIT_S
        self._backoffs[id_] = _Backoff(now.monotonic_s, wait_s)
        self._in_flight[id_] = receipt
