"""What to send now: readings before sound, a little at a time, again until confirmed."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from lungwatch.errors import InputError
from lungwatch.limits import MESSAGES_PER_S
from lungwatch.protocol import topics
from lungwatch.protocol.link import Receipt
from lungwatch.protocol.messages import READING, Confirmation, Moment
from lungwatch.protocol.pieces import AUDIO_PIECE
from lungwatch_device.service.upload import AudioUpload
from lungwatch_device.storage.store import Store

_log = logging.getLogger(__name__)

_WINDOW = 20
_FIRST_WAIT_S, _LONGEST_WAIT_S = 2, 60
_SET_ASIDE_S = 3600
_AT_ONCE, _QUICK_S = 5, 0.1
# The newest go ahead of a backlog that would hold them up. Three hold a concern and its check.
_NEWEST, _LONGEST_BACKLOG_S = 3, 15


@dataclass
class _Attempt:
    left_s: float
    wait_s: float


class Uplink:
    """Only a quick line is given several readings at once, since a queue cannot be reordered."""

    def __init__(
        self, store: Store, assignment_id: str, publish: Callable[[str, bytes], Receipt]
    ) -> None:
        """`publish` takes a topic's leaf and a payload."""
        self._store, self._publish = store, publish
        self._audio = AudioUpload(store, assignment_id)
        self._attempts: dict[str, _Attempt] = {}
        self._on_their_way: dict[str, Receipt] = {}
        self._transit_s: float | None = None  # of the last reading
        # These leave the window for a while, so that they cannot hold up the rest.
        self._set_aside_s: dict[str, float] = {}
        self._unreadable: set[str] = set()

    @property
    def faults(self) -> list[str]:
        if not self._unreadable:
            return []
        return [f"{len(self._unreadable)} reading(s) in the outbox cannot be read, and so not sent"]

    def start_afresh(self) -> None:
        self._attempts.clear()
        self._on_their_way.clear()
        self._transit_s = None
        self._audio.start_afresh()

    def send(self, now: Moment) -> None:
        now_s = now.monotonic_s
        if (room := self._room(now_s)) <= 0:
            return
        self._set_aside_s = {k: s for k, s in self._set_aside_s.items() if now_s - s < _SET_ASIDE_S}
        waiting = self._in_turn()
        for id_ in waiting:
            if room and self._is_due(id_, now_s) and self._sent(id_, now):
                room -= 1
        if not waiting and (piece := self._audio.next_piece(now_s)):
            self._publish(topics.AUDIO_PIECE, AUDIO_PIECE.encode(piece))

    def on_confirmation(self, confirmation: Confirmation, now: Moment) -> None:
        self._store.confirm(confirmation.stored)
        for id_ in confirmation.stored:
            self._attempts.pop(id_, None)
        for id_ in confirmation.set_aside:
            if self._attempts.pop(id_, None):
                _log.warning("The host set reading %s aside. It stays in the outbox.", id_)
                self._set_aside_s[id_] = now.monotonic_s
        self._audio.on_confirmation(confirmation, now.monotonic_s)

    def _room(self, now_s: float) -> int:
        """For more readings. The wait for a confirmation begins once a reading has left."""
        for id_, receipt in list(self._on_their_way.items()):
            if receipt.is_on_its_way and id_ in self._attempts:
                self._attempts[id_].left_s = now_s
            else:
                self._transit_s = self._on_their_way.pop(id_).transit_s
        is_quick = self._transit_s is not None and self._transit_s < _QUICK_S
        return (_AT_ONCE if is_quick else 1) - len(self._on_their_way)

    def _in_turn(self) -> list[str]:
        """The oldest first where there is time, since the host judges them best in order."""
        oldest = self._store.oldest_unconfirmed(_WINDOW, excluding=self._set_aside_s)
        if len(oldest) <= _NEWEST:
            return oldest
        each_s = max(self._transit_s or 0, 1 / MESSAGES_PER_S)
        count = self._store.count_unconfirmed() - len(self._set_aside_s)
        if count * each_s <= _LONGEST_BACKLOG_S:
            return oldest
        newest = self._store.newest_unconfirmed(_NEWEST)
        return [id_ for id_ in newest if id_ not in self._set_aside_s] + oldest

    def _is_due(self, id_: str, now_s: float) -> bool:
        last = self._attempts.get(id_)
        return last is None or now_s >= last.left_s + last.wait_s

    def _sent(self, id_: str, now: Moment) -> bool:
        last = self._attempts.pop(id_, None)
        try:
            reading = replace(self._store.reading(id_), sent=now)
        except InputError as error:
            _log.error("Reading %s in the outbox cannot be sent: %s", id_, error)
            self._set_aside_s[id_] = now.monotonic_s
            self._unreadable.add(id_)
            return False
        self._unreadable.discard(id_)
        wait_s = min(2 * last.wait_s, _LONGEST_WAIT_S) if last else _FIRST_WAIT_S
        self._attempts[id_] = _Attempt(now.monotonic_s, wait_s)
        self._on_their_way[id_] = self._publish(topics.READING, READING.encode(reading))
        return True
