"""Storing a batch of readings, each once, and running the alert rule over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from lungwatch.protocol.messages import HIGHEST_COUNT, BareReading
from lungwatch_host.clinic import triage
from lungwatch_host.db.bulk import among, insert_rows
from lungwatch_host.db.senders import Owner
from lungwatch_host.db.tables import readings, streams
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, date_reading, has_known_age

_COLUMNS = ("stream_number", "id", "sequence", "received_s", "earliest_s", "latest_s", "message")
_ASKED_AT_ONCE = 100
_ROUNDING_S = 2

Incoming = tuple[Owner, BareReading, bytes]


@dataclass(slots=True)
class _Stream:
    number: int
    sequence_offset: int
    last_sequence: int | None
    last_earliest_s: float | None
    last_latest_s: float | None

    def has_passed(self, sequence: int) -> bool:
        return self.last_sequence is not None and sequence <= self.last_sequence


def _of_last(column: sa.Column[Any]) -> sa.ScalarSelect[Any]:
    query = sa.select(column).where(readings.c.stream_number == streams.c.number)
    return query.order_by(readings.c.sequence.desc()).limit(1).scalar_subquery()


_STREAMS = sa.select(
    streams.c.assignment_id,
    streams.c.id,
    streams.c.number,
    streams.c.sequence_offset,
    _of_last(readings.c.sequence),
    _of_last(readings.c.earliest_s),
    _of_last(readings.c.latest_s),
)


def file_readings(db: sa.Connection, incoming: Sequence[Incoming], now_s: float) -> int:
    """Returns how many were new."""
    if not incoming:
        return 0
    in_streams = _streams_of(db, [reading for _, reading, _ in incoming])
    held = _already_held(db, incoming, in_streams)
    before = len(held)
    triages: dict[str, triage.PatientTriage] = {}
    rows: list[tuple[Any, ...]] = []
    for (owner, reading, message), stream in zip(incoming, in_streams, strict=True):
        if (stream.number, reading.id) in held:
            continue
        held.add((stream.number, reading.id))
        sequence, is_late = reading.sequence, False
        if stream.has_passed(sequence) or stream.sequence_offset:
            insert_rows(db, readings, _COLUMNS, rows)
            rows.clear()
            sequence, is_late = _place_in_stream(db, owner, reading, stream, now_s)
        if is_late:
            taken = date_reading(reading, owner.started_s, _previous_s(db, stream, sequence), now_s)
        else:
            taken = date_reading(reading, owner.started_s, stream.last_earliest_s, now_s)
            stream.last_sequence = sequence
            stream.last_earliest_s, stream.last_latest_s = taken.earliest_s, taken.latest_s
        times_s = now_s, taken.earliest_s, taken.latest_s
        rows.append((stream.number, reading.id, sequence, *times_s, message))
        if owner.patient_id not in triages:
            triages[owner.patient_id] = triage.PatientTriage.of(owner.triage_row)
        triages[owner.patient_id].observe(
            db, reading, taken, is_late or not owner.is_current, now_s
        )
    insert_rows(db, readings, _COLUMNS, rows)
    for each in triages.values():
        each.catch_up(db, now_s)
    triage.save(db, triages.values())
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
        if stream.has_passed(reading.sequence) or stream.sequence_offset or len(incoming) == 1:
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


def _place_in_stream(
    db: sa.Connection, owner: Owner, reading: BareReading, stream: _Stream, now_s: float
) -> tuple[int, bool]:
    """Its stored sequence, and whether it is late.

    A card that was restored from a copy counts on from an old number. Its new readings are told
    from late ones by their times, or by a number that another reading already has.
    """
    last_sequence, last_s = stream.last_sequence or 0, stream.last_latest_s or 0
    sequence = min(reading.sequence + stream.sequence_offset, HIGHEST_COUNT)
    in_stream = sa.select(readings.c.sequence).filter_by(stream_number=stream.number)
    is_reused = db.scalar(in_stream.filter_by(sequence=sequence).limit(1)) is not None
    taken = date_reading(reading, owner.started_s, None, now_s)
    # A time that is still to come was written under a wrong clock, and orders nothing.
    is_last_dated = last_s <= now_s + CLOCKS_MAY_DIFFER_S
    ahead_s = taken.latest_s - last_s if is_last_dated else 0

    is_dated = taken.is_exact or has_known_age(reading)
    # A backlog from before a restart shares one latest time with the readings that overtook it.
    is_of_backlog = reading.sent is not None and not is_dated and is_last_dated
    leeway_s = CLOCKS_MAY_DIFFER_S if is_of_backlog else -_ROUNDING_S
    is_earlier = (is_dated or is_of_backlog) and ahead_s < leeway_s
    is_misplaced = is_reused or (is_dated and not stream.has_passed(sequence))
    if is_earlier and is_misplaced:
        earlier = in_stream.where(readings.c.latest_s <= taken.latest_s - max(leeway_s, 0))
        return db.scalar(earlier.order_by(readings.c.sequence.desc()).limit(1)) or 0, True
    if not stream.has_passed(sequence):
        return sequence, False
    is_newer = is_dated and ahead_s > CLOCKS_MAY_DIFFER_S
    if not (is_reused or is_newer):
        return sequence, True
    sequence = min(last_sequence + 1, HIGHEST_COUNT)
    stream.sequence_offset = sequence - reading.sequence
    chosen = streams.update().filter_by(number=stream.number)
    db.execute(chosen.values(sequence_offset=stream.sequence_offset))
    return sequence, False


def _previous_s(db: sa.Connection, stream: _Stream, sequence: int) -> float | None:
    query = sa.select(readings.c.earliest_s).filter_by(stream_number=stream.number)
    before = query.where(readings.c.sequence < sequence).order_by(readings.c.sequence.desc())
    previous_s: float | None = db.scalar(before.limit(1))
    return previous_s
