"""Devices: what each reports, what it should run, and its passing from patient to patient."""

import time
import uuid
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch.protocol import topics
from lungwatch.protocol.messages import Status
from lungwatch.protocol.orders import SETTINGS, UNASSIGNED, Adjustments, Orders
from lungwatch_host.db import handovers, patients, tables
from lungwatch_host.db.assignments import (
    Assignment,
    assignment_of,
    check_device,
    current_by_device,
    has_device,
    status_in,
)
from lungwatch_host.db.bulk import NOW_S, among, is_postgres
from lungwatch_host.db.tables import assignments, certificates, devices, erased, rollouts, settings
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S

# A device reports every minute.
_OFFLINE_AFTER_S = 300
# A time in the future is a wrong clock's, and no sign of life.
IS_ONLINE = sa.and_(
    sa.func.coalesce(devices.c.last_heard_s, 0).between(
        NOW_S - _OFFLINE_AFTER_S, NOW_S + CLOCKS_MAY_DIFFER_S
    ),
    devices.c.offline.is_(None),
    devices.c.revoked_s.is_(None),
)


@dataclass(frozen=True)
class Device:
    id: str
    last_heard_s: float | None
    is_online: bool
    status: Status | None
    offline: str | None
    revoked_s: float | None
    assignment: Assignment | None
    orders: Orders
    wanted_model: str | None
    wanted_settings: Adjustments
    certificate_expires_s: float | None  # of the latest that the clinic issued

    @property
    def is_ahead(self) -> bool:
        """It was assigned after the backup from which this database was restored."""
        return bool(self.status and self.status.assigned_ms > self.orders.assigned_ms)

    @property
    def has_confirmed_patient(self) -> bool:
        return bool(self.status and self.status.assignment_id == self.orders.assignment_id)


_DEVICES = sa.select(
    devices,
    IS_ONLINE.label("is_online"),
    sa.select(settings.c.content)
    .select_from(settings.join(assignments))
    .where(assignments.c.device_id == devices.c.id, assignments.c.ended_s.is_(None))
    .order_by(settings.c.number.desc())
    .limit(1)
    .scalar_subquery()
    .label("settings"),
    sa.select(sa.func.max(certificates.c.expires_s))
    .where(certificates.c.holder == devices.c.id, certificates.c.revoked_s.is_(None))
    .scalar_subquery()
    .label("expires_s"),
).order_by(devices.c.id)


def find_devices(
    db: sa.Connection, ids: Collection[str] | None = None, now_s: float | None = None
) -> list[Device]:
    def chosen(column: sa.Column[str]) -> sa.ColumnElement[bool]:
        return sa.true() if ids is None else among(db, column, ids)

    by_device = current_by_device(db, ids)
    gone = defaultdict(list)
    # A device erases every reading that names the assignment, and some may be another patient's.
    awaited = sa.select(tables.handovers.c.id).where(
        tables.handovers.c.id == erased.c.assignment_id, tables.handovers.c.has_backlog
    )
    to_erase = sa.select(erased).where(chosen(erased.c.device_id), ~awaited.exists())
    for row in db.execute(to_erase):
        gone[row.device_id].append(row.assignment_id)
    found = []
    for row in db.execute(_DEVICES.where(chosen(devices.c.id)), {"now_s": now_s or time.time()}):
        assignment = by_device.get(row.id)
        status = assignment.status if assignment else status_in(row.status)
        wanted = assignment.id if assignment else UNASSIGNED
        agreed_ms = status.assigned_ms if status and status.assignment_id == wanted else 0
        orders = Orders(
            wanted,
            max(row.assigned_ms, agreed_ms),
            topics.lane_of(row.id) if is_postgres(db) else None,
            row.restored_ms,
            tuple(sorted(gone[row.id])),
        )
        found.append(
            Device(
                row.id,
                row.last_heard_s,
                row.is_online,
                status,
                row.offline,
                row.revoked_s,
                assignment,
                orders,
                row.wanted_model,
                SETTINGS.decode(row.settings).adjust if row.settings else Adjustments(),
                row.expires_s,
            )
        )
    return found


