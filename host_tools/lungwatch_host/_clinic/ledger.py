"""Erasures, withdrawals and revocations, kept outside the database so no backup undoes them."""

from dataclasses import dataclass, field

import sqlalchemy as sa

from lungwatch._documents import Format
from lungwatch_host._clinic.folder import Clinic
from lungwatch_host._store import audio, certificates, erasure, fleet, tables

LEDGER_FILE = "ledger.json"
_RESTORED = "Withdrawn after the backup that was restored"


@dataclass(frozen=True)
class Withdrawal:
    recorded_s: float
    has_sound: bool  # or else it was deleted


@dataclass(frozen=True)
class Ledger:
    erased: dict[str, str]  # the device of each assignment
    revoked: dict[str, str]  # the holder of each serial
    revoked_devices: tuple[str, ...]
    withdrawn: dict[str, Withdrawal] = field(default_factory=dict)  # by patient


LEDGER = Format("ledger", 1, Ledger)


def write_ledger(clinic: Clinic) -> None:
    with clinic.database.reading() as db:
        LEDGER.write(clinic.folder / LEDGER_FILE, ledger_of(db))


def ledger_of(db: sa.Connection) -> Ledger:
    erased = {row.assignment_id: row.device_id for row in db.execute(tables.erased.select())}
    withdrawn = {
        patient_id: Withdrawal(recorded_s, bool(audio.count_audio(db, patient_id)))
        for patient_id, recorded_s in audio.withdrawals(db).items()
    }
    revoked_devices = certificates.access(db).revoked_devices
    return Ledger(erased, certificates.revoked_holders(db), revoked_devices, withdrawn)


def enforce(db: sa.Connection, ledger: Ledger, now_s: float) -> None:
    for assignment_id in ledger.erased:
        for each in fleet.find_assignments(db, id=assignment_id):
            erasure.erase_patient(db, each.patient_id, now_s, is_past=True)
    erasure.remember_erased(db, ledger.erased)
    for serial, holder in ledger.revoked.items():
        certificates.revoke(db, serial, holder, now_s)
    for device_id in ledger.revoked_devices:
        certificates.revoke_device(db, device_id, now_s)
    for patient_id, withdrawal in ledger.withdrawn.items():
        history = audio.consent_history(db, patient_id)
        if history and history[-1][0] <= withdrawal.recorded_s:
            if history[-1][1]:
                audio.record_consent(db, patient_id, False, _RESTORED, withdrawal.recorded_s)
            if not withdrawal.has_sound:
                audio.delete_audio(db, patient_id)
