"""Erasures, withdrawals, revocations, roles and credentials, kept where no backup undoes them."""

from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path

import sqlalchemy as sa

from lungwatch.errors import InputError, naming
from lungwatch.files.documents import Format
from lungwatch.files.durable import OWNER_ONLY
from lungwatch_host.db import (
    audio,
    certificates,
    consents,
    erased,
    held_erasure,
    plan_versions,
    users,
)
from lungwatch_host.db.credentials import Credential, changed_credentials
from lungwatch_host.db.merged_patients import find_merged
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
    roles: dict[str, str | None] = field(default_factory=dict)  # by user; None if disabled
    credentials: dict[str, Credential] = field(default_factory=dict)


LEDGER = Format("ledger", 1, Ledger)


def write_ledger(clinic: Clinic) -> None:
    """It forgets no erasure, even if the database has gone back in time."""
    try:
        before = read_ledger(clinic.folder)
    except InputError:
        before = None
    with clinic.database.reading() as db:
        ledger = ledger_of(db)
        merged_ids = {x for each in find_merged(db) for x in (each.id, each.patient_id)}
    known = set(before.erased_patients or ()) if before else set()
    erased_patients = known.union(ledger.erased_patients or ())
    if erased_patients != known:
        with naming(clinic.folder):
            (clinic.folder / UNFINISHED_FILE).touch()
    ledger = replace(ledger, erased_patients=tuple(sorted(erased_patients)))
    if before:
        both = [*before.credentials.items(), *ledger.credentials.items()]
        ledger = replace(
            ledger,
            erased=before.erased | ledger.erased,
            withdrawn=_with_earlier(ledger.withdrawn, before.withdrawn, merged_ids),
            erased_readings=before.erased_readings | ledger.erased_readings,
            retired_page_keys=tuple(sorted({*before.retired_page_keys, *ledger.retired_page_keys})),
            roles=before.roles | ledger.roles,
            credentials=dict(sorted(both, key=lambda each: each[1].changed_s)),
        )
    if ledger != before:
        LEDGER.write(clinic.folder / LEDGER_FILE, ledger, OWNER_ONLY)


def read_ledger(folder: Path) -> Ledger | None:
    return LEDGER.read(folder / LEDGER_FILE) if (folder / LEDGER_FILE).exists() else None


def ledger_of(db: sa.Connection) -> Ledger:
    merged = find_merged(db)
    withdrawn: dict[str, Withdrawal] = {}
    for patient_id, times_s in consents.withdrawals(db).items():
        # Since a merge, a withdrawal holds for each of the records that an earlier backup has.
        theirs = [each for each in merged if each.patient_id == patient_id]
        since_s = max((each.last_consent_s for each in theirs), default=-inf)
        if later_s := [each for each in times_s if each > since_s]:
            ids = [patient_id, *(each.id for each in theirs)]
            withdrawn |= dict.fromkeys(ids, _last_withdrawal(db, patient_id, later_s))
    return Ledger(
        erased=erased.erased_assignments(db),
        revoked=certificates.revoked_holders(db),
        revoked_devices=certificates.broker_access(db).revoked_devices,
        withdrawn=withdrawn,
        erased_patients=tuple(sorted(erased.erased_patient_ids(db))),
        erased_readings=held_erasure.erased_readings(db),
        retired_page_keys=tuple(sorted(plan_versions.retired_page_keys(db))),
        roles={x.name: None if x.is_disabled else x.role for x in users.all_users(db)},
        credentials=changed_credentials(db),
    )


def _with_earlier(
    withdrawn: dict[str, Withdrawal], before: dict[str, Withdrawal], merged_ids: set[str]
) -> dict[str, Withdrawal]:
    """Keeps what each record had withdrawn before a merge, which the database no longer tells."""
    found = dict(withdrawn)
    for patient_id in sorted(merged_ids.intersection(before)):
        old = before[patient_id]
        new = found.setdefault(patient_id, old)
        if new.has_sound and new.earlier_deletion_s is None:
            deleted_s = old.earlier_deletion_s if old.has_sound else old.recorded_s
            found[patient_id] = replace(new, earlier_deletion_s=deleted_s)
    return found


def _last_withdrawal(db: sa.Connection, patient_id: str, times_s: list[float]) -> Withdrawal:
    first_s, _ = audio.first_and_last_arrival_s(db, patient_id)
    *earlier_s, last_s = times_s
    if first_s is None or (first_s > last_s and consents.consent_of(db, patient_id)):
        return Withdrawal(last_s, has_sound=False)
    deletion_s = max((each for each in earlier_s if each < first_s), default=None)
    return Withdrawal(last_s, has_sound=True, earlier_deletion_s=deletion_s)
