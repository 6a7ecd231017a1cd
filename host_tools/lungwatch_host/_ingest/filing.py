"""Storing a batch of readings, each once, and running the alert rule over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lungwatch._protocol.messages import BareReading
from lungwatch_host._alerts.rule import Observation, Watch
from lungwatch_host._dating import Interval, date_reading, has_known_age
from lungwatch_host._ingest.senders import Owner
from lungwatch_host._store import alerts
from lungwatch_host._store.bulk import among, insert_rows
from lungwatch_host._store.fleet import age_years
from lungwatch_host._store.tables import readings, streams

_COLUMNS = ("stream_number", "id", "sequence", "received_s", "earliest_s", "latest_s", "message")
_ASKED_AT_ONCE = 100

Incoming = tuple[Owner, BareReading, bytes]


@dataclass(slots=True)
class _Stream:
    number: int
    last_sequence: int | None = None
    last_s: float | None = None  # the earliest time of that reading

    def has_passed(self, sequence: int) -> bool:
        return self.last_sequence is not None and sequence <= self.last_sequence


def _of_last(column: sa.Column[Any]) -> sa.ScalarSelect[Any]:
    query = sa.select(column).where(readings.c.stream_number == streams.c.number)
    return query.order_by(readings.c.sequence.desc()).limit(1).scalar_subquery()


_STREAMS = sa.select(
    streams.c.assignment_id,
    streams.c.id,
    streams.c.number,
    _of_last(readings.c.sequence),
    _of_last(readings.c.earliest_s),
)


def file_readings(db: sa.Connection, incoming: Sequence[Incoming], now_s: float) -> int:
    """Returns how many were new."""
    if not incoming:
        return 0
    in_streams = _streams_of(db, [reading for _, reading, _ in incoming])
    held = _already_held(db, incoming, in_streams)
    before = len(held)
    watches: dict[str, Watch] = {}
    rows: list[tuple[Any, ...]] = []
    for (owner, reading, message), stream in zip(incoming, in_streams, strict=True):
        if (stream.number, reading.id) in held:
            continue
        held.add((stream.number, reading.id))
        is_late = stream.has_passed(reading.sequence + 1) or not owner.is_current
        if stream.has_passed(reading.sequence):
            taken = _date_out_of_turn(db, owner, reading, stream, rows, now_s)
        else:
            taken = date_reading(reading, owner.started_s, stream.last_s, now_s)
            stream.last_sequence, stream.last_s = reading.sequence, taken.earliest_s
        times_s = now_s, taken.earliest_s, taken.latest_s
        rows.append((stream.number, reading.id, reading.sequence, *times_s, message))
        seen = Observation(
            reading.report,
            taken.latest_s,
            reading.placement,
            reading.baseline_version,
            age_years(owner.born, taken.latest_s),
            is_late=is_late,
            is_paced=bool(reading.paced_per_min),
            is_continuous=reading.prompt == "continuous",
            doubt_s=0 if has_known_age(reading) else taken.latest_s - taken.earliest_s,
        )
        watch = watches.get(owner.patient_id) or alerts.watch_in(owner.watch)
        watches[owner.patient_id] = alerts.observe(db, owner.patient_id, watch, seen, now_s)
    insert_rows(db, readings, _COLUMNS, rows)
    alerts.remember(db, watches)
    return len(held) - before


def _streams_of(db: sa.Connection, batch: Sequence[BareReading]) -> list[_Stream]:
    keys = [(each.assignment_id, each.stream_id) for each in batch]
    query = _STREAMS.where(among(db, streams.c.assignment_id, {key[0] for key in keys}))
    found = {(owner, id_): _Stream(*rest) for owner, id_, *rest in db.execute(query).all()}
    if missing := [key for key in dict.fromkeys(keys) if key not in found]:
        insert_rows(db, streams, ("assignment_id", "id"), missing)
        return _streams_of(db, batch)
    return [found[key] for key in keys]


def _already_held(
    db: sa.Connection, incoming: Sequence[Incoming], in_streams: Sequence[_Stream]
) -> set[tuple[int, str]]:
    """A repeat has a sequence that its stream has passed, or else the unique index stops it."""
    doubtful: dict[int, list[str]] = {}
    for (_, reading, _), stream in zip(incoming, in_streams, strict=True):
        if stream.has_passed(reading.sequence) or len(incoming) == 1:
            doubtful.setdefault(stream.number, []).append(reading.id)
    tests = [
        (readings.c.stream_number == number) & readings.c.id.in_(ids)
        for number, ids in doubtful.items()
    ]
    query = sa.select(readings.c.stream_number, readings.c.id)
    return {
        (number, id_)
        for at in range(0, len(tests), _ASKED_AT_ONCE)
        for number, id_ in db.execute(query.where(sa.or_(*tests[at : at + _ASKED_AT_ONCE])))
    }


def _date_out_of_turn(
    db: sa.Connection,
    owner: Owner,
    reading: BareReading,
    stream: _Stream,
    unwritten: list[tuple[Any, ...]],
    now_s: float,
) -> Interval:
    taken = date_reading(reading, owner.started_s, None, now_s)
    if taken.earliest_s == taken.latest_s:
        return taken
    insert_rows(db, readings, _COLUMNS, unwritten)
    unwritten.clear()
    previous_s = db.scalar(
        sa.select(readings.c.earliest_s)
        .where(readings.c.stream_number == stream.number, readings.c.sequence < reading.sequence)
        .order_by(readings.c.sequence.desc())
        .limit(1)
    )
    return date_reading(reading, owner.started_s, previous_s, now_s)
