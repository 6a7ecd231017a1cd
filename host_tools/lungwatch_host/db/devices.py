"""Devices: what each reports, what it should run, and its passing from patient to patient."""

import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import sqlalchemy as sa
from msgspec.structs import replace

from lungwatch.errors import InputError, printable
from lungwatch.protocol import topics
from lungwatch.protocol.messages import STATUS, Status
from lungwatch.protocol.orders import SETTINGS, UNASSIGNED, Adjustments, DeviceSettings, Orders
from lungwatch_host.db import (
    audit,
    baseline_flags,
    baselines,
    care_plans,
    handovers,
    notes,
    notices,
    patients,
    plan_versions,
    tables,
)
from lungwatch_host.db.assignments import (
    AWAITS_FILE,
    Assignment,
    assignment_of,
    check_device,
    current_by_device,
    decode_status,
    has_device,
)
from lungwatch_host.db.bulk import NOW_S, among, is_postgres, update_column
from lungwatch_host.db.notices import NoticesVersion
from lungwatch_host.db.plan_versions import PlanDelivery
from lungwatch_host.db.settings import add_settings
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
    offline: str | None  # why it left the broker, until it is heard again
    revoked_s: float | None
    assignment: Assignment | None
    orders: Orders
    wanted_model: str | None
    wanted_settings: Adjustments
    certificate_expires_s: float | None  # of the latest that the clinic issued
    plan: PlanDelivery
    wanted_notices: NoticesVersion

    @property
    def has_reported_since_restore(self) -> bool:
        """Until it has, its status is the backup's."""
        return round((self.last_heard_s or 0) * 1000) >= self.orders.resend_ms

    @property
    def was_assigned_after_backup(self) -> bool:
        """It was assigned after the backup from which this database was restored."""
        return bool(self.status and self.status.assigned_ms > self.orders.assigned_ms)

    @property
    def is_shut_out(self) -> bool:
        """The key with which it last reported is revoked."""
        return self.revoked_s is not None or self.offline == AWAITS_FILE

    @property
    def has_confirmed_patient(self) -> bool:
        if self.is_shut_out:
            return False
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
    """All of them, or those with these ids."""
    by_device = current_by_device(db, ids)
    to_erase = _assignments_to_erase(db, ids)
    plans = plan_versions.deliveries_of(db, by_device.values())
    wanted_notices = notices.versions_of(db, plans)
    query = _DEVICES if ids is None else _DEVICES.where(among(db, devices.c.id, ids))
    found = []
    for row in db.execute(query, {"now_s": now_s or time.time()}):
        assignment = by_device.get(row.id)
        status = assignment.status if assignment else decode_status(row.status)
        assignment_id = assignment.id if assignment else UNASSIGNED
        assigned_ms = row.assigned_ms
        if status and status.assignment_id == assignment_id:
            assigned_ms = max(assigned_ms, status.assigned_ms)
        partition = topics.partition_of(row.id) if is_postgres(db) else None
        erased_ids = tuple(sorted(to_erase[row.id]))
        wanted_settings = SETTINGS.decode(row.settings).adjust if row.settings else Adjustments()
        found.append(
            Device(
                id=row.id,
                last_heard_s=row.last_heard_s,
                is_online=row.is_online,
                status=status,
                offline=row.offline,
                revoked_s=row.revoked_s,
                assignment=assignment,
                orders=Orders(assignment_id, assigned_ms, partition, row.restored_ms, erased_ids),
                wanted_model=row.wanted_model,
                wanted_settings=wanted_settings,
                certificate_expires_s=row.expires_s,
                plan=plans.get(assignment_id, PlanDelivery()),
                wanted_notices=wanted_notices.get(assignment_id, NoticesVersion()),
            )
        )
    return found


def _assignments_to_erase(
    db: sa.Connection, device_ids: Collection[str] | None
) -> defaultdict[str, list[str]]:
    """The ids of erased patients' assignments, by device."""
    # Not while a backlog is awaited: the device would erase it, and some may be another patient's.
    awaited = sa.select(tables.handovers.c.id).where(
        tables.handovers.c.id == erased.c.assignment_id, tables.handovers.c.has_backlog
    )
    query = sa.select(erased).where(~awaited.exists())
    if device_ids is not None:
        query = query.where(among(db, erased.c.device_id, device_ids))
    found = defaultdict(list)
    for row in db.execute(query):
        found[row.device_id].append(row.assignment_id)
    return found


def device_of(db: sa.Connection, device_id: str) -> Device:
    check_device(db, device_id)
    return find_devices(db, [device_id])[0]


