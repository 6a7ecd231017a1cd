"""Giving out devices, and the certificates with which devices and readers reach the broker.

A reader is another program, which may listen to the devices and send nothing.
"""

import re
import time
from datetime import date
from pathlib import Path

import sqlalchemy as sa

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch.protocol.broker import Tls
from lungwatch.protocol.wifi import WifiSettings
from lungwatch_host.db import assignments, audit, certificates, devices, patients
from lungwatch_host.fleet.broker.mosquitto import write_broker_files
from lungwatch_host.fleet.device_file import EQUIPMENT, Equipment, device_file, state_folder_name
from lungwatch_host.fleet.versions import wanted_care
from lungwatch_host.folder.authority import DEVICE_LIFETIME, Authority
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.folder.ledger import write_ledger

_REPLAY_EQUIPMENT = Equipment()


def provision(
    clinic: Clinic,
    device_id: str,
    patient_name: str | None,
    out: Path,
    trust_clock: bool = False,
    born: date | None = None,
    equipment: Equipment = _REPLAY_EQUIPMENT,
    patient_id: str | None = None,
    wifi: WifiSettings | None = None,
) -> devices.Device:
    """Writes the provisioning file, which holds no patient's name, to `out`."""
    # One transaction: if the file cannot be written, the device is not registered.
    with clinic.database.writing() as db:
        devices.register(db, device_id)
        if patient_name is not None:
            patient_id = patients.add_patient(db, patient_name, born, time.time())
        if patient_id is not None:
            devices.assign(db, device_id, patient_id, time.time())
        state_folder = out.parent / state_folder_name(device_id)
        with naming(state_folder):
            if state_folder.exists():
                raise InputError(
                    "it holds an earlier device's readings; move it and its inbox away"
                )
        text = provisioning_file(clinic, db, device_id, equipment, trust_clock, wifi)
        _write_new_file(out, text)
        return devices.device_of(db, device_id)


def provision_again(
    clinic: Clinic,
    device_id: str,
    out: Path,
    equipment: Equipment | None,
    wifi: WifiSettings | None = None,
) -> None:
    """Writes its new provisioning file to `out`."""
    with clinic.database.writing() as db:
        _write_new_file(out, replacement_file(clinic, db, device_id, equipment, wifi))
    write_access_files(clinic)


def replacement_file(
    clinic: Clinic,
    db: sa.Connection,
    device_id: str,
    equipment: Equipment | None = None,
    wifi: WifiSettings | None = None,
) -> str:
    """With a new key. Every earlier one is revoked, and a revoked device is let in again.

    Call `write_access_files` after the commit.
    """
    record_revocation(db, device_id)
    devices.unrevoke(db, device_id)
    if equipment is None:
        stored = devices.equipment_of(db, device_id)
        equipment = EQUIPMENT.decode(stored) if stored else _REPLAY_EQUIPMENT
    return provisioning_file(clinic, db, device_id, equipment, wifi=wifi)


def provisioning_file(
    clinic: Clinic,
    db: sa.Connection,
    device_id: str,
    equipment: Equipment,
    trust_clock: bool = False,
    wifi: WifiSettings | None = None,
) -> str:
    """Returns the file's text. It stores the equipment, and issues a certificate if it can.

    The clinic keeps nothing of `wifi`.
    """
    device = devices.device_of(db, device_id)
    devices.set_equipment(db, device_id, EQUIPMENT.encode(equipment))
    tls = None
    if clinic.issues_certificates:
        tls = issue_credentials(clinic.authority(), db, device_id)
    age_group = None
    if device.assignment:
        age_group = wanted_care(device.assignment, time.time()).age_group
    _audit(db, f"made a provisioning file for {device_id}", device_id)
    root = clinic.trust.root_text
    return device_file(device, age_group, equipment, clinic.broker, tls, root, trust_clock, wifi)


def issue_credentials(authority: Authority, db: sa.Connection, holder: str) -> Tls:
    """The clinic keeps the certificate, and not its key."""
    tls = authority.issue_client(holder, DEVICE_LIFETIME)
    certificates.record(db, holder, tls.own_certificate())
    return tls


def renew(authority: Authority, db: sa.Connection, device_id: str) -> None:
    """Queues a later certificate for the key that the device has."""
    assignments.check_device(db, device_id)
    pem = certificates.latest_pem(db, device_id)
    if pem is None:
        raise InputError(f"{device_id} has no certificate to renew; add --out for a new key")
    certificates.record(db, device_id, authority.renew(device_id, pem))
    devices.set_due(db, [device_id])
    _audit(db, f"renewed the certificate of {device_id}", device_id)


def revoke(clinic: Clinic, device_id: str) -> None:
    with clinic.database.writing() as db:
        record_revocation(db, device_id)
    write_access_files(clinic)


def write_access_files(clinic: Clinic) -> None:
    """Brings the broker's files and the ledger up to date with the revocations and readers."""
    write_broker_files(clinic)
    write_ledger(clinic)


def record_revocation(db: sa.Connection, device_id: str) -> None:
    """In the database only. Call `write_access_files` after the commit."""
    certificates.record_reported(db, device_id, devices.device_of(db, device_id).status)
    certificates.revoke_device(db, device_id, time.time())
    _audit(db, f"revoked the device {device_id}", device_id)


def add_reader(clinic: Clinic, name: str, out: Path) -> None:
    """Writes its certificate and key to the new folder `out`."""
    holder, authority = _reader_common_name(name), clinic.authority()
    with clinic.database.writing() as db:
        tls = issue_credentials(authority, db, holder)
        audit.record_action(db, f"added the reader {name}")
        pems = {"ca.pem": tls.ca, "cert.pem": tls.certificate, "key.pem": tls.key}
        with naming(out):
            if out.exists():
                raise InputError("it exists; choose another --out")
            out.mkdir(0o700)
            for file, pem in pems.items():
                write_durably(out / file, str(pem).encode(), OWNER_ONLY)
    write_access_files(clinic)


def revoke_reader(clinic: Clinic, name: str) -> None:
    with clinic.database.writing() as db:
        if not certificates.revoke_all_of(db, _reader_common_name(name), time.time()):
            raise InputError(f"there is no reader '{name}'")
        audit.record_action(db, f"revoked the reader {name}")
    write_access_files(clinic)


def _audit(db: sa.Connection, action: str, device_id: str) -> None:
    """In the trail of the patient who has the device."""
    assignment = assignments.current_by_device(db, [device_id]).get(device_id)
    audit.record_action(db, action, assignment.patient_id if assignment else None)


def _reader_common_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
        raise InputError(
            f"a reader's name is up to 40 letters, digits, - and _; got '{printable(name)}'"
        )
    return certificates.READER_PREFIX + name


def _write_new_file(out: Path, text: str) -> None:
    with naming(out):
        if out.is_file():
            raise InputError("it exists; choose another --out")
        write_durably(out, text.encode(), OWNER_ONLY)
