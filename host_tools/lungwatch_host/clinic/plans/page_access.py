"""Turning a patient's page on and off, and its key. Call `write_ledger` after each change."""

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.protocol.care_plan import new_page_key, page_link
from lungwatch_host.db import assignments, audit, notes, plan_versions
from lungwatch_host.db.assignments import Assignment


def turn_on(db: sa.Connection, patient_id: str, author: str, now_s: float) -> None:
    """A page that is on already keeps its key."""
    assignment = assignment_with_page(db, patient_id)
    if plan_versions.page_key_of(db, assignment.id) is None:
        _set_key(db, assignment, new_page_key(), "turned their page on", author, now_s)


def turn_off(db: sa.Connection, patient_id: str, author: str, now_s: float) -> None:
    assignment = _current_assignment(db, patient_id)
    _check_is_not_ahead(db, assignment)
    if plan_versions.page_key_of(db, assignment.id) is not None:
        _set_key(db, assignment, None, "turned their page off", author, now_s)


def replace_key(db: sa.Connection, patient_id: str, author: str, now_s: float) -> None:
    assignment = assignment_with_page(db, patient_id)
    if plan_versions.page_key_of(db, assignment.id) is None:
        raise InputError("their page is off; turning it on makes a new key")
    _set_key(db, assignment, new_page_key(), "replaced their page's key", author, now_s)


def assignment_with_page(db: sa.Connection, patient_id: str) -> Assignment:
    """Their current one. Raises if its device cannot serve a page, or runs an unknown plan."""
    assignment = _current_assignment(db, patient_id)
    if assignment.takes_no_plan:
        raise InputError(f"{assignment.device_id} has no patient's page; upgrade its software")
    _check_is_not_ahead(db, assignment)
    return assignment


def key_to_hand_out(db: sa.Connection, assignment: Assignment) -> str | None:
    """None while the page is off, or the device may have been given another key since."""
    if assignment.takes_no_plan or plan_versions.delivery_of(db, assignment).is_ahead:
        return None
    return plan_versions.page_key_of(db, assignment.id)


def link_of(db: sa.Connection, assignment: Assignment) -> str | None:
    """What opens the page. None until it is on, and the device has reported its address."""
    key, address = key_to_hand_out(db, assignment), assignment.page_address
    return page_link(address, key) if key and address else None


def _current_assignment(db: sa.Connection, patient_id: str) -> Assignment:
    assignment = assignments.current_by_patient(db, [patient_id]).get(patient_id)
    if assignment is None:
        raise InputError("this patient has no device")
    return assignment


def _check_is_not_ahead(db: sa.Connection, assignment: Assignment) -> None:
    if plan_versions.delivery_of(db, assignment).is_ahead:
        raise InputError(
            "the device runs a later care plan than this database holds. First check the plan on "
            "the dashboard and save it, which turns the page off"
        )


def _set_key(
    db: sa.Connection,
    assignment: Assignment,
    key: str | None,
    action: str,
    author: str,
    now_s: float,
) -> None:
    plan_versions.issue(db, assignment, key, now_s)
    audit.record_action(db, action, assignment.patient_id)
    notes.add_note(db, assignment.patient_id, notes.Note(None, now_s, author, action, ""))
