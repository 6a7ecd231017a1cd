"""Enrolling a sheet's patients. A file given twice enrols nobody twice."""

from collections.abc import Sequence

import sqlalchemy as sa

from lungwatch.errors import printable
from lungwatch_host.clinic.patient_lists.sheet import Entry, refuse_any
from lungwatch_host.db import devices, patients
from lungwatch_host.db.patients import Details
from lungwatch_host.db.texts import folded

Plan = list[tuple[Entry, str | None]]  # each with the reason to skip it
_DISCHARGED = "discharged earlier; search for them, and take them back onto the worklist"


def plan(db: sa.Connection, entries: Sequence[Entry]) -> Plan:
    known: dict[object, tuple[Details, str | None]] = {}
    for patient in patients.find_patients(db):
        why: str | None = _DISCHARGED if patient.discharged_s else "already enrolled"
        known |= dict.fromkeys(_keys(patient), (patient, why))
    free = set(devices.free_ids(db))
    planned: Plan = []
    faults = []
    for entry in entries:
        new, where = entry.details, f"line {entry.line}: " if entry.line else ""
        same, why = next((known[key] for key in _keys(new) if key in known), (None, None))
        if same and new.reference and same.reference and new.reference != same.reference:
            same, why = None, None  # a namesake
        if same and (
            folded(same.name) != folded(new.name)
            or (new.born or same.born) != (same.born or new.born)
        ):
            faults.append(
                f"{where}that record number is {printable(same.name)}'s, born {same.born}"
            )
        elif not same and entry.device_id and entry.device_id not in free:
            faults.append(f"{where}no free device is '{printable(entry.device_id)}'")
        elif not same:
            free.discard(entry.device_id or "")
            known |= dict.fromkeys(_keys(new), (new, f"the same as line {entry.line}"))
        planned.append((entry, why))
    refuse_any(faults)
    return planned


def enrol_all(db: sa.Connection, planned: Plan, now_s: float) -> list[str]:
    """Returns the new ids."""
    ids = []
    for entry in (entry for entry, skipped in planned if not skipped):
        ids.append(patients.enrol_patient(db, entry.details, now_s))
        if entry.device_id:
            devices.assign(db, entry.device_id, ids[-1], now_s)
    return ids


def _keys(details: Details) -> list[object]:
    return [*[details.reference] * bool(details.reference), (folded(details.name), details.born)]
