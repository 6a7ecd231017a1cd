"""Changes to a patient's care: details, device, baseline, corrections, pause and discharge.

`author` and `note` are who made the change and what they wrote. Both go into the patient's notes.
"""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta

import sqlalchemy as sa

from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch_host.clinic import baseline_review, baseline_versions
from lungwatch_host.clinic.alerts.triage import review_patient
from lungwatch_host.clinic.baseline_readings import PatientRecord
from lungwatch_host.db import alerts, assignments, audit, baseline_flags, devices, notes, patients
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.presentation import times

# A pause always ends, so that nobody is forgotten.
_LONGEST_PAUSE = timedelta(days=90)


def change_details(
    db: sa.Connection, patient_id: str, details: patients.Details, now_s: float
) -> None:
    patients.set_details(db, patient_id, details, now_s)
    # The limits go by the date of birth.
    review_patient(db, patient_id, now_s)


def assign_free_device(
    db: sa.Connection, patient_id: str, device_id: str, now_s: float
) -> assignments.Assignment:
    if device_id not in devices.free_ids(db):
        raise InputError("choose a device that is free")
    return devices.assign(db, device_id, patient_id, now_s)


def take_back_device(
    db: sa.Connection, patient_id: str, author: str, note: str, now_s: float
) -> str:
    """Returns the device's id."""
    assignment = assignments.current_of_patient(db, patient_id)
    if assignment is None:
        raise InputError("this patient has no device")
    devices.release(db, assignment.device_id, now_s)
    review_patient(db, patient_id, now_s)
    action = f"took back {assignment.device_id}"
    notes.add_note(db, patient_id, notes.Note(None, now_s, author, action, note))
    return assignment.device_id


def send_baseline(
    db: sa.Connection,
    patient_id: str,
    content: BaselineContent,
    made_from: Iterable[StoredReading],
    author: str,
    note: str,
    now_s: float,
) -> int:
    """Returns its version. If `content` has a warning, the author must have confirmed it."""
    record = PatientRecord.load(db, patient_id)
    if record.assignment is None:
        raise InputError("this patient has no device to send it to")
    record.check_is_from_device(made_from)
    content = baseline_versions.with_kept_states(db, record.assignment, content)
    version = baseline_versions.add_baseline(db, record.assignment.device_id, content, now_s)
    baseline_flags.set_flags(db, baseline_review.flags_for(db, [patient_id], now_s))
    action = f"sent baseline {version}"
    if content.warning:
        action += ", confirming that its wheeze or crackles are usual"
    notes.add_note(db, patient_id, notes.Note(None, now_s, author, action, note))
    return version


def correct_finding(
    db: sa.Connection, patient_id: str, stored: StoredReading, correction: notes.Correction
) -> None:
    """The clinician's finding takes the place of the device's, so it can raise or end an alert."""
    notes.add_correction(db, stored.number, correction)
    deed = "corrected" if correction.finding else "took back the correction of"
    audit.record_action(db, f"{deed} reading {stored.number}", patient_id)
    review_patient(db, patient_id, correction.written_s, stored.bare.id)


def pause(
    db: sa.Connection, patient_id: str, until: date, author: str, note: str, now_s: float
) -> None:
    """Silence raises no alert until that day begins. A reading that comes still can."""
    today = times.local(now_s).date()
    if not today < until <= today + _LONGEST_PAUSE:
        raise InputError(f"a pause ends between tomorrow and {today + _LONGEST_PAUSE}")
    if patients.patient_of(db, patient_id).discharged_s:
        raise InputError("this patient is discharged")
    until_s = datetime.combine(until, time()).timestamp()
    patients.set_monitoring(db, patient_id, paused_until_s=until_s)
    review_patient(db, patient_id, now_s)
    audit.record_action(db, f"paused them until {until}", patient_id)
    notes.add_note(db, patient_id, notes.Note(None, now_s, author, f"paused until {until}", note))


def resume(db: sa.Connection, patient_id: str, author: str, note: str, now_s: float) -> None:
    """Ends a pause, or undoes a discharge."""
    patient = patients.patient_of(db, patient_id)
    if not (patient.discharged_s or patient.is_paused(now_s)):
        raise InputError("this patient is neither paused nor discharged")
    # Stored as a pause that ends now, since silence counts from the end of a pause.
    patients.set_monitoring(db, patient_id, paused_until_s=now_s)
    action = "took them back onto the worklist"
    audit.record_action(db, action, patient_id)
    notes.add_note(db, patient_id, notes.Note(None, now_s, author, action, note))


def discharge(db: sa.Connection, patient_id: str, author: str, note: str, now_s: float) -> None:
    """Takes back their device too. It is refused while an alert needs someone."""
    pending = alerts.pending_alerts(db, [patient_id], now_s)
    if pending:
        first = alerts.find_open_alert(db, patient_id) or pending[0]
        raise InputError(f"deal with alert {first.number} first")
    assignment = assignments.current_of_patient(db, patient_id)
    if assignment:
        devices.release(db, assignment.device_id, now_s)
    patients.set_monitoring(db, patient_id, discharged_s=now_s)
    audit.record_action(db, "discharged them", patient_id)
    notes.add_note(db, patient_id, notes.Note(None, now_s, author, "discharged them", note))