def register(db: sa.Connection, device_id: str) -> None:
    """Adds a device with no patient. It gets the model of the last finished rollout."""
    if not topics.IDENTIFIER.match(device_id):
        raise InputError(
            f"a device id is up to 64 letters, digits, - and _; got '{printable(device_id)}'"
        )
    if has_device(db, device_id):
        raise InputError(f"there is already a device '{device_id}' in this clinic")
    finished = sa.select(rollouts.c.model_version).filter_by(state="finished")
    model = db.scalar(finished.order_by(rollouts.c.number.desc()).limit(1))
    db.execute(devices.insert().values(id=device_id, wanted_model=model))
    audit.record_action(db, f"added the device {device_id}")


def assign(
    db: sa.Connection, device_id: str, patient_id: str, now_s: float, adopted_id: str | None = None
) -> Assignment:
    """Ends the device's last assignment, and the patient's.

    A patient who had this device before gets their baselines back with it. Their care plan goes
    to any device, and their page starts off. The name of the sensor stays with the device.

    `adopted_id` is that of an assignment which the device has already, and a restore has lost.
    """
    if patients.patient_of(db, patient_id).discharged_s:
        _end_discharge(db, patient_id, device_id, now_s, is_adopted=adopted_id is not None)
    if device_of(db, device_id).revoked_s:
        raise InputError(f"{device_id} is revoked; `lungwatch devices renew --out` brings it back")
    current = sa.select(assignments.c.device_id).filter_by(patient_id=patient_id, ended_s=None)
    patients_devices = db.scalars(current).all()
    if device_id in patients_devices and not adopted_id:
        raise InputError(f"that patient already has {device_id}")
    for each in dict.fromkeys((device_id, *patients_devices)):
        release(db, each, now_s, is_past=adopted_id is not None)
    row = {"patient_id": patient_id, "device_id": device_id, "started_s": now_s}
    db.execute(assignments.insert().values(id=adopted_id or str(uuid.uuid4()), **row))
    audit.record_action(db, f"assigned {device_id} to them", patient_id)
    assignment = assignment_of(db, device_id)
    baselines.carry_over(db, assignment)
    wanted = Adjustments()
    for saved in care_plans.newest_plans(db, 1, patient_id=patient_id):
        plan_versions.issue(db, assignment, None, now_s)
        wanted = saved.content.settings
    if (wanted := replace(wanted, sensor=_sensor_name(db, device_id))) != Adjustments():
        # Dated back, they give way to any that an adopted device was sent before the restore.
        created_s = device_of(db, device_id).orders.assigned_ms / 1000 if adopted_id else now_s
        add_settings(db, assignment.id, SETTINGS.encode(DeviceSettings(wanted)), created_s)
    baseline_flags.set_flags(db, {patient_id: ()})
    baseline_flags.set_needs_review(db, [patient_id])
    return assignment_of(db, device_id)


def _sensor_name(db: sa.Connection, device_id: str) -> str | None:
    """The last that it was sent. Under an earlier one, another sensor's baseline would score it."""
    query = sa.select(settings.c.content).select_from(settings.join(assignments))
    query = query.where(assignments.c.device_id == device_id).order_by(settings.c.number.desc())
    content = db.scalar(query.limit(1))
    return SETTINGS.decode(content).adjust.sensor if content else None


def _end_discharge(
    db: sa.Connection, patient_id: str, device_id: str, now_s: float, is_adopted: bool
) -> None:
    """Only for a device that is measuring them already: the restore lost their return too."""
    if not is_adopted:
        raise InputError(
            "that patient is discharged. First take them back onto the worklist, on their page "
            "or with `lungwatch patients resume`"
        )
    patients.set_monitoring(db, patient_id)
    action = f"took them back onto the worklist, since they had {device_id} before the restore"
    audit.record_action(db, action, patient_id)
    notes.add_note(db, patient_id, notes.Note(None, now_s, audit.ACTOR.get(), action, ""))


def release(db: sa.Connection, device_id: str, now_s: float, is_past: bool = False) -> None:
    """Ends its assignment. One that `is_past` is redone after a restore: a later one wins."""
    device = device_of(db, device_id)
    if ending := device.assignment:
        db.execute(assignments.update().filter_by(id=ending.id).values(ended_s=now_s))
        handovers.add(db, handovers.Handover(ending.id, device_id, now_s))
        plan_versions.forget_page_key(db, ending.id)
        audit.record_action(db, f"took back {device_id}", ending.patient_id)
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


