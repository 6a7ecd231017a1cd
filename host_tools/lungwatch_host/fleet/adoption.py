"""Catching up with a device that was added, passed on or released after the restored backup."""

from collections.abc import Collection
from contextlib import suppress

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.protocol import topics
from lungwatch.protocol.messages import STATUS, Status
from lungwatch.protocol.orders import UNASSIGNED
from lungwatch_host.db import assignments, audit, certificates, devices, tables


def adopt(db: sa.Connection, device_id: str, patient_id: str | None, now_s: float) -> str | None:
    """Returns the assignment that it keeps, which is now this patient's. None if it has none."""
    is_known = assignments.has_device(db, device_id)
    status = devices.device_of(db, device_id).status if is_known else _set_aside(db, device_id)
    if status is None:
        raise InputError(f"'{printable(device_id)}' has not reported; start it, and `serve`")
    kept = status.assignment_id if is_lost(db, status.assignment_id) else None
    if is_known and not kept:
        raise InputError(_nothing_to_adopt(devices.device_of(db, device_id)))
    if kept and not patient_id:
        raise InputError(f"{device_id} is with a patient; say who, with --patient or --patient-id")
    if patient_id and not kept:
        raise InputError(
            f"{device_id} has no patient now. Run `lungwatch devices adopt {device_id}` with none; "
            "its readings then come again, and `lungwatch devices held list` shows them"
        )
    if not is_known:
        devices.register(db, device_id)
    if kept and patient_id:
        started_s = min(status.assigned_ms / 1000 or now_s, now_s)
        devices.assign(db, device_id, patient_id, now_s, adopting=kept)
        db.execute(tables.assignments.update().filter_by(id=kept).values(started_s=started_s))
    row = {"assigned_ms": status.assigned_ms, "restored_ms": round(now_s * 1000), "is_due": True}
    chosen = tables.devices.update().filter_by(id=device_id)
    db.execute(chosen.values(status=STATUS.encode(status), last_heard_s=now_s, **row))
    certificates.record_reported(db, device_id, status)
    return kept


def is_lost(db: sa.Connection, assignment_id: str) -> bool:
    """Whether this clinic has no trace of it."""
    was_erased = db.scalar(sa.select(tables.erased).filter_by(assignment_id=assignment_id))
    is_known = was_erased or assignments.find_assignments(db, id=assignment_id)
    return assignment_id != UNASSIGNED and not is_known


def follow_releases(db: sa.Connection, device_ids: Collection[str], now_s: float) -> None:
    """Of devices that report no patient. One that was taken back after the backup is free."""
    for device in devices.find_devices(db, device_ids):
        if device.is_ahead:
            devices.release(db, device.id, now_s)
            if device.assignment:
                action = f"reported that {device.id} was taken back after the restored backup"
                audit.record(db, "a device", action, device.assignment.patient_id, now_s)


def _nothing_to_adopt(device: devices.Device) -> str:
    if device.assignment:
        state = f"is with {printable(device.assignment.patient_name)}, as this clinic knows"
        command = "reassign"
    else:
        state, command = "has no patient", "assign"
    return (
        f"{device.id} {state}. `lungwatch devices held list` shows any readings that wait for a "
        f"patient, and `lungwatch devices {command}` gives it a new one"
    )


def _set_aside(db: sa.Connection, device_id: str) -> Status | None:
    table, topic = tables.set_aside, topics.topic(printable(device_id), topics.STATUS)
    query = sa.select(table.c.message).filter_by(topic=topic).order_by(table.c.received_s.desc())
    for message in db.scalars(query).all():
        with suppress(InputError):
            return STATUS.decode(message)
    return None
