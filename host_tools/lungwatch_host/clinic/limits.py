"""Setting a patient's limits, and taking back those that a restored backup lacks."""

from dataclasses import astuple

import sqlalchemy as sa

from lungwatch.protocol.messages import Status
from lungwatch_host.clinic.concern_wording import describe_limits
from lungwatch_host.clinic.triage import PatientTriage, review_patient
from lungwatch_host.db import notes, patients, tables
from lungwatch_host.db.fleet import OwnLimits


def change_limits(
    db: sa.Connection, patient_id: str, own: OwnLimits, author: str, now_s: float
) -> str:
    """Returns the limits that now hold, in words."""
    patients.set_limits(db, patient_id, own, now_s)
    review_patient(db, patient_id, now_s)
    words = describe_limits(patients.patient_of(db, patient_id).limits_at(now_s))
    notes.add_note(
        db, patient_id, notes.Note(None, now_s, author, f"set the limits to {words}", "")
    )
    return words


def recover_limits(
    db: sa.Connection, patient: PatientTriage, status: Status, restored_s: float, now_s: float
) -> None:
    """The device's own, if they were signed between the backup and the restore."""
    running, signed_s = status.care and status.care.limits, status.care_version
    if not running or not 0 < signed_s <= restored_s or running == patient.limits_at(signed_s):
        return
    set_s = db.scalar(sa.select(tables.patients.c.limits_set_s).filter_by(id=patient.id))
    if (set_s or 0) >= signed_s + 1:
        return
    of_age = astuple(patient.limits_of_age_at(signed_s))
    pairs = zip(astuple(running), of_age, strict=True)
    own = OwnLimits(*(None if value == usual else value for value, usual in pairs))
    change_limits(db, patient.id, own, "the device, after a restore", now_s)
