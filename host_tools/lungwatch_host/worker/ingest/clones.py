"""Copies of a card that had already run. They share its stream, so only their boots tell."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.protocol.messages import BARE_READING, BareReading
from lungwatch_host.db.bulk import among
from lungwatch_host.db.cards import Card
from lungwatch_host.db.tables import assignments, held_readings, readings, streams
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, Interval

_Stream = tuple[str, str]  # the assignment's id, and its own


@dataclass(frozen=True)
class _Boot:
    """A time throughout which one device had power."""

    id: str
    first_s: float
    last_s: float

    def overlaps(self, other: "_Boot", since_s: float) -> bool:
        first_s, last_s = max(self.first_s, other.first_s), min(self.last_s, other.last_s)
        return self.id != other.id and last_s > max(first_s + CLOCKS_MAY_DIFFER_S, since_s)


class Clones:
    """For one transaction, which has locked the devices. Readings go in order."""

    def __init__(self, db: sa.Connection, device_ids: Collection[str]) -> None:
        self._db, self._device_ids = db, device_ids

    def is_in_doubt(self, card: Card, reading: BareReading, taken: Interval) -> bool:
        """Either device may restart, so once two are seen, all is in doubt until a person acts."""
        stream = reading.assignment_id, reading.stream_id
        if any(card.vouched_s < each <= taken.latest_s for each in self._held_s.get(stream, ())):
            return True
        if not (boot := _boot_of(reading, taken)):
            return False
        last = self._last_boots.get(stream)
        if last and boot.overlaps(last, card.vouched_s):
            self._held_s.setdefault(stream, []).append(taken.latest_s)
            return True
        if not last or boot.last_s > last.last_s:
            self._last_boots[stream] = boot
        return False

    @cached_property
    def _held_s(self) -> dict[_Stream, list[float]]:
        """When the readings were taken that wait because of two cards."""
        held = held_readings.c
        query = sa.select(held.claimed_id, held.stream_id, held.latest_s).where(
            among(self._db, held.device_id, self._device_ids),
            held.message.is_not(None),
            held.reason == "two cards",
        )
        found: dict[_Stream, list[float]] = {}
        for assignment_id, stream_id, taken_s in self._db.execute(query):
            found.setdefault((assignment_id, stream_id), []).append(taken_s)
        return found

    @cached_property
    def _last_boots(self) -> dict[_Stream, _Boot]:
        """Of each stream's last filed reading."""
        its = readings.alias()
        last = sa.select(its.c.number).where(its.c.stream_number == streams.c.number)
        last = last.order_by(its.c.sequence.desc()).limit(1).correlate(streams)
        query = (
            sa.select(streams.c.assignment_id, streams.c.id)
            .add_columns(readings.c.earliest_s, readings.c.latest_s, readings.c.message)
            .select_from(streams.join(assignments))
            .join(readings, readings.c.number == last.scalar_subquery())
            .where(among(self._db, assignments.c.device_id, self._device_ids))
        )
        found = {}
        for assignment_id, stream_id, earliest_s, latest_s, message in self._db.execute(query):
            with suppress(InputError):  # a damaged record must not keep new readings out
                if boot := _boot_of(BARE_READING.decode(message), Interval(earliest_s, latest_s)):
                    found[assignment_id, stream_id] = boot
        return found


def _boot_of(reading: BareReading, taken: Interval) -> _Boot | None:
    """None without a set clock: a delay on the way would make one boot seem to reach the next."""
    if not (taken.is_exact and reading.taken.clock_trusted):
        return None
    return _Boot(reading.taken.boot_id, taken.latest_s - reading.taken.monotonic_s, taken.latest_s)
