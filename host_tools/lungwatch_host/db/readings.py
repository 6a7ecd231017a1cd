"""Stored readings, listed in the order in which they were measured."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from math import inf
from typing import Any, NamedTuple

import msgspec
import sqlalchemy as sa

from lungwatch.analysis.report import Report
from lungwatch.baseline.placement import UNNAMED, Placement
from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch.protocol.messages import BARE_READING, READING, BareReading, Reading
from lungwatch.triage.concerns import Observation
from lungwatch.triage.corrections import corrected, sounds_added
from lungwatch.triage.limits import Limits
from lungwatch_host.db.bulk import among, insert_rows
from lungwatch_host.db.tables import assignments, audio, corrections, readings, streams
from lungwatch_host.timestamps import Interval

_RECENT_COUNT = 20
_READ_AT_ONCE = 40
_JOINED = readings.join(streams).join(assignments)
_STREAMS = (
    sa.select(assignments.c.patient_id, streams.c.number, assignments.c.ended_s)
    .select_from(streams.join(assignments))
    .order_by(assignments.c.started_s.desc(), streams.c.number.desc())
)
# The index alone answers this, however long the stream.
_NEWEST_OF_STREAM = (
    sa.select(readings.c.number)
    .where(readings.c.stream_number == sa.bindparam("stream"))
    .order_by(readings.c.sequence.desc(), readings.c.number.desc())
    .limit(sa.bindparam("count"))
)
_NEWEST_WITH_TIMES = _NEWEST_OF_STREAM.add_columns(readings.c.latest_s)
_STORED = sa.select(
    readings.c.number,
    readings.c.message,
    readings.c.earliest_s,
    readings.c.latest_s,
    sa.exists().where(audio.c.reading_number == readings.c.number),
    sa.select(corrections.c.finding)
    .where(corrections.c.reading_number == readings.c.number)
    .order_by(corrections.c.number.desc())
    .limit(1)
    .scalar_subquery(),
)


class _ChangeSummary(msgspec.Struct, gc=False):
    score: float
    changed: bool


class _ReportSummary(msgspec.Struct, gc=False):
    finding: str | None
    change: _ChangeSummary | None


class ReadingSummary(msgspec.Struct, gc=False):
    """What a trend needs. A worklist reads hundreds, and this decodes several times as fast."""

    report: _ReportSummary
    baseline_version: int | None
    placement: Placement = UNNAMED


_SUMMARY = Format(READING.kind, READING.version, ReadingSummary)


@dataclass(frozen=True)
class StoredReading:
    number: int  # in the whole clinic, by arrival
    message: bytes
    taken: Interval
    has_audio: bool
    correction: str | None

    @cached_property
    def summary(self) -> ReadingSummary:
        summary = _SUMMARY.decode(self.message)
        if self.correction:
            change = self.report.change
            score = _ChangeSummary(change.score, change.changed) if change else None
            summary.report = _ReportSummary(self.report.finding, score)
        return summary

    @cached_property
    def report(self) -> Report:
        """With the clinician's finding, where there is one. `bare.report` is the device's own."""
        return corrected(self.bare.report, self.correction)

    @property
    def is_confirmed(self) -> bool:
        """A clinician heard what the device did."""
        return self.correction is not None and self.report == self.bare.report

    @cached_property
    def as_corrected(self) -> Reading:
        profile = self.reading.profile if self.report.quality.usable else None
        return replace(self.reading, report=self.report, profile=profile)

    def as_observation(self, time_s: float, limits: Limits) -> Observation:
        """With the clinician's finding."""
        added = sounds_added(self.bare.report, self.correction)
        as_sent = self.bare.as_observation(time_s, limits)
        return replace(as_sent, report=self.report, heard_by_clinician=added)

    @cached_property
    def bare(self) -> BareReading:
        return BARE_READING.decode(self.message)

    @cached_property
    def reading(self) -> Reading:
        """Ingest does not read the profile. A damaged one only keeps it out of baselines."""
        try:
            return READING.decode(self.message)
        except InputError:
            return Reading(**vars(self.bare))


class NewReading(NamedTuple):
    """A row to insert. The fields are named as the table's columns."""

    stream_number: int
    id: str
    sequence: int
    received_s: float
    earliest_s: float
    latest_s: float
    message: bytes
    score: float | None


class WorstScore(NamedTuple):
    """Of the readings in one stretch of time."""

    last_s: float
    score: float | None  # None stands for those that have no score


def score_of(report: Report) -> float | None:
    return report.change.score if report.change else None


def add_readings(db: sa.Connection, rows: Sequence[NewReading]) -> None:
    insert_rows(db, readings, NewReading._fields, rows)


def update_score(db: sa.Connection, number: int) -> None:
    """Call it after a correction."""
    (stored,) = with_numbers(db, [number])
    db.execute(readings.update().filter_by(number=number).values(score=score_of(stored.report)))


def worst_scores(
    db: sa.Connection, patient_ids: Collection[str], from_s: float, to_s: float, stretch_s: int
) -> defaultdict[str, list[WorstScore]]:
    """By the patient's id, the oldest first. It reads an index, and no message."""
    stretch = sa.cast(readings.c.latest_s, sa.BigInteger) // sa.literal_column(
        str(stretch_s), sa.Integer
    )
    last_s = sa.func.max(readings.c.latest_s)
    query = (
        sa.select(assignments.c.patient_id, last_s, sa.func.max(readings.c.score))
        .select_from(_JOINED)
        .where(among(db, assignments.c.patient_id, patient_ids))
        .where(readings.c.latest_s.between(from_s, to_s))
        .group_by(assignments.c.patient_id, stretch, readings.c.score.is_(None))
        .order_by(last_s)
    )
    found = defaultdict(list)
    for patient_id, time_s, score in db.execute(query).all():
        found[patient_id].append(WorstScore(time_s, score))
    return found


