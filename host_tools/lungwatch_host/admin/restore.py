"""Bringing back a backup, into a new folder or into the clinic that made it.

A backup from either SQLite or PostgreSQL restores into either.
"""

import shutil
import time
import tomllib
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch.files.folder_lock import lock_folder
from lungwatch.files.text import decode_text
from lungwatch_host.admin.backup import Manifest, back_up, backup_suffix
from lungwatch_host.admin.backup_keys import ensure_folder_key, has_recovery_key
from lungwatch_host.admin.creation import new_database, new_folder
from lungwatch_host.admin.ledger_replay import replay_ledger
from lungwatch_host.admin.unpacking import AskForKey, Backup, unpacked
from lungwatch_host.archive import remove_leftovers
from lungwatch_host.clinic.alerts.webhook_events import GIVE_UP_AFTER_S
from lungwatch_host.clinic.erasure import SCRUB_TIMEOUT_S, clear_traces
from lungwatch_host.db import devices, erased, leases, revisions, triage_rows
from lungwatch_host.db.copying import copy_all, holds_data, passes_integrity_check
from lungwatch_host.db.database import Database, DatabaseError
from lungwatch_host.db.delivered_events import DeliveredEvent, all_delivered
from lungwatch_host.fleet.broker.mosquitto import write_broker_files
from lungwatch_host.folder import ledger, webhook_journal
from lungwatch_host.folder.clinic import CONFIG, DATABASE, Clinic, read_config
from lungwatch_host.folder.config import config_text
from lungwatch_host.folder.signing_keys import read_trust

_WAIT_FOR_DEVICES_S = 900


@dataclass(frozen=True)
class Restored:
    manifest: Manifest
    previous_data: Path | None = None  # where what the database held before was saved
    has_ledger: bool = False
    knows_erased_patients: bool = False  # or else only their assignments


@dataclass
class _SinceBackup:
    """What is known of the time after the backup."""

    ledgers: list[ledger.Ledger]
    sent: list[DeliveredEvent]
    last_revision: int = 0

    def learn_from(self, db: sa.Connection) -> None:
        if leases.is_any_running(db):
            raise InputError("stop `lungwatch serve` and every worker first")
        if holds_data(db):
            self.ledgers.append(ledger.ledger_of(db))
            self.sent += all_delivered(db)
            self.last_revision = max(self.last_revision, revisions.latest(db))


def restore(
    file: Path,
    folder: Path,
    database_url: str | None,
    may_replace: bool,
    ask_for_key: AskForKey = list,
) -> Restored:
    if (folder / CONFIG).exists():
        with lock_folder(folder, "stop `lungwatch serve` first"):
            remove_leftovers(folder)
            with unpacked(file, folder, ask_for_key) as backup:
                restored = _restore_over_clinic(backup, folder, database_url, may_replace)
    else:
        with new_folder(folder), unpacked(file, folder, ask_for_key) as backup:
            restored = _restore_into_empty(backup, folder, database_url)
    with Clinic(folder) as clinic:
        ledger.write_ledger(clinic)
        webhook_journal.write_journal(clinic.database, folder)
        write_broker_files(clinic)
        clear_traces(clinic, SCRUB_TIMEOUT_S)
    return restored


def _restore_into_empty(backup: Backup, folder: Path, database_url: str | None) -> Restored:
    _set_database_url(backup.folder, database_url)
    since = _SinceBackup([], [])
    # The backup's ledger was read after its database, so it knows of erasures made meanwhile.
    with suppress(InputError):
        if ledger_on_file := ledger.read_ledger(backup.folder):
            since.ledgers.append(ledger_on_file)
    with closing(new_database(folder, database_url)) as database:
        _load_backup(database, backup, since)
    # The configuration comes last, so that a restore that is cut off never looks like a clinic.
    for name in sorted(backup.manifest.files, key=lambda name: name == CONFIG):
        with naming(folder / name):
            (folder / name).parent.mkdir(exist_ok=True)
            write_durably(folder / name, (backup.folder / name).read_bytes(), OWNER_ONLY)
    ensure_folder_key(folder)
    return Restored(backup.manifest)


