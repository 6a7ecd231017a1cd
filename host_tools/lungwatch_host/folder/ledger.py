"""Erasures, withdrawals, revocations and retired keys, kept where no backup undoes them."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import sqlalchemy as sa

from lungwatch.errors import InputError, naming
from lungwatch.files.documents import Format
from lungwatch_host.db import audio, certificates, consents, erased, held_erasure, plan_versions
from lungwatch_host.folder.clinic import Clinic

LEDGER_FILE = "ledger.json"
# While it exists, the files of the database may hold traces of an erased patient.
UNFINISHED_FILE = "erasure.unfinished"


@dataclass(frozen=True)
class Withdrawal:
    """A patient's last withdrawal of consent. They may have given it again since."""

    recorded_s: float
    has_sound: bool  # whether sound from before it is still stored
    earlier_deletion_s: float | None = None  # the last withdrawal that no sound is left from


@dataclass(frozen=True)
class Ledger:
    erased: dict[str, str]  # the device of each assignment
    revoked: dict[str, str]  # the holder of each serial
    revoked_devices: tuple[str, ...]
    withdrawn: dict[str, Withdrawal] = field(default_factory=dict)  # by patient
    erased_patients: tuple[str, ...] | None = None  # None if an earlier release wrote it
    erased_readings: dict[str, str] = field(default_factory=dict)  # the device of each held one
    retired_page_keys: tuple[str, ...] = ()  # a fingerprint of each


LEDGER = Format("ledger", 1, Ledger)


def write_ledger(clinic: Clinic) -> None:
    """It forgets no erasure, even if the database has gone back in time."""
    try:
        before = read_ledger(clinic.folder)
    except InputError:
        before = None
    with clinic.database.reading() as db:
        ledger = ledger_of(db)
    known = set(before.erased_patients or ()) if before else set()
    erased_patients = known.union(ledger.erased_patients or ())
    if erased_patients != known:
        with naming(clinic.folder):
            (clinic.folder / UNFINISHED_FILE).touch()
    ledger = replace(ledger, erased_patients=tuple(sorted(erased_patients)))
    if before:
        ledger = replace(
            ledger,
            erased=before.erased | ledger.erased,
            erased_readings=before.erased_readings | ledger.erased_readings,
            retired_page_keys=tuple(sorted({*before.retired_page_keys, *ledger.retired_page_keys})),
        )
    if ledger != before:
        LEDGER.write(clinic.folder / LEDGER_FILE, ledger)


def read_ledger(folder: Path) -> Ledger | None:
    return LEDGER.read(folder / LEDGER_FILE) if (folder / LEDGER_FILE).exists() else None


def ledger_of(db: sa.Connection) -> Ledger:
    withdrawn = {
        patient_id: _last_withdrawal(db, patient_id, times_s)
        for patient_id, times_s in consents.withdrawals(db).items()
    }
    return Ledger(
        erased=erased.erased_assignments(db),
        revoked=certificates.revoked_holders(db),
        revoked_devices=certificates.broker_access(db).revoked_devices,
        withdrawn=withdrawn,
        erased_patients=tuple(sorted(erased.erased_patient_ids(db))),
        erased_readings=held_erasure.erased_readings(db),
        retired_page_keys=tuple(sorted(plan_versions.retired_page_keys(db))),
    )


def _last_withdrawal(db: sa.Connection, patient_id: str, times_s: list[float]) -> Withdrawal:
    first_s, _ = audio.first_and_last_arrival_s(db, patient_id)
    *earlier_s, last_s = times_s
    if first_s is None or (first_s > last_s and consents.consent_of(db, patient_id)):
        return Withdrawal(last_s, has_sound=False)
    deletion_s = max((each for each in earlier_s if each < first_s), default=None)
    return Withdrawal(last_s, has_sound=True, earlier_deletion_s=deletion_s)
