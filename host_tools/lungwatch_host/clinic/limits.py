"""Setting a patient's limits, and taking back those that a restored backup lacks."""

from dataclasses import asdict
from datetime import date

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.protocol.messages import Status
from lungwatch.triage.limits import (
    HIGHEST_PULSE_LIMIT,
    HIGHEST_RATE_LIMIT,
    LOWEST_PULSE_LIMIT,
    LOWEST_RATE_LIMIT,
    Limits,
    limits_for_group,
)
from lungwatch.triage.patient_limits import OwnLimits, limits_at
from lungwatch_host.clinic.alerts.concern_wording import describe_limits
from lungwatch_host.clinic.alerts.triage import PatientTriage, review_patient
from lungwatch_host.db import notes, patients


def change_limits(
    db: sa.Connection, patient_id: str, own: OwnLimits, author: str, now_s: float
) -> str:
    """Returns the limits that now hold, in words."""
    limits = check_own_limits(own, patients.patient_of(db, patient_id).born, now_s)
    patients.set_own_limits(db, patient_id, own, now_s)
    review_patient(db, patient_id, now_s)
    words = describe_limits(limits)
    note = notes.Note(None, now_s, author, f"set the limits to {words}", "")
    notes.add_note(db, patient_id, note)
    return words


def recover_limits(
    db: sa.Connection, patient: PatientTriage, status: Status, restored_s: float, now_s: float
) -> None:
    """Takes the device's limits, if they were signed between the backup and the restore."""
    signed_s = status.care_version  # the version of care is the time at which it was signed
    if not (status.care and status.care.limits and 0 < signed_s <= restored_s):
        return
    known = limits_at(signed_s, patient.born, patient.own_limits)
    on_device = status.care.limits.completed_by(known)
    # Every status comes here after a restore, so the usual case asks the database nothing.
    if on_device == known:
        return
    of_age = limits_at(signed_s, patient.born, OwnLimits())
    # A device that was sent no limits reports those of the oldest in its age group.
    if on_device != of_age and on_device == limits_for_group(status.care.age_group):
        return
    if (patients.limits_set_s(db, patient.patient_id) or 0) >= signed_s + 1:
        return
    own = {
        name: value for name, value in asdict(on_device).items() if value != getattr(of_age, name)
    }
    change_limits(db, patient.patient_id, OwnLimits(**own), "the device, after a restore", now_s)


def check_own_limits(own: OwnLimits, born: date | None, now_s: float) -> Limits:
    """Returns the limits that would hold with them."""
    limits = limits_at(now_s, born, own)
    for rate in (own.slow_per_min, own.fast_per_min):
        _check_range("rate", rate, LOWEST_RATE_LIMIT, HIGHEST_RATE_LIMIT)
    for pulse in (own.slow_pulse_per_min, own.fast_pulse_per_min):
        _check_range("pulse", pulse, LOWEST_PULSE_LIMIT, HIGHEST_PULSE_LIMIT)
    if own.wheeze_percent is not None and not 1 <= own.wheeze_percent <= 100:
        raise InputError(f"the limit of wheeze lies between 1 and 100%; got {own.wheeze_percent}")
    _check_order("limit", limits.slow_per_min, limits.fast_per_min)
    _check_order("limit of the pulse", limits.slow_pulse_per_min, limits.fast_pulse_per_min)
    return limits


def _check_range(name: str, limit: int | None, lowest: int, highest: int) -> None:
    if limit is not None and not lowest <= limit <= highest:
        raise InputError(
            f"a limit of the {name} lies between {lowest} and {highest} a minute; got {limit}"
        )


def _check_order(name: str, slow: int | None, fast: int | None) -> None:
    if slow is not None and fast is not None and slow >= fast:
        raise InputError(f"the slow {name}, {slow}, must be under the fast one, {fast}")