def _restore_over_clinic(
    backup: Backup, folder: Path, new_url: str | None, may_replace: bool
) -> Restored:
    """Its keys and configuration stay, since they may be later than the backup's."""
    if read_trust(backup.folder).chain[0] != read_trust(folder).chain[0]:
        raise InputError(f"the backup is of another clinic than {printable(folder)}")
    ledger_on_file = ledger.read_ledger(folder)
    since = _SinceBackup(
        [ledger_on_file] if ledger_on_file else [], webhook_journal.read_journal(folder)
    )
    old_url = read_config(folder).database_url
    old_place = old_url or folder / DATABASE
    previous_data = None
    if new_url:
        # The old database may be gone, which is why the clinic moves.
        with suppress(DatabaseError):
            _learn_from_old_database(since, old_place)
    elif old_url is None:
        if previous_data := _move_aside_if_damaged(folder / DATABASE):
            _learn_from_damaged_database(since, previous_data)
        (folder / DATABASE).touch(OWNER_ONLY)
    database = new_database(folder, new_url) if new_url else Database(old_place)
    with closing(database):
        with database.reading() as db:
            since.learn_from(db)
            is_in_use = holds_data(db)
        if is_in_use:
            if not may_replace:
                raise InputError(f"{database.name}: it holds data; add --replace to replace it")
            previous_data = _unused_path(
                folder, "before-restore-{}" + backup_suffix(has_recovery_key(folder))
            )
            with Clinic(folder) as clinic:
                back_up(clinic, previous_data)
        _load_backup(database, backup, since)
    if new_url:
        _set_database_url(folder, new_url)
        # Left in place, it would keep patients whom the clinic later erases.
        previous_data = _move_aside(folder / DATABASE, "before-restore-{}.db")
    knows_patients = any(each.erased_patients is not None for each in since.ledgers)
    return Restored(
        backup.manifest, previous_data, has_ledger=True, knows_erased_patients=knows_patients
    )


def _learn_from_old_database(since: _SinceBackup, place: Path | str) -> None:
    if isinstance(place, str) or place.is_file():
        with closing(Database(place, may_create=False)) as database, database.reading() as db:
            since.learn_from(db)


def _learn_from_damaged_database(since: _SinceBackup, path: Path) -> None:
    """An earlier release's ledger names no patient, but its audit trail may still be readable."""
    patient_ids = erased.salvage_erased_patient_ids(path)
    if patient_ids is not None:
        since.ledgers.append(ledger.Ledger({}, {}, (), erased_patients=patient_ids))


def _load_backup(database: Database, backup: Backup, since: _SinceBackup) -> None:
    now_s = time.time()
    with database.writing() as db, backup.database.reading() as source:
        copy_all(source, db)
        for each in since.ledgers:
            replay_ledger(db, each, now_s)
        erased_ids = erased.erased_patient_ids(db)
        webhook_journal.restore_delivered(db, since.sent, erased_ids, now_s - GIVE_UP_AFTER_S)
        devices.mark_all_restored(db, now_s)
        revisions.mark_restored(db, since.last_revision, now_s)
        # Until devices have sent their readings again, everyone seems silent since the backup.
        triage_rows.postpone_until(db, now_s + _WAIT_FOR_DEVICES_S)


def _move_aside_if_damaged(path: Path) -> Path | None:
    if not path.exists():
        return None
    try:
        with closing(Database(path)) as database, database.reading() as db:
            if passes_integrity_check(db):
                return None
    except DatabaseError as error:
        if not any(words in str(error) for words in ("malformed", "not a database")):
            raise
    return _move_aside(path, "unreadable-{}.db")


def _move_aside(path: Path, pattern: str) -> Path | None:
    if not path.exists():
        return None
    aside = _unused_path(path.parent, pattern)
    for suffix in ("-wal", "-shm", ""):
        part = Path(f"{path}{suffix}")
        if part.exists():
            shutil.move(part, f"{aside}{suffix}")
    return aside


def _unused_path(folder: Path, pattern: str) -> Path:
    number = 1
    while (folder / pattern.format(number)).exists():
        number += 1
    return folder / pattern.format(number)


def _set_database_url(folder: Path, database_url: str | None) -> None:
    if read_config(folder).database_url != database_url:
        with naming(folder / CONFIG):
            table = tomllib.loads(decode_text((folder / CONFIG).read_bytes()))
            text = config_text(table | {"database_url": database_url})
            write_durably(folder / CONFIG, text.encode(), OWNER_ONLY)
