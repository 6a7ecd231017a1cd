"""What patients entered at home, and its order among their readings."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, cmp_to_key
from math import inf
from typing import Any

import sqlalchemy as sa

from lungwatch.protocol.messages import ENTRY, Entry
from lungwatch_host.db.bulk import among, insert_or_skip
from lungwatch_host.db.tables import assignments, entries, streams
from lungwatch_host.timestamps import Interval, is_later

_JOINED = entries.join(streams).join(assignments)
_STORED = sa.select(entries.c.number, entries.c.message, entries.c.earliest_s, entries.c.latest_s)


@dataclass(frozen=True)
class StoredEntry:
    number: int  # in the whole clinic, by arrival
    message: bytes
    taken: Interval

    @cached_property
    def entry(self) -> Entry:
        return ENTRY.decode(self.message)


def add_entry(
    db: sa.Connection, stream_number: int, id_: str, taken: Interval, message: bytes, now_s: float
) -> bool:
    """Returns False for a repeat."""
    row = {"stream_number": stream_number, "id": id_, "message": message, **vars(taken)}
    statement = insert_or_skip(db, entries).values(received_s=now_s, **row)
    return bool(db.execute(statement.execution_options(preserve_rowcount=True)).rowcount)


def newest_entries(
    db: sa.Connection,
    patient_id: str,
    count: int | None = None,
    skipping: int = 0,
    since_s: float = -inf,
) -> list[StoredEntry]:
    query = _select(patient_id).where(entries.c.latest_s >= since_s)
    query = query.order_by(entries.c.latest_s.desc(), entries.c.number.desc())
    return in_order(_find(db, query.limit(count).offset(skipping)))[::-1]


def in_order(found: Collection[StoredEntry]) -> list[StoredEntry]:
    """The oldest first."""

    def compare(one: StoredEntry, other: StoredEntry) -> int:
        by_count = None
        if one.entry.stream_id == other.entry.stream_id:
            by_count = one.entry.sequence > other.entry.sequence
        return 1 if is_later(one.taken, other.taken, by_count) else -1

    return sorted(sorted(found, key=lambda each: each.number), key=cmp_to_key(compare))


def arrived_after(db: sa.Connection, patient_id: str, number: int, count: int) -> list[StoredEntry]:
    query = _select(patient_id).where(entries.c.number > number)
    return _find(db, query.order_by(entries.c.number).limit(count))


def with_numbers(db: sa.Connection, numbers: Collection[int]) -> list[StoredEntry]:
    return _find(db, _STORED.where(among(db, entries.c.number, numbers)))


def entry_of(db: sa.Connection, patient_id: str, number: int) -> StoredEntry | None:
    return next(iter(_find(db, _select(patient_id).where(entries.c.number == number))), None)


def with_ids(db: sa.Connection, patient_id: str, ids: Collection[str]) -> dict[str, StoredEntry]:
    if not ids:
        return {}
    found = _find(db, _select(patient_id).where(among(db, entries.c.id, ids)))
    return {each.entry.id: each for each in found}


def count_entries(db: sa.Connection, patient_id: str) -> int:
    return db.execute(_select(patient_id).with_only_columns(sa.func.count())).scalar_one()


def _select(patient_id: str) -> "sa.Select[Any]":
    return _STORED.select_from(_JOINED).where(assignments.c.patient_id == patient_id)


def _find(db: sa.Connection, query: "sa.Select[Any]") -> list[StoredEntry]:
    rows: Sequence[Any] = db.execute(query).all()
    return [StoredEntry(x.number, x.message, Interval(x.earliest_s, x.latest_s)) for x in rows]
