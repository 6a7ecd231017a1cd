"""Streams: the readings of one outbox under one assignment, in the order of their sequence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lungwatch.protocol.messages import BareReading, Entry
from lungwatch_host.db.bulk import among, insert_rows
from lungwatch_host.db.tables import readings, streams

_STREAMS_PER_QUERY = 100


@dataclass(slots=True)
class Stream:
    number: int
    sequence_offset: int  # added to the device's numbers, once a restored card has reused some
    # Of its last reading, if it has one.
    last_sequence: int | None
    last_earliest_s: float | None
    last_latest_s: float | None

    def has_passed(self, sequence: int) -> bool:
        return self.last_sequence is not None and sequence <= self.last_sequence


def _of_last_reading(column: sa.Column[Any]) -> sa.ScalarSelect[Any]:
    query = sa.select(column).where(readings.c.stream_number == streams.c.number)
    return query.order_by(readings.c.sequence.desc()).limit(1).scalar_subquery()


_STREAMS = sa.select(
    streams.c.assignment_id,
    streams.c.id,
    streams.c.number,
    streams.c.sequence_offset,
    _of_last_reading(readings.c.sequence),
    _of_last_reading(readings.c.earliest_s),
    _of_last_reading(readings.c.latest_s),
)


def find_or_add(db: sa.Connection, batch: Sequence[BareReading | Entry]) -> list[Stream]:
    """The stream of each reading or entry. Those of one stream share one object."""
    keys = [(each.assignment_id, each.stream_id) for each in batch]
    assignment_ids = {each.assignment_id for each in batch}
    rows = db.execute(_STREAMS.where(among(db, streams.c.assignment_id, assignment_ids))).all()
    found = {(assignment_id, id_): Stream(*fields) for assignment_id, id_, *fields in rows}
    missing = [key for key in dict.fromkeys(keys) if key not in found]
    if missing:
        insert_rows(db, streams, ("assignment_id", "id"), missing)
        return find_or_add(db, batch)
    return [found[key] for key in keys]


def stored_among(
    db: sa.Connection, ids_by_stream: Mapping[int, Sequence[str]]
) -> set[tuple[int, str]]:
    """The stream's number and the id of each of these readings that is stored."""
    conditions = [
        (readings.c.stream_number == number) & readings.c.id.in_(ids)
        for number, ids in ids_by_stream.items()
    ]
    stored: set[tuple[int, str]] = set()
    for start in range(0, len(conditions), _STREAMS_PER_QUERY):
        is_wanted = sa.or_(*conditions[start : start + _STREAMS_PER_QUERY])
        rows = db.execute(sa.select(readings.c.stream_number, readings.c.id).where(is_wanted))
        stored.update((number, id_) for number, id_ in rows)
    return stored


def has_sequence(db: sa.Connection, stream_number: int, sequence: int) -> bool:
    query = sa.select(readings.c.sequence).filter_by(stream_number=stream_number, sequence=sequence)
    return db.scalar(query.limit(1)) is not None


def last_sequence_by(db: sa.Connection, stream_number: int, time_s: float) -> int:
    """The highest sequence of the readings that had surely been taken by then, or 0."""
    query = sa.select(readings.c.sequence).filter_by(stream_number=stream_number)
    earlier = query.where(readings.c.latest_s <= time_s).order_by(readings.c.sequence.desc())
    return db.scalar(earlier.limit(1)) or 0


def previous_earliest_s(db: sa.Connection, stream_number: int, sequence: int) -> float | None:
    """The earliest time of the reading before this sequence, if there is one."""
    query = sa.select(readings.c.earliest_s).filter_by(stream_number=stream_number)
    before = query.where(readings.c.sequence < sequence).order_by(readings.c.sequence.desc())
    earliest_s: float | None = db.scalar(before.limit(1))
    return earliest_s


def set_sequence_offset(db: sa.Connection, stream_number: int, offset: int) -> None:
    db.execute(streams.update().filter_by(number=stream_number).values(sequence_offset=offset))
