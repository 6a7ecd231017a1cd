"""Who has which device."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.protocol.messages import STATUS, Held, Status
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_host.db.bulk import among
from lungwatch_host.db.tables import assignments, baselines, consents, devices, patients

AWAITS_FILE = "renewed"  # a cause of being offline
OWN_LIMITS = (
    patients.c.slow_per_min,
    patients.c.fast_per_min,
    patients.c.wheeze_percent,
    patients.c.slow_pulse_per_min,
    patients.c.fast_pulse_per_min,
)


@dataclass(frozen=True)
class Assignment:
    id: str
    started_s: float
    patient_id: str
    patient_name: str
    device_id: str
    last_heard_s: float | None
    status: Status | None
    wanted_version: int | None  # of its newest baseline
    born: date | None = None
    offline: str | None = None  # why the device left the broker, until it is heard again
    audio_consent: bool | None = None  # None if the patient was never asked
    ended_s: float | None = None
    own_limits: OwnLimits = field(default_factory=OwnLimits)
    is_revoked: bool = False  # its device is

    @property
    def obstacle(self) -> str | None:
        """Why nothing can reach the device until a person acts. Its last status is then past."""
        if self.is_revoked:
            return f"{self.device_id} is revoked"
        if self.offline == AWAITS_FILE:
            return f"{self.device_id} is waiting for its new provisioning file"
        return None

    @property
    def is_on_device(self) -> bool:
        """The device has confirmed that it serves this patient."""
        return bool(self.status and self.status.assignment_id == self.id)

    @property
    def takes_no_plan(self) -> bool:
        """The device has reported, and its software knows no care plan, notices or page."""
        return self.status is not None and self.status.page is None

    @property
    def page_address(self) -> str | None:
        return self.status.page.address if self.status and self.status.page else None

    def holds(self, kind: str) -> Held:
        """What the device holds of that kind of update, for this patient."""
        return self.status.holds(kind) if self.status and self.is_on_device else Held(kind)

    @property
    def running_version(self) -> int | None:
        return self.status.baseline_version if self.status and self.is_on_device else None

    @property
    def is_behind(self) -> bool:
        """The device has yet to run the newest baseline."""
        return (self.running_version or 0) < (self.wanted_version or 0)

    @property
    def is_ahead(self) -> bool:
        """The device runs a baseline that was sent after the backup that was restored."""
        return (self.running_version or 0) > (self.wanted_version or 0)


LATEST_CONSENT = (
    sa.select(consents.c.audio)
    .where(consents.c.patient_id == patients.c.id)
    .order_by(consents.c.number.desc())
    .limit(1)
    .scalar_subquery()
)
_NEWEST_BASELINE = (
    sa.select(sa.func.max(baselines.c.version))
    .where(baselines.c.assignment_id == assignments.c.id)
    .scalar_subquery()
)
_IS_CURRENT = assignments.c.ended_s.is_(None)
_ASSIGNMENTS = (
    sa.select(
        assignments.c.id,
        assignments.c.started_s,
        assignments.c.ended_s,
        assignments.c.patient_id,
        assignments.c.device_id,
        patients.c.name,
        patients.c.born,
        *OWN_LIMITS,
        devices.c.last_heard_s,
        devices.c.status,
        devices.c.offline,
        devices.c.revoked_s,
        _NEWEST_BASELINE.label("wanted_version"),
        LATEST_CONSENT.label("audio_consent"),
    )
    .select_from(assignments.join(patients).join(devices))
    .order_by(_IS_CURRENT, assignments.c.started_s)
)


def find_assignments(db: sa.Connection, **equal: str) -> list[Assignment]:
    """All, or those whose `id`, `patient_id` or `device_id` is as given. Current ones come last."""
    return _find(db, *(assignments.c[key] == printable(value) for key, value in equal.items()))


def current_by_patient(db: sa.Connection, patient_ids: Collection[str]) -> dict[str, Assignment]:
    found = _find(db, _IS_CURRENT, among(db, assignments.c.patient_id, patient_ids))
    return {each.patient_id: each for each in found}


def current_of_patient(db: sa.Connection, patient_id: str) -> Assignment | None:
    return current_by_patient(db, [patient_id]).get(patient_id)


def current_by_device(
    db: sa.Connection, device_ids: Collection[str] | None = None
) -> dict[str, Assignment]:
    is_chosen = sa.true() if device_ids is None else among(db, assignments.c.device_id, device_ids)
    return {each.device_id: each for each in _find(db, _IS_CURRENT, is_chosen)}


def ids_with_same_device(db: sa.Connection, assignment: Assignment) -> set[str]:
    """The ids of all the assignments in which this patient has had this device."""
    query = sa.select(assignments.c.id).filter_by(
        patient_id=assignment.patient_id, device_id=assignment.device_id
    )
    return set(db.scalars(query))


def current_since_s(db: sa.Connection, patient_id: str) -> float | None:
    """When the patient was given the device that they have. None if they have none."""
    query = sa.select(sa.func.max(assignments.c.started_s))
    started_s: float | None = db.scalar(query.filter_by(patient_id=patient_id, ended_s=None))
    return started_s


def add_ended_assignment(
    db: sa.Connection, id_: str, patient_id: str, device_id: str, started_s: float, ended_s: float
) -> None:
    db.execute(
        assignments.insert().values(
            id=id_, patient_id=patient_id, device_id=device_id, started_s=started_s, ended_s=ended_s
        )
    )


def latest_assignments(db: sa.Connection) -> list[Assignment]:
    """One for each patient."""
    return list({each.patient_id: each for each in find_assignments(db)}.values())


def decode_status(message: bytes | None) -> Status | None:
    return STATUS.decode(message) if message else None


def assignment_of(db: sa.Connection, device_id: str) -> Assignment:
    """The device's current one. Raises if it has none."""
    found = _find(db, _IS_CURRENT, assignments.c.device_id == printable(device_id))
    if not found:
        check_device(db, device_id)
        raise InputError(f"{device_id} has no patient; `lungwatch devices assign` gives it one")
    return found[-1]


