"""What the clinic report counts. No reading is decoded."""

from collections.abc import Iterator

import sqlalchemy as sa

from lungwatch_host.db.care_plans import DIAGNOSIS
from lungwatch_host.db.tables import (
    acknowledgements,
    alerts,
    assignments,
    patients,
    readings,
    streams,
)


def device_times_s(
    db: sa.Connection, start_s: float, end_s: float
) -> Iterator[tuple[str, float, float]]:
    """The patient's id, start and end of each assignment that reaches into that time."""
    ended_s = sa.func.coalesce(assignments.c.ended_s, end_s)
    query = sa.select(assignments.c.patient_id, assignments.c.started_s, ended_s)
    yield from db.execute(query.where(assignments.c.started_s < end_s, ended_s > start_s))


def reading_times_s(
    db: sa.Connection, start_s: float, end_s: float
) -> Iterator[tuple[str, float, float]]:
    """The patient's id, and the earliest and latest time, of each reading of that period."""
    query = (
        sa.select(assignments.c.patient_id, readings.c.earliest_s, readings.c.latest_s)
        .select_from(readings.join(streams).join(assignments))
        .where(readings.c.latest_s >= start_s, readings.c.latest_s < end_s)
        # It leaves none out, and makes SQLite use the index instead of reading every year.
        .where(readings.c.stream_number.in_(sa.select(streams.c.number).correlate(None)))
    )
    yield from db.execute(query.execution_options(yield_per=5000))


def answered_waits_s(
    db: sa.Connection, start_s: float, end_s: float
) -> Iterator[tuple[str, str, float]]:
    """The patient's id, level and length of each answered wait, of the alerts raised then."""
    length_s = acknowledgements.c.acknowledged_s - acknowledgements.c.since_s
    query = (
        sa.select(acknowledgements.c.patient_id, acknowledgements.c.level, length_s)
        .select_from(acknowledgements.join(alerts))
        .where(alerts.c.raised_s >= start_s, alerts.c.raised_s < end_s)
    )
    yield from db.execute(query)


def diagnoses(db: sa.Connection) -> dict[str, str | None]:
    return dict(db.execute(sa.select(patients.c.id, DIAGNOSIS)).all())
