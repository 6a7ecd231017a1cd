"""Catching up with a device that was added, passed on or released after the restored backup."""

from collections.abc import Collection
from contextlib import suppress

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.protocol import topics
from lungwatch.protocol.messages import STATUS, Status
from lungwatch.protocol.orders import UNASSIGNED
from lungwatch_host.db import assignments, audit, certificates, dead_letters, devices, erased


def adopt(db: sa.Connection, device_id: str, patient_id: str | None, now_s: float) -> str | None:
    """Returns the id of the device's assignment, now this patient's. None if it has none."""
    is_known = assignments.has_device(db, device_id)
    if is_known:
        status = devices.device_of(db, device_id).status
    else:
        status = _status_in_dead_letters(db, device_id)
    if status is None:
        raise InputError(f"'{printable(device_id)}' has not reported; start it, and `serve`")
    assignment_id = (
        status.assignment_id if is_unknown_assignment(db, status.assignment_id) else None
    )
    if is_known and not assignment_id:
        raise InputError(_why_nothing_to_adopt(devices.device_of(db, device_id)))
    if assignment_id and not patient_id:
        raise InputError(f"{device_id} is with a patient; say who, with --patient or --patient-id")
    if patient_id and not assignment_id:
        raise InputError(
            f"{device_id} has no patient now. Run `lungwatch devices adopt {device_id}` with none; "
            "its readings then come again, and `lungwatch devices held list` shows them"
        )
    if not is_known:
        devices.register(db, device_id)
    if assignment_id and patient_id:
        devices.assign(db, device_id, patient_id, now_s, adopted_id=assignment_id)
        if status.assigned_ms:
            devices.backdate_assignment(db, assignment_id, min(status.assigned_ms / 1000, now_s))
    devices.mark_adopted(db, device_id, status, now_s)
    audit.record_action(db, f"adopted the device {device_id}", patient_id)
    certificates.record_reported(db, device_id, status)
    return assignment_id


def is_unknown_assignment(db: sa.Connection, assignment_id: str) -> bool:
    """Whether this clinic has no trace of the assignment, as after a restore."""
    if assignment_id == UNASSIGNED or erased.is_erased(db, assignment_id):
        return False
    return not assignments.find_assignments(db, id=assignment_id)


def recover_releases(db: sa.Connection, device_ids: Collection[str], now_s: float) -> None:
    """Of these devices, which report no patient, frees those taken back after the backup."""
    for device in devices.find_devices(db, device_ids):
        if device.was_assigned_after_backup:
            devices.release(db, device.id, now_s)
            if device.assignment:
                action = f"reported that {device.id} was taken back after the restored backup"
                audit.record(db, "a device", action, device.assignment.patient_id, now_s)


def _why_nothing_to_adopt(device: devices.Device) -> str:
    if device.assignment:
        state = f"is with {printable(device.assignment.patient_name)}, as this clinic knows"
        command = "reassign"
    else:
        state, command = "has no patient", "assign"
    return (
        f"{device.id} {state}. `lungwatch devices held list` shows any readings that wait for a "
        f"patient, and `lungwatch devices {command}` gives it a new one"
    )


def _status_in_dead_letters(db: sa.Connection, device_id: str) -> Status | None:
    """The last that can be read. Every message of an unknown device becomes a dead letter."""
    for message in dead_letters.payloads_on(db, topics.topic(printable(device_id), topics.STATUS)):
        with suppress(InputError):
            return STATUS.decode(message)
    return None
