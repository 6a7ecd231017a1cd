"""Enrolling a sheet's patients. A file given twice enrols nobody twice."""

from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch_host.clinic.patient_lists.sheet import Entry, refuse_any
from lungwatch_host.db import devices, patients
from lungwatch_host.db.patients import Details
from lungwatch_host.db.texts import search_key

_DISCHARGED = "discharged earlier; search for them, and take them back onto the worklist"


@dataclass(frozen=True)
class Planned:
    entry: Entry
    skip_reason: str | None


@dataclass(frozen=True)
class _Known:
    """A patient of the clinic, or one on an earlier line."""

    details: Details
    skip_reason: str


def make_plan(db: sa.Connection, entries: Sequence[Entry]) -> list[Planned]:
    """Says who would be enrolled and who skipped, or refuses the whole list."""
    known: dict[object, _Known] = {}
    for patient in patients.find_patients(db):
        reason = _DISCHARGED if patient.discharged_s else "already enrolled"
        known |= dict.fromkeys(_keys(patient), _Known(patient, reason))
    free_devices = set(devices.free_ids(db))
    plan, faults = [], []
    for entry in entries:
        new = entry.details
        where = f"line {entry.line}: " if entry.line else ""
        match = _find_match(known, new)
        if match:
            old = match.details
            if _is_someone_else(old, new):
                faults.append(
                    f"{where}that record number is {printable(old.name)}'s, born {old.born}"
                )
        elif entry.device_id and entry.device_id not in free_devices:
            faults.append(f"{where}no free device is '{printable(entry.device_id)}'")
        else:
            free_devices.discard(entry.device_id or "")
            known |= dict.fromkeys(_keys(new), _Known(new, f"the same as line {entry.line}"))
        plan.append(Planned(entry, match.skip_reason if match else None))
    refuse_any(faults)
    return plan


def new_entries(plan: Sequence[Planned]) -> list[Entry]:
    return [each.entry for each in plan if not each.skip_reason]


def names_to_confirm(plan: Sequence[Planned]) -> list[str]:
    """Those that a person must see, and find right, before they are stored."""
    return [entry.details.name for entry in new_entries(plan) if entry.may_be_garbled]


def enrol_all(
    db: sa.Connection, plan: Sequence[Planned], now_s: float, is_encoding_confirmed: bool = False
) -> list[str]:
    """Returns the new patients' ids."""
    if names_to_confirm(plan) and not is_encoding_confirmed:
        raise InputError("nobody was enrolled: confirm that the names are spelt correctly")
    ids = []
    for entry in new_entries(plan):
        patient_id = patients.enrol_patient(db, entry.details, now_s)
        if entry.device_id:
            devices.assign(db, entry.device_id, patient_id, now_s)
        ids.append(patient_id)
    return ids


def _find_match(known: dict[object, _Known], new: Details) -> _Known | None:
    match = next((known[key] for key in _keys(new) if key in known), None)
    if match and new.reference and match.details.reference not in (None, "", new.reference):
        return None  # a namesake
    return match


def _is_someone_else(old: Details, new: Details) -> bool:
    if old.born and new.born and old.born != new.born:
        return True
    return search_key(old.name) != search_key(new.name)


def _keys(details: Details) -> list[object]:
    """A patient is known by their record number, or else by their name and date of birth."""
    name_and_birth = (search_key(details.name), details.born)
    return [details.reference, name_and_birth] if details.reference else [name_and_birth]