def check_readable(db: sa.Connection) -> None:
    """Raises if the database cannot answer. `SELECT 1` would not even open SQLite's file."""
    db.execute(sa.select(devices.c.id).limit(1)).all()


def all_ids(db: sa.Connection) -> list[str]:
    return list(db.scalars(sa.select(devices.c.id)))


def unrevoked_ids(db: sa.Connection) -> list[str]:
    return list(db.scalars(sa.select(devices.c.id).where(devices.c.revoked_s.is_(None))))


def free_ids(db: sa.Connection) -> list[str]:
    in_use = sa.select(assignments.c.device_id).filter_by(ended_s=None)
    query = sa.select(devices.c.id).filter_by(revoked_s=None).where(devices.c.id.not_in(in_use))
    return list(db.scalars(query.order_by(devices.c.id)))


def due_ids(db: sa.Connection, count: int) -> list[str]:
    return list(db.scalars(sa.select(devices.c.id).where(devices.c.is_due).limit(count)))


def set_due(db: sa.Connection, ids: Collection[str], is_due: bool = True) -> None:
    """A worker sends a due device what it lacks, without waiting for its next status."""
    db.execute(devices.update().where(among(db, devices.c.id, ids)).values(is_due=is_due))


def statuses_of(db: sa.Connection, ids: Collection[str]) -> dict[str, Status | None]:
    query = sa.select(devices.c.id, devices.c.status).where(among(db, devices.c.id, ids))
    return {id_: decode_status(status) for id_, status in db.execute(query)}


def set_statuses(db: sa.Connection, statuses: Mapping[str, Status]) -> None:
    update_column(
        db, devices.c.status, {id_: STATUS.encode(each) for id_, each in statuses.items()}
    )


def set_running_models(db: sa.Connection, versions: Mapping[str, str]) -> None:
    """Under another model, a baseline may be due for renewal."""
    update_column(db, devices.c.running_model, versions)
    baseline_flags.review_patients_of(db, versions)


def set_heard(db: sa.Connection, ids: Collection[str], now_s: float) -> None:
    if ids:
        chosen = devices.update().where(among(db, devices.c.id, ids))
        db.execute(chosen.values(last_heard_s=now_s, offline=None))


def set_offline(db: sa.Connection, causes: Mapping[str, str]) -> None:
    """The last will of a card whose key was replaced says nothing of the card that is awaited."""
    if causes:
        query = sa.select(devices.c.id).filter_by(offline=AWAITS_FILE)
        awaited = set(db.scalars(query.where(among(db, devices.c.id, causes))))
        news = {id_: cause for id_, cause in causes.items() if id_ not in awaited}
        update_column(db, devices.c.offline, news)


def set_wanted_models(db: sa.Connection, versions: Mapping[str, str | None]) -> None:
    """None stands for the built-in model."""
    update_column(db, devices.c.wanted_model, versions)
    set_due(db, versions)


def replace_wanted_model(db: sa.Connection, old_version: str, new_version: str | None) -> None:
    chosen = devices.update().filter_by(wanted_model=old_version)
    db.execute(chosen.values(wanted_model=new_version, is_due=True))


def equipment_of(db: sa.Connection, device_id: str) -> bytes | None:
    stored: bytes | None = db.scalar(sa.select(devices.c.equipment).filter_by(id=device_id))
    return stored


def set_equipment(db: sa.Connection, device_id: str, equipment: bytes) -> None:
    db.execute(devices.update().filter_by(id=device_id).values(equipment=equipment))


def unrevoke(db: sa.Connection, device_id: str) -> None:
    """It stays offline until it reports with its new key."""
    db.execute(devices.update().filter_by(id=device_id).values(revoked_s=None, offline=AWAITS_FILE))


def backdate_assignment(db: sa.Connection, assignment_id: str, started_s: float) -> None:
    db.execute(assignments.update().filter_by(id=assignment_id).values(started_s=started_s))


def mark_adopted(db: sa.Connection, device_id: str, status: Status, now_s: float) -> None:
    """Takes over what it reports, and asks it again for every reading that it still holds."""
    db.execute(
        devices.update()
        .filter_by(id=device_id)
        .values(
            status=STATUS.encode(status),
            last_heard_s=now_s,
            assigned_ms=status.assigned_ms,
            restored_ms=round(now_s * 1000),
            is_due=True,
        )
    )


def mark_all_restored(db: sa.Connection, now_s: float) -> None:
    """This asks each device for every reading that it still holds."""
    db.execute(devices.update().values(restored_ms=round(now_s * 1000), is_due=False))
