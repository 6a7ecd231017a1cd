"""The index by which other systems search readings and entries, and learn of their changes.

Ingest does not write here. A periodic job, and each search, adds what has been committed, and gives
each new or changed row a revision. That is done under one lock, so revisions rise in the order in
which they become visible, whatever the order of ingest's commits and whatever the clock does.
"""

import hashlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import sqlalchemy as sa

from lungwatch_host.db import entries, readings, tables
from lungwatch_host.db.bulk import among, insert_or_skip
from lungwatch_host.db.entries import StoredEntry
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.db.tables import assignments, corrections, last_revision, revisions, streams

# A revision is a time in Unix milliseconds, times this, plus a count within that millisecond.
PER_MS = 1000
BATCH_SIZE = 2000
EPOCH = datetime.fromtimestamp(0, UTC)

Order = Literal["arrival", "revision", "date"]
Position = tuple[float, int]  # what a row is sorted by, and its number
PatientIds = Collection[str] | None  # None for the whole clinic

_LINKS = {tables.readings: revisions.c.reading_number, tables.entries: revisions.c.entry_number}
_SORTED_BY = {
    "arrival": revisions.c.number,
    "revision": revisions.c.revision,
    "date": revisions.c.latest_s,
}


@dataclass(frozen=True)
class Revision:
    """A reading or an entry as it is now."""

    key: str
    revision: int
    patient_id: str
    stored: StoredReading | StoredEntry
    position: Position

    @property
    def updated(self) -> datetime:
        return EPOCH + timedelta(milliseconds=self.revision // PER_MS)


@dataclass(frozen=True)
class Span:
    """Bounds on a stretch of time. Each `from` is inclusive, and each `before` is not."""

    starts_from: int | None = None
    starts_before: int | None = None
    ends_from: int | None = None
    ends_before: int | None = None


@dataclass
class Query:
    """Each field narrows it. Of `taken` and `revised`, one span of every list must hold."""

    patient_ids: PatientIds = None
    keys: Collection[str] | None = None
    ids: Collection[str] | None = None  # the device's own
    with_readings: bool = True
    entry_contents: Collection[str] | None = None  # an entry must hold one of these
    taken: list[list[Span]] = field(default_factory=list)  # in seconds
    revised: list[list[Span]] = field(default_factory=list)  # in revisions
    order: Order = "arrival"
    is_descending: bool = False


def find(db: sa.Connection, query: Query, start: Position | None, count: int) -> list[Revision]:
    """From `start` on, which is included."""
    column = _SORTED_BY[query.order]
    sorted_by = list(dict.fromkeys((column, revisions.c.number)))
    chosen = sa.select(revisions, column.label("sort_value")).where(*_conditions(db, query))
    if start:
        value, number = start
        if query.is_descending:
            chosen = chosen.where(column <= value, (column < value) | (sorted_by[-1] <= number))
        else:
            chosen = chosen.where(column >= value, (column > value) | (sorted_by[-1] >= number))
    chosen = chosen.order_by(*(x.desc() if query.is_descending else x for x in sorted_by))
    rows = db.execute(chosen.limit(count)).all()

    owners = sa.select(streams.c.number, assignments.c.patient_id).join_from(streams, assignments)
    owners = owners.where(among(db, streams.c.number, {each.stream_number for each in rows}))
    patient_ids = {each.number: each.patient_id for each in db.execute(owners)}
    reading_numbers = [each.reading_number for each in rows if each.reading_number]
    entry_numbers = [each.entry_number for each in rows if each.entry_number]
    their_readings = {each.number: each for each in readings.with_numbers(db, reading_numbers)}
    their_entries = {each.number: each for each in entries.with_numbers(db, entry_numbers)}
    return [
        Revision(
            row.key,
            row.revision,
            patient_ids[row.stream_number],
            their_readings.get(row.reading_number) or their_entries[row.entry_number],
            (row.sort_value, row.number),
        )
        for row in rows
    ]


def patients_with_keys(db: sa.Connection, keys: Collection[str]) -> set[str]:
    query = sa.select(assignments.c.patient_id).select_from(
        revisions.join(streams).join(assignments)
    )
    return set(db.scalars(query.where(among(db, revisions.c.key, keys))))


def latest(db: sa.Connection) -> int:
    return db.scalar(sa.select(last_revision.c.revision)) or 0


def mark_corrected(db: sa.Connection, reading_number: int, now_s: float) -> None:
    _mark(db, revisions.c.reading_number == reading_number, now_s)


def mark_moved(db: sa.Connection, patient_id: str, now_s: float) -> None:
    _mark(db, _is_of(db, revisions, [patient_id]), now_s)


def mark_restored(db: sa.Connection, latest_before: int, now_s: float) -> None:
    """Nobody knows which corrections a restore undid, so everything is given out again."""
    _mark(db, sa.true(), now_s)
    _set_latest(db, max(_lock(db), latest_before, int(now_s * 1000) * PER_MS))


def has_unrevised(db: sa.Connection, patient_ids: PatientIds) -> bool:
    return db.execute(_unrevised(db, patient_ids).limit(1)).first() is not None


def has_unlisted(db: sa.Connection, patient_ids: PatientIds) -> bool:
    queries = (_unlisted(db, each, patient_ids).order_by(None).limit(1) for each in _LINKS)
    return any(db.execute(each).first() for each in queries)


def needs_settling(db: sa.Connection) -> bool:
    """Whether finding what is new in the whole clinic means looking through many rows."""
    return any(
        (db.scalar(sa.select(sa.func.max(each.c.number))) or 0) - _settled(db, each) > BATCH_SIZE
        for each in _LINKS
    )


def catch_up(
    db: sa.Connection,
    patient_ids: PatientIds,
    contents_of: Callable[[StoredEntry], Collection[str]],
    now_s: float,
    may_settle: bool,
) -> bool:
    """Lists and revises one batch. Returns whether there may be more.

    `may_settle` is for the whole clinic, in a transaction that excludes ingest. Only then is it
    sure that no lower number is still to be committed.
    """
    previous = _lock(db)
    new_readings = _new_rows(db, tables.readings, patient_ids)
    new_entries = _new_rows(db, tables.entries, patient_ids)
    for stored in entries.with_numbers(db, list(new_entries)):
        new_entries[stored.number]["contents"] = f" {' '.join(contents_of(stored))} "
    new = sorted([*new_readings.values(), *new_entries.values()], key=lambda x: x["changed_s"])
    changed = [
        dict(x) for x in db.execute(_unrevised(db, patient_ids).limit(BATCH_SIZE)).mappings()
    ]

    # A millisecond that has been seen gets no more, since that is all that FHIR shows.
    revision = (previous // PER_MS + 1) * PER_MS - 1
    for row in sorted([*new, *changed], key=lambda x: x["changed_s"]):
        changed_ms = int(min(row["changed_s"], now_s) * 1000)
        row["revision"] = revision = max(revision + 1, changed_ms * PER_MS)
    if new:
        db.execute(revisions.insert().values(is_settled=may_settle), new)
    if changed:
        db.execute(revisions.update().filter_by(number=sa.bindparam("row_number")), changed)
    if new or changed:
        _set_latest(db, revision)
    return BATCH_SIZE in (len(new_readings), len(new_entries), len(changed))


def _new_rows(
    db: sa.Connection, table: sa.Table, patient_ids: PatientIds
) -> dict[int, dict[str, Any]]:
    numbers = db.scalars(_unlisted(db, table, patient_ids).limit(BATCH_SIZE)).all()
    query = sa.select(
        *table.c["number", "stream_number", "id", "received_s", "earliest_s", "latest_s"],
        streams.c.assignment_id,
        streams.c.id.label("stream_id"),
    ).join_from(table, streams)
    rows = {}
    for row in db.execute(query.where(among(db, table.c.number, numbers)).order_by(table.c.number)):
        # Not from its number, which another's reading may get after a restore or an erasure.
        names = f"{table.name}/{row.assignment_id}/{row.stream_id}/{row.id}"
        rows[row.number] = {
            "key": hashlib.sha256(names.encode()).hexdigest()[:24],
            "stream_number": row.stream_number,
            "reading_number": row.number if table is tables.readings else None,
            "entry_number": row.number if table is tables.entries else None,
            "contents": None,
            "earliest_s": row.earliest_s,
            "latest_s": row.latest_s,
            "changed_s": row.received_s,
        }
    if table is tables.readings:
        written = sa.select(corrections.c.reading_number, corrections.c.written_s)
        for number, written_s in db.execute(
            written.where(among(db, corrections.c.reading_number, numbers))
        ):
            rows[number]["changed_s"] = max(rows[number]["changed_s"], written_s)
    return rows


def _unlisted(db: sa.Connection, table: sa.Table, patient_ids: PatientIds) -> "sa.Select[Any]":
    # Both sides are narrowed, or PostgreSQL may read the whole index to compare them.
    link = _LINKS[table]
    if patient_ids is None:
        settled = _settled(db, table)
        is_wanted, may_match = table.c.number > settled, link > settled
    else:
        is_wanted, may_match = _is_of(db, table, patient_ids), _is_of(db, revisions, patient_ids)
    is_listed = sa.exists().where(link == table.c.number, may_match)
    return sa.select(table.c.number).where(is_wanted, ~is_listed).order_by(table.c.number)


def _unrevised(db: sa.Connection, patient_ids: PatientIds) -> "sa.Select[Any]":
    query = sa.select(revisions.c.number.label("row_number"), revisions.c.changed_s)
    return query.where(revisions.c.revision.is_(None), _is_of(db, revisions, patient_ids))


def _settled(db: sa.Connection, table: sa.Table) -> int:
    """Every row of the table up to this number is listed."""
    link = _LINKS[table]
    query = sa.select(link).where(link.is_not(None), revisions.c.is_settled)
    return db.scalar(query.order_by(link.desc()).limit(1)) or 0


def _mark(db: sa.Connection, chosen: sa.ColumnElement[bool], now_s: float) -> None:
    db.execute(revisions.update().where(chosen).values(revision=None, changed_s=now_s))


def _lock(db: sa.Connection) -> int:
    """Returns the latest revision."""
    db.execute(insert_or_skip(db, last_revision).values(id="clinic", revision=0))
    return int(db.execute(sa.select(last_revision.c.revision).with_for_update()).scalar_one())


def _set_latest(db: sa.Connection, revision: int) -> None:
    db.execute(last_revision.update().values(revision=revision))


def _is_of(db: sa.Connection, table: sa.Table, patient_ids: PatientIds) -> sa.ColumnElement[bool]:
    if patient_ids is None:
        return sa.true()
    theirs = sa.select(streams.c.number).join_from(streams, assignments)
    theirs = theirs.where(among(db, assignments.c.patient_id, patient_ids))
    return among(db, table.c.stream_number, db.scalars(theirs).all())


def _conditions(db: sa.Connection, query: Query) -> list[sa.ColumnElement[bool]]:
    columns = revisions.c
    found = [
        _is_of(db, revisions, query.patient_ids),
        *(_in_any(each, columns.earliest_s, columns.latest_s) for each in query.taken),
        *(_in_any(each, columns.revision, columns.revision) for each in query.revised),
    ]
    if query.keys is not None:
        found.append(among(db, columns.key, query.keys))
    if query.ids is not None:
        found.append(sa.or_(*(_has_id(db, table, query.ids) for table in _LINKS)))
    if query.entry_contents is not None:
        holds = [columns.contents.contains(f" {each} ") for each in query.entry_contents]
        found.append(sa.or_(columns.contents.is_(None), *holds))
    if not query.with_readings:
        found.append(columns.entry_number > 0)
    return found


def _has_id(db: sa.Connection, table: sa.Table, ids: Collection[str]) -> sa.ColumnElement[bool]:
    # The index of ids begins with the stream.
    in_any_stream = table.c.stream_number.in_(sa.select(streams.c.number))
    query = sa.select(table.c.number).where(in_any_stream, among(db, table.c.id, ids))
    return among(db, _LINKS[table], db.scalars(query).all())


def _in_any(
    spans: Sequence[Span], start: sa.ColumnElement[Any], end: sa.ColumnElement[Any]
) -> sa.ColumnElement[bool]:
    def holds(span: Span) -> sa.ColumnElement[bool]:
        # What starts late also ends late, and only the end has an index.
        lower = ((start, span.starts_from), (end, span.starts_from), (end, span.ends_from))
        upper = ((start, span.starts_before), (end, span.ends_before))
        return sa.and_(
            *(column >= bound for column, bound in lower if bound is not None),
            *(column < bound for column, bound in upper if bound is not None),
        )

    return sa.or_(*map(holds, spans))
