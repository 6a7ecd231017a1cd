"""Noticing a clone: a copy of a card that had already run.

It has the same stream id as the original. What gives it away is two boots that overlap in time.

A state folder that is moved to a computer that was already running looks like a clone, and a person
assigns its readings once.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.protocol.messages import BARE_READING, BareReading, Entry
from lungwatch_host.db import cards
from lungwatch_host.db.cards import Card
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, Interval

_Stream = tuple[str, str]  # the ids of the assignment and of the stream


@dataclass(frozen=True)
class _Boot:
    """A period throughout which one device had power."""

    id: str
    first_s: float
    last_s: float

    def overlaps(self, other: "_Boot", since_s: float) -> bool:
        first_s, last_s = max(self.first_s, other.first_s), min(self.last_s, other.last_s)
        return self.id != other.id and last_s > max(first_s + CLOCKS_MAY_DIFFER_S, since_s)


class CloneDetector:
    """For one transaction, which has locked the devices. Give it the readings in order."""

    def __init__(self, db: sa.Connection, device_ids: Collection[str]) -> None:
        self._db, self._device_ids = db, device_ids

    def is_suspect(self, card: Card, reading: BareReading | Entry, taken: Interval) -> bool:
        """Either device may restart, so once two are seen, all is in doubt until a person acts."""
        stream = reading.assignment_id, reading.stream_id
        held_times_s = self._held_times_s.get(stream, ())
        if any(card.vouched_s < each <= taken.latest_s for each in held_times_s):
            return True
        boot = _boot_of(reading, taken)
        if boot is None:
            return False
        last = self._last_boots.get(stream)
        if last and boot.overlaps(last, card.vouched_s):
            self._held_times_s.setdefault(stream, []).append(taken.latest_s)
            return True
        if not last or boot.last_s > last.last_s:
            self._last_boots[stream] = boot
        return False

    @cached_property
    def _held_times_s(self) -> dict[_Stream, list[float]]:
        """When the readings were taken that wait because of two cards."""
        return cards.times_held_for_two_cards(self._db, self._device_ids)

    @cached_property
    def _last_boots(self) -> dict[_Stream, _Boot]:
        """The boot in which each stream's last filed reading was taken."""
        found = {}
        for last in cards.last_reading_of_streams(self._db, self._device_ids):
            with suppress(InputError):  # a damaged record must not keep new readings out
                if boot := _boot_of(BARE_READING.decode(last.message), last.taken):
                    found[last.assignment_id, last.stream_id] = boot
        return found


def _boot_of(reading: BareReading | Entry, taken: Interval) -> _Boot | None:
    """None without a set clock: a delay on the way would make one boot seem to reach the next."""
    if not (taken.is_exact and reading.taken.clock_trusted):
        return None
    return _Boot(reading.taken.boot_id, taken.latest_s - reading.taken.monotonic_s, taken.latest_s)
