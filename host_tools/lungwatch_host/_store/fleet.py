"""Who has which device, and which baseline each should run."""

import uuid
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch._change.baseline import BASELINE, BaselineContent
from lungwatch._errors import InputError, printable
from lungwatch._protocol.messages import STATUS, Status
from lungwatch_host._store.tables import assignments, baselines, devices, patients


@dataclass(frozen=True)
class Assignment:
    id: str
    started_s: float
    patient_id: str
    patient_name: str
    device_id: str
    last_heard_s: float | None
    status: Status | None
    wanted_version: int | None

    @property
    def running_version(self) -> int | None:
        is_current = self.status and self.status.assignment_id == self.id
        return self.status.baseline_version if self.status and is_current else None

    @property
    def is_behind(self) -> bool:
        return (self.running_version or 0) < (self.wanted_version or 0)


_ASSIGNMENTS = (
    sa.select(
        assignments.c.id,
        assignments.c.started_s,
        patients.c.id,
        patients.c.name,
        devices.c.id,
        devices.c.last_heard_s,
        devices.c.status,
        sa.select(sa.func.max(baselines.c.version))
        .where(baselines.c.assignment_id == assignments.c.id)
        .scalar_subquery(),
    )
    .select_from(assignments.join(patients).join(devices))
    .order_by(assignments.c.started_s)
)


def find_assignments(db: sa.Connection, **equal: str) -> list[Assignment]:
    """All, or those whose `id`, `patient_id` or `device_id` is as given."""
    rows = db.execute(_ASSIGNMENTS.where(*(assignments.c[k] == v for k, v in equal.items())))
    return [
        Assignment(id_, started_s, patient, name, device, heard_s, _status(status), wanted)
        for id_, started_s, patient, name, device, heard_s, status, wanted in rows
    ]


def _status(message: bytes | None) -> Status | None:
    return STATUS.decode(message) if message else None


def assignment_of(db: sa.Connection, device_id: str) -> Assignment:
    found = find_assignments(db, device_id=printable(device_id))
    if not found:
        raise InputError(f"there is no device '{printable(device_id)}' in this clinic")
    return found[-1]


def add_device(db: sa.Connection, device_id: str, patient_name: str, now_s: float) -> Assignment:
    if find_assignments(db, device_id=device_id):
        raise InputError(f"there is already a device '{device_id}' in this clinic")
    patient_id = str(uuid.uuid4())
    db.execute(patients.insert().values(id=patient_id, name=patient_name))
    db.execute(devices.insert().values(id=device_id))
    db.execute(
        assignments.insert().values(
            id=str(uuid.uuid4()), patient_id=patient_id, device_id=device_id, started_s=now_s
        )
    )
    return assignment_of(db, device_id)


def note_contact(db: sa.Connection, device_id: str, now_s: float, **columns: bytes) -> None:
    db.execute(
        devices.update().where(devices.c.id == device_id).values(last_heard_s=now_s, **columns)
    )


def add_baseline(db: sa.Connection, device_id: str, content: BaselineContent, now_s: float) -> int:
    assignment = assignment_of(db, device_id)
    # The device may be ahead of a database that was restored from a backup.
    version = 1 + max(assignment.wanted_version or 0, assignment.running_version or 0)
    db.execute(
        baselines.insert().values(
            assignment_id=assignment.id,
            version=version,
            created_s=now_s,
            content=BASELINE.encode(content),
        )
    )
    return version


def wanted_versions(db: sa.Connection) -> dict[str, int]:
    """By assignment."""
    owner = baselines.c.assignment_id
    query = sa.select(owner, sa.func.max(baselines.c.version)).group_by(owner)
    return {row[0]: row[1] for row in db.execute(query)}


def wanted_baseline(db: sa.Connection, assignment: Assignment) -> tuple[bytes, float]:
    """Its content, and when it was made."""
    query = sa.select(baselines.c.content, baselines.c.created_s).filter_by(
        assignment_id=assignment.id, version=assignment.wanted_version
    )
    content, created_s = db.execute(query).one()
    return content, created_s


def renumber_if_overtaken(db: sa.Connection, assignment: Assignment, status: Status) -> None:
    """A restored database can give a new baseline a version that the device has already passed."""
    if status.baseline_version is None or status.baseline_created_ms is None:
        return
    db.execute(
        baselines.update()
        .filter_by(assignment_id=assignment.id, version=assignment.wanted_version)
        .where(baselines.c.version <= status.baseline_version)
        .where(baselines.c.created_s > (status.baseline_created_ms + 1) / 1000)
        .values(version=status.baseline_version + 1)
    )