def device_of(db: sa.Connection, device_id: str) -> Device:
    check_device(db, device_id)
    return find_devices(db, [device_id])[0]


def register(db: sa.Connection, device_id: str) -> None:
    """It has no patient yet, and gets the model that the rest have."""
    if not topics.IDENTIFIER.match(device_id):
        raise InputError(
            f"a device id is up to 64 letters, digits, - and _; got '{printable(device_id)}'"
        )
    if has_device(db, device_id):
        raise InputError(f"there is already a device '{device_id}' in this clinic")
    finished = sa.select(rollouts.c.model_version).filter_by(state="finished")
    model = db.scalar(finished.order_by(rollouts.c.number.desc()).limit(1))
    db.execute(devices.insert().values(id=device_id, wanted_model=model))


def assign(
    db: sa.Connection, device_id: str, patient_id: str, now_s: float, adopting: str | None = None
) -> Assignment:
    """Ends the device's last assignment, and the patient's. `adopting` is the new one's id."""
    if patients.patient_of(db, patient_id).discharged_s:
        patients.set_watching(db, patient_id)
    if device_of(db, device_id).revoked_s:
        raise InputError(f"{device_id} is revoked; `lungwatch devices renew --out` brings it back")
    theirs = sa.select(assignments.c.device_id).filter_by(patient_id=patient_id, ended_s=None)
    held = db.scalars(theirs).all()
    if device_id in held and not adopting:
        raise InputError(f"that patient already has {device_id}")
    for each in dict.fromkeys((device_id, *held)):
        release(db, each, now_s, is_past=adopting is not None)
    row = {"patient_id": patient_id, "device_id": device_id, "started_s": now_s}
    db.execute(assignments.insert().values(id=adopting or str(uuid.uuid4()), **row))
    return assignment_of(db, device_id)


def release(db: sa.Connection, device_id: str, now_s: float, is_past: bool = False) -> None:
    """One that `is_past` is done again after a restore, and must not undo a later assignment."""
    device = device_of(db, device_id)
    if ending := device.assignment:
        db.execute(assignments.update().filter_by(id=ending.id).values(ended_s=now_s))
        handovers.add(db, handovers.Handover(ending.id, device_id, now_s))
    assigned_ms = device.orders.assigned_ms + 1
    if not is_past:
        reported_ms = device.status.assigned_ms if device.status else 0
        assigned_ms = max(assigned_ms, reported_ms + 1, round(now_s * 1000))
    chosen = devices.update().filter_by(id=device_id)
    db.execute(chosen.values(assigned_ms=assigned_ms, is_due=True))


def add_device(db: sa.Connection, device_id: str, name: str, now_s: float) -> Assignment:
    """A new device for a new patient."""
    register(db, device_id)
    return assign(db, device_id, patients.add_patient(db, name, None, now_s), now_s)


def count_by_state(db: sa.Connection, now_s: float) -> dict[str, int]:
    def count(condition: sa.ColumnElement[bool]) -> int:
        query = sa.select(sa.func.count()).select_from(devices).where(condition)
        return db.execute(query, {"now_s": now_s}).scalar_one()

    online, revoked = count(IS_ONLINE), count(devices.c.revoked_s.is_not(None))
    return {"online": online, "offline": count(sa.true()) - online - revoked, "revoked": revoked}


def ids_in_use(db: sa.Connection) -> list[str]:
    return list(db.scalars(sa.select(devices.c.id).where(devices.c.revoked_s.is_(None))))


def free_ids(db: sa.Connection) -> list[str]:
    in_use = sa.select(assignments.c.device_id).filter_by(ended_s=None)
    query = sa.select(devices.c.id).filter_by(revoked_s=None).where(devices.c.id.not_in(in_use))
    return list(db.scalars(query.order_by(devices.c.id)))
