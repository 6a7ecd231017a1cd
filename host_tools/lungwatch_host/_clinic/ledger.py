"""Erasures and revocations, kept outside the database so that an old backup cannot undo them."""

from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch._documents import Format
from lungwatch_host._clinic.folder import Clinic
from lungwatch_host._store import certificates, erasure, fleet, tables

LEDGER_FILE = "ledger.json"


@dataclass(frozen=True)
class Ledger:
    erased: dict[str, str]  # the device of each assignment
    revoked: dict[str, str]  # the holder of each serial
    revoked_devices: tuple[str, ...]


LEDGER = Format("ledger", 1, Ledger)


def write_ledger(clinic: Clinic) -> None:
    with clinic.database.reading() as db:
        LEDGER.write(clinic.folder / LEDGER_FILE, ledger_of(db))


def ledger_of(db: sa.Connection) -> Ledger:
    erased = {row.assignment_id: row.device_id for row in db.execute(tables.erased.select())}
    return Ledger(erased, certificates.revoked_holders(db), certificates.access(db).revoked_devices)


def enforce(db: sa.Connection, ledger: Ledger, now_s: float) -> None:
    for assignment_id in ledger.erased:
        for each in fleet.find_assignments(db, id=assignment_id):
            erasure.erase_patient(db, each.patient_id, now_s)
    erasure.remember_erased(db, ledger.erased)
    for serial, holder in ledger.revoked.items():
        certificates.revoke(db, serial, holder, now_s)
    for device_id in ledger.revoked_devices:
        certificates.revoke_device(db, device_id, now_s)
