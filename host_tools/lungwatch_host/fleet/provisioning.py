"""Giving out devices, and the certificates that let them in."""

import time
from datetime import date
from pathlib import Path

import sqlalchemy as sa

from lungwatch.errors import InputError, naming
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch.protocol.broker import Tls
from lungwatch_host.db import assignments, certificates, devices, patients, tables
from lungwatch_host.fleet.broker.mosquitto import write_broker_files
from lungwatch_host.fleet.device_file import EQUIPMENT, Equipment, device_file, state_name
from lungwatch_host.fleet.versions import wanted_care
from lungwatch_host.folder.authority import DEVICE_LIFE, Authority
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.folder.ledger import write_ledger

_REPLAYING = Equipment()


def provision(
    clinic: Clinic,
    device_id: str,
    patient_name: str | None,
    out: Path,
    trust_clock: bool = False,
    born: date | None = None,
    equipment: Equipment = _REPLAYING,
    patient_id: str | None = None,
) -> devices.Device:
    """Writes the provisioning file, which holds no name, to `out`."""
    # One transaction: if the file cannot be written, the device is not registered.
    with clinic.database.writing() as db:
        devices.register(db, device_id)
        if patient_name is not None:
            patient_id = patients.add_patient(db, patient_name, born, time.time())
        if patient_id is not None:
            devices.assign(db, device_id, patient_id, time.time())
        with naming(state := out.parent / state_name(device_id)):
            if state.exists():
                raise InputError(
                    "it holds an earlier device's readings; move it and its inbox away"
                )
        _save(out, provisioning_file(clinic, db, device_id, equipment, trust_clock))
        return devices.device_of(db, device_id)


def provision_again(clinic: Clinic, device_id: str, out: Path, equipment: Equipment | None) -> None:
    """With a new key. Every earlier one is revoked, and a revoked device is let in again."""
    with clinic.database.writing() as db:
        revoke_in(db, device_id)
        chosen = tables.devices.update().filter_by(id=device_id)
        db.execute(chosen.values(revoked_s=None, offline="renewed"))
        stored = db.scalar(sa.select(tables.devices.c.equipment).filter_by(id=device_id))
        equipment = equipment or (EQUIPMENT.decode(stored) if stored else _REPLAYING)
        _save(out, provisioning_file(clinic, db, device_id, equipment))
    publish_access(clinic)


def provisioning_file(
    clinic: Clinic,
    db: sa.Connection,
    device_id: str,
    equipment: Equipment,
    trust_clock: bool = False,
) -> str:
    device = devices.device_of(db, device_id)
    chosen = tables.devices.update().filter_by(id=device_id)
    db.execute(chosen.values(equipment=EQUIPMENT.encode(equipment)))
    keys = credentials(clinic.authority(), db, device_id) if clinic.issues_certificates else None
    age_group = None
    if device.assignment:
        age_group = wanted_care(device.assignment, time.time()).age_group
    root = clinic.trust.root_text
    return device_file(device, age_group, equipment, clinic.broker, keys, root, trust_clock)


def credentials(authority: Authority, db: sa.Connection, holder: str) -> Tls:
    """The clinic keeps the certificate, and not its key."""
    tls = authority.for_client(holder, DEVICE_LIFE)
    certificates.record(db, holder, tls.own_certificate())
    return tls


def renew(authority: Authority, db: sa.Connection, device_id: str) -> None:
    """Queues a later certificate for the key that the device has."""
    assignments.check_device(db, device_id)
    if (pem := certificates.latest_of(db, device_id)) is None:
        raise InputError(f"{device_id} has no certificate to renew; add --out for a new key")
    certificates.record(db, device_id, authority.renewed(device_id, pem))
    assignments.mark_due(db, tables.devices.c.id == device_id)


def revoke(clinic: Clinic, device_id: str) -> None:
    with clinic.database.writing() as db:
        revoke_in(db, device_id)
    publish_access(clinic)


def publish_access(clinic: Clinic) -> None:
    write_broker_files(clinic)
    write_ledger(clinic)


def revoke_in(db: sa.Connection, device_id: str) -> None:
    certificates.record_reported(db, device_id, devices.device_of(db, device_id).status)
    certificates.revoke_device(db, device_id, time.time())


def _save(out: Path, text: str) -> None:
    with naming(out):
        if out.is_file():
            raise InputError("it exists; choose another --out")
        write_durably(out, text.encode(), OWNER_ONLY)
