"""A few values that are cheap to read, and that differ once a page has something new to show."""

import sqlalchemy as sa

from lungwatch.errors import printable
from lungwatch_host.db.tables import (
    alerts,
    assignments,
    audit,
    devices,
    entries,
    patients,
    readings,
    streams,
    webhook_queue,
)


def clinic_fingerprint(db: sa.Connection) -> list[object]:
    growing = (readings, entries, audit, alerts)
    queries = [sa.select(sa.func.max(each.c.number)) for each in growing]
    queries.append(sa.select(sa.func.count()).where(webhook_queue.c.due_s >= 0))
    return [db.scalar(each) for each in queries]


def patient_fingerprint(db: sa.Connection, patient_id: str) -> list[object]:
    patient_id = printable(patient_id)
    theirs = sa.select(assignments.c.device_id).filter_by(patient_id=patient_id, ended_s=None)
    queries: list[sa.Executable] = [
        sa.select(patients.c.alert_state).filter_by(id=patient_id),
        sa.select(devices.c.status, devices.c.offline).where(devices.c.id.in_(theirs)),
        sa.select(sa.func.max(audit.c.number)).where(audit.c.subject == patient_id),
        sa.select(sa.func.max(entries.c.number))
        .select_from(entries.join(streams).join(assignments))
        .where(assignments.c.patient_id == patient_id),
    ]
    return [tuple(row) for each in queries for row in db.execute(each)]
