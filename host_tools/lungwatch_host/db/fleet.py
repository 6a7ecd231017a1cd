"""Who has which device."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.protocol.messages import STATUS, Care, Status
from lungwatch.triage.limits import Limits, age_group_of, limits_for_age
from lungwatch_host.db.tables import assignments, baselines, consents, devices, patients


@dataclass(frozen=True)
class OwnLimits:
    """Those that a clinician set. Where one is None, that of the patient's age holds."""

    slow_per_min: int | None = None
    fast_per_min: int | None = None
    wheeze_percent: int | None = None

    def at_age(self, age_years: float | None) -> Limits:
        usual = limits_for_age(age_years)
        return Limits(
            self.slow_per_min or usual.slow_per_min,
            self.fast_per_min or usual.fast_per_min,
            self.wheeze_percent or usual.wheeze_percent,
        )


OWN_LIMITS = (patients.c.slow_per_min, patients.c.fast_per_min, patients.c.wheeze_percent)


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
    born: date | None = None
    offline: str | None = None
    audio_consent: bool | None = None  # None if the patient was never asked
    ended_s: float | None = None
    own_limits: OwnLimits = OwnLimits()

    @property
    def is_on_device(self) -> bool:
        """The device has confirmed that it serves this patient."""
        return bool(self.status and self.status.assignment_id == self.id)

    def care(self, now_s: float) -> Care:
        age = self.age_years(now_s)
        return Care(bool(self.audio_consent), age_group_of(age), self.own_limits.at_age(age))

    def is_behind_in_care(self, now_s: float) -> bool:
        """A release that knows nothing of care reports none, and keeps no audio."""
        running = self.status.care if self.status and self.is_on_device else None
        if running is None:
            return False
        wanted = self.care(now_s)
        # Limits would be sent for ever to a device that cannot take them.
        return running != (wanted if running.limits else replace(wanted, limits=None))

    def age_years(self, time_s: float) -> float | None:
        return age_years(self.born, time_s)

    @property
    def running_version(self) -> int | None:
        return self.status.baseline_version if self.status and self.is_on_device else None

    @property
    def is_behind(self) -> bool:
        return (self.running_version or 0) < (self.wanted_version or 0)


def age_years(born: date | None, time_s: float) -> float | None:
    if born is None:
        return None
    # By the calendar, so that an age changes on the birthday.
    day = datetime.fromtimestamp(time_s, UTC).astimezone()
    months = 12 * (day.year - born.year) + day.month - born.month
    return max(months - (day.day < born.day), 0) / 12


LATEST_CONSENT = (
    sa.select(consents.c.audio)
    .where(consents.c.patient_id == patients.c.id)
    .order_by(consents.c.number.desc())
    .limit(1)
    .scalar_subquery()
)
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
        patients.c.born,
        devices.c.offline,
        LATEST_CONSENT,
        assignments.c.ended_s,
        *OWN_LIMITS,
    )
    .select_from(assignments.join(patients).join(devices))
    .order_by(assignments.c.ended_s.is_(None), assignments.c.started_s)
)


def find_assignments(
    db: sa.Connection, *conditions: sa.ColumnElement[bool], **equal: str
) -> list[Assignment]:
    """All, or those whose `id`, `patient_id` or `device_id` is as given. Current ones come last."""
    matching = (assignments.c[key] == printable(value) for key, value in equal.items())
    rows = db.execute(_ASSIGNMENTS.where(*conditions, *matching))
    found = []
    for id_, started_s, patient, name, device, heard_s, status, *rest, slow, fast, wheeze in rows:
        each = Assignment(id_, started_s, patient, name, device, heard_s, status_in(status), *rest)
        found.append(replace(each, own_limits=OwnLimits(slow, fast, wheeze)))
    return found


def latest_assignments(db: sa.Connection) -> list[Assignment]:
    """One for each patient."""
    return list({each.patient_id: each for each in find_assignments(db)}.values())


def status_in(message: bytes | None) -> Status | None:
    return STATUS.decode(message) if message else None


def assignment_of(db: sa.Connection, device_id: str) -> Assignment:
    """The current one."""
    found = find_assignments(db, assignments.c.ended_s.is_(None), device_id=device_id)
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
