"""Taking back a device that was added or reassigned after the backup that was restored."""

from contextlib import suppress

import sqlalchemy as sa

from lungwatch._errors import InputError, printable
from lungwatch._protocol import topics
from lungwatch._protocol.messages import STATUS, Status
from lungwatch._protocol.orders import UNASSIGNED
from lungwatch_host._store import certificates, devices, fleet, tables


def adopt(db: sa.Connection, device_id: str, patient_id: str, now_s: float) -> None:
    """It keeps the assignment that it holds, so its readings land on this patient."""
    if fleet.has_device(db, device_id):
        status = devices.device_of(db, device_id).status
    elif status := _status_set_aside(db, device_id):
        devices.register(db, device_id)
    if status is None:
        raise InputError(f"'{printable(device_id)}' has not reported; start it, and `serve`")
    held = status.assignment_id
    was_erased = db.scalar(sa.select(tables.erased).filter_by(assignment_id=held))
    if held == UNASSIGNED or was_erased or fleet.find_assignments(db, id=held):
        raise InputError(
            f"{device_id} holds no assignment that this clinic has lost; "
            "use `lungwatch devices assign`, or `add`"
        )
    devices.assign(db, device_id, patient_id, now_s, adopting=held)
    started_s = min(status.assigned_ms / 1000 or now_s, now_s)
    db.execute(tables.assignments.update().filter_by(id=held).values(started_s=started_s))
    row = {"assigned_ms": status.assigned_ms, "restored_ms": round(now_s * 1000)}
    chosen = tables.devices.update().filter_by(id=device_id)
    db.execute(chosen.values(status=STATUS.encode(status), last_heard_s=now_s, **row))
    certificates.record_reported(db, device_id, status)


def _status_set_aside(db: sa.Connection, device_id: str) -> Status | None:
    table, topic = tables.set_aside, topics.topic(printable(device_id), topics.STATUS)
    query = sa.select(table.c.message).filter_by(topic=topic).order_by(table.c.received_s.desc())
    for message in db.scalars(query).all():
        with suppress(InputError):
            return STATUS.decode(message)
    return None