def has_device(db: sa.Connection, device_id: str) -> bool:
    return bool(db.scalar(sa.select(devices.c.id).filter_by(id=printable(device_id))))


def check_device(db: sa.Connection, device_id: str) -> None:
    if not has_device(db, device_id):
        raise InputError(f"there is no device '{printable(device_id)}' in this clinic")


def mark_due(db: sa.Connection, *conditions: sa.ColumnElement[bool]) -> None:
    """Has a worker send these devices what they lack, without waiting for their next status."""
    db.execute(devices.update().where(*conditions).values(is_due=True))


def mark_patient_due(db: sa.Connection, patient_id: str) -> None:
    theirs = sa.select(assignments.c.device_id).filter_by(patient_id=patient_id, ended_s=None)
    mark_due(db, devices.c.id.in_(theirs))


def own_limits_in(row: sa.RowMapping) -> OwnLimits:
    return OwnLimits(*(row[column] for column in OWN_LIMITS))


def _find(db: sa.Connection, *conditions: sa.ColumnElement[bool]) -> list[Assignment]:
    return [
        Assignment(
            id=row.id,
            started_s=row.started_s,
            patient_id=row.patient_id,
            patient_name=row.name,
            device_id=row.device_id,
            last_heard_s=row.last_heard_s,
            status=decode_status(row.status),
            wanted_version=row.wanted_version,
            born=row.born,
            offline=row.offline,
            audio_consent=row.audio_consent,
            ended_s=row.ended_s,
            own_limits=own_limits_in(row),
            is_revoked=row.revoked_s is not None,
        )
        for row in db.execute(_ASSIGNMENTS.where(*conditions)).mappings()
    ]
