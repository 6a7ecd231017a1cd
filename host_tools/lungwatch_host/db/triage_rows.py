"""The columns of a patient that the alert rule reads and writes."""

from collections.abc import Collection, Sequence
from datetime import date
from typing import NamedTuple

import sqlalchemy as sa

from lungwatch_host.db.assignments import OWN_LIMITS
from lungwatch_host.db.bulk import among, update_rows
from lungwatch_host.db.tables import patients

TRIAGE_COLUMNS = (
    patients.c.id,
    patients.c.born,
    patients.c.alert_state,
    patients.c.latest_s,
    patients.c.paused_until_s,
    patients.c.discharged_s,
    *OWN_LIMITS,
)
_RESULT_COLUMNS = (
    patients.c.alert_state,
    patients.c.flags,
    patients.c.latest_s,
    patients.c.triage_due_s,
)


class TriageRow(NamedTuple):
    """In the order of `TRIAGE_COLUMNS`."""

    patient_id: str
    born: date | None
    alert_state: bytes | None
    measured_s: float | None
    paused_until_s: float | None
    discharged_s: float | None
    slow_per_min: int | None
    fast_per_min: int | None
    wheeze_percent: int | None
    slow_pulse_per_min: int | None
    fast_pulse_per_min: int | None


class TriageResult(NamedTuple):
    """The id, and then `_RESULT_COLUMNS` in order."""

    patient_id: str
    alert_state: bytes
    flags: str
    measured_s: float | None
    due_s: float


def load(db: sa.Connection, patient_ids: Collection[str]) -> list[TriageRow]:
    query = sa.select(*TRIAGE_COLUMNS).where(among(db, patients.c.id, patient_ids))
    return [TriageRow(*row) for row in db.execute(query)]


def save(db: sa.Connection, results: Sequence[TriageResult]) -> None:
    """Whatever the alert rule takes in may also change what a patient's baselines need."""
    columns = (*_RESULT_COLUMNS, patients.c.needs_baseline_review)
    update_rows(db, columns, [(*each, True) for each in results])


def due_outside(db: sa.Connection, start_s: float, end_s: float, count: int) -> list[str]:
    """The ids of some patients who are due by `start_s`, or only after `end_s`."""
    is_due = (patients.c.triage_due_s <= start_s) | (patients.c.triage_due_s > end_s)
    return list(db.scalars(sa.select(patients.c.id).where(is_due).limit(count)))


def postpone_until(db: sa.Connection, due_s: float) -> None:
    db.execute(patients.update().where(patients.c.triage_due_s < due_s).values(triage_due_s=due_s))