def newest_readings(
    db: sa.Connection, patient_id: str, count: int | None = None, skipping: int = 0
) -> list[StoredReading]:
    limit = 1 << 31 if count is None else skipping + count
    numbers = newest_numbers(db, [patient_id], limit)[patient_id]
    return with_numbers(db, numbers[skipping:])


def newest_numbers(
    db: sa.Connection, patient_ids: Sequence[str], count: int
) -> dict[str, list[int]]:
    by_patient = defaultdict(list)
    theirs = _STREAMS.where(among(db, assignments.c.patient_id, patient_ids))
    for patient_id, stream, ended_s in db.execute(theirs).all():
        by_patient[patient_id].append((stream, ended_s))
    return {each: _newest_in_streams(db, by_patient[each], count) for each in patient_ids}


def _newest_in_streams(
    db: sa.Connection, theirs: Sequence[tuple[int, float | None]], count: int
) -> list[int]:
    """Each card's readings keep their order. Time decides between cards, which may alternate."""
    if len(theirs) == 1:
        return list(db.scalars(_NEWEST_OF_STREAM, {"stream": theirs[0][0], "count": count}))
    timed = []
    for stream, ended_s in theirs:
        rows = db.execute(_NEWEST_WITH_TIMES, {"stream": stream, "count": count})
        timed.append([(min(latest_s, ended_s or inf), number) for number, latest_s in rows])
    merged = heapq.merge(*timed, key=lambda each: each[0], reverse=True)
    return [number for _, number in islice(merged, count)]


def taken_since(
    db: sa.Connection, patient_id: str, since_s: float, limit: int
) -> list[StoredReading]:
    """The newest first. A few at a time, so that the rows of earlier months are not touched."""
    numbers = newest_numbers(db, [patient_id], limit)[patient_id]
    found: list[StoredReading] = []
    for start in range(0, len(numbers), _READ_AT_ONCE):
        chunk = with_numbers(db, numbers[start : start + _READ_AT_ONCE])
        recent = [each for each in chunk if each.taken.latest_s >= since_s]
        found += recent
        # It does not stop at the first old one, since a wrong clock can date a few too early.
        if len(recent) <= len(chunk) / 2 and chunk[-1] not in recent:
            break
    return found


def with_numbers(db: sa.Connection, numbers: Sequence[int]) -> list[StoredReading]:
    """In the order given."""
    rows = db.execute(_STORED.where(among(db, readings.c.number, numbers)))
    found = {
        number: StoredReading(
            number, message, Interval(earliest_s, latest_s), has_audio, correction
        )
        for number, message, earliest_s, latest_s, has_audio, correction in rows
    }
    return [found[each] for each in numbers if each in found]


def numbers_between(db: sa.Connection, patient_id: str, from_s: float, to_s: float) -> list[int]:
    """Of the readings taken then, the oldest first."""
    query = select_numbers(patient_id).where(readings.c.latest_s.between(from_s, to_s))
    return list(db.scalars(query.order_by(readings.c.latest_s, readings.c.number)))


def with_ordinals(
    db: sa.Connection, patient_id: str, numbers: Collection[int]
) -> dict[int, StoredReading]:
    """Those that are this patient's, by the "No." that pages show, the oldest first."""
    ordinals = ordinals_of(db, patient_id, numbers)
    return {ordinals[each.number]: each for each in with_numbers(db, list(ordinals))}


def ordinals_of(db: sa.Connection, patient_id: str, numbers: Collection[int]) -> dict[int, int]:
    """By their numbers, the oldest first."""
    wanted = set(numbers)
    oldest_first = reversed(newest_numbers(db, [patient_id], 1 << 31)[patient_id])
    return {number: each for each, number in enumerate(oldest_first, 1) if number in wanted}


def arrived_after(
    db: sa.Connection, patient_id: str, number: int, count: int
) -> list[StoredReading]:
    """None is skipped, since a patient's readings are numbered in the order of their commits."""
    query = select_numbers(patient_id).where(readings.c.number > number).order_by(readings.c.number)
    return with_numbers(db, db.scalars(query.limit(count)).all())


def reading_of(db: sa.Connection, patient_id: str, number: int) -> StoredReading | None:
    theirs = db.scalars(select_numbers(patient_id).where(readings.c.number == number)).all()
    return next(iter(with_numbers(db, theirs)), None)


def with_ids(db: sa.Connection, patient_id: str, ids: Collection[str]) -> dict[str, StoredReading]:
    if not ids:
        return {}
    query = select_numbers(patient_id).where(among(db, readings.c.id, ids))
    return {each.bare.id: each for each in with_numbers(db, db.scalars(query).all())}


def ever_corrected(db: sa.Connection) -> dict[int, str]:
    """The patient's id for each such reading, by its number and in that order."""
    query = sa.select(readings.c.number, assignments.c.patient_id).select_from(_JOINED)
    query = query.where(readings.c.number.in_(sa.select(corrections.c.reading_number)))
    return {row.number: row.patient_id for row in db.execute(query.order_by(readings.c.number))}


def select_numbers(patient_id: str) -> "sa.Select[Any]":
    query = sa.select(readings.c.number).select_from(_JOINED)
    return query.where(assignments.c.patient_id == patient_id)


def recent_placements(db: sa.Connection, patient_id: str) -> list[Placement]:
    recent = newest_readings(db, patient_id, _RECENT_COUNT)
    return list(dict.fromkeys(each.bare.placement for each in recent))


def count_readings(db: sa.Connection, patient_id: str) -> int:
    query = sa.select(sa.func.count()).select_from(select_numbers(patient_id).subquery())
    return db.execute(query).scalar_one()
