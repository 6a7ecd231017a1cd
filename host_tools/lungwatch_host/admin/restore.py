"""Bringing back a backup, into a new folder or into the clinic that made it."""

import shutil
import sqlite3
import time
import tomllib
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch.files.folder_lock import alone_in
from lungwatch.files.text import decode_text
from lungwatch_host.admin import enforcement
from lungwatch_host.admin.backup import Manifest, back_up, ending
from lungwatch_host.admin.backup_keys import ensure_folder_key, has_recovery_key
from lungwatch_host.admin.creation import new_database, new_folder
from lungwatch_host.admin.unpacking import AskForKey, Backup, unpacked
from lungwatch_host.archive import remove_leftovers
from lungwatch_host.clinic.erasure import PATIENCE_S, clear_traces
from lungwatch_host.db import erasure, leases, tables, triage_rows
from lungwatch_host.db.copying import copy_all, holds_data
from lungwatch_host.db.database import Database, DatabaseError
from lungwatch_host.fleet.broker.mosquitto import write_broker_files
from lungwatch_host.folder import ledger, webhook_journal
from lungwatch_host.folder.clinic import CONFIG, DATABASE, Clinic, read_config
from lungwatch_host.folder.config import config_text
from lungwatch_host.folder.signing_keys import read_trust

_TO_HEAR_DEVICES_S = 900


@dataclass(frozen=True)
class Restored:
    manifest: Manifest
    earlier: Path | None = None  # what the database held before
    has_ledger: bool = False
    knows_erased_patients: bool = False  # or else only their assignments


@dataclass
class _Since:
    """What is known of the time after the backup."""

    ledgers: list[ledger.Ledger]
    sent: list[webhook_journal.Sent]

    def learn_from(self, db: sa.Connection) -> None:
        if leases.is_any_running(db):
            raise InputError("stop `lungwatch serve` and every worker first")
        if holds_data(db):
            self.ledgers.append(ledger.ledger_of(db))
            self.sent += webhook_journal.sent_in(db)


def restore(
    file: Path,
    folder: Path,
    database_url: str | None,
    may_replace: bool,
    ask_for_key: AskForKey = list,
) -> Restored:
    if (folder / CONFIG).exists():
        with alone_in(folder, "stop `lungwatch serve` first"):
            remove_leftovers(folder)
            with unpacked(file, folder, ask_for_key) as backup:
                restored = _over_clinic(backup, folder, database_url, may_replace)
    else:
        with new_folder(folder), unpacked(file, folder, ask_for_key) as backup:
            restored = _into_empty(backup, folder, database_url)
    with Clinic(folder) as clinic:
        ledger.write_ledger(clinic)
        webhook_journal.write_journal(clinic.database, folder)
        write_broker_files(clinic)
        clear_traces(clinic, PATIENCE_S)
    return restored


def _into_empty(backup: Backup, folder: Path, database_url: str | None) -> Restored:
    _point_at(backup.folder, database_url)
    since = _Since([], [])
    # It was read after the database, so it knows of an erasure made while the backup ran.
    with suppress(InputError):
        if on_file := ledger.read_ledger(backup.folder):
            since.ledgers.append(on_file)
    with closing(new_database(folder, database_url)) as database:
        _fill(database, backup, since)
    # The configuration comes last, so that a restore that is cut off never looks like a clinic.
    for name in sorted(backup.manifest.files, key=lambda name: name == CONFIG):
        with naming(folder / name):
            (folder / name).parent.mkdir(exist_ok=True)
            write_durably(folder / name, (backup.folder / name).read_bytes(), OWNER_ONLY)
    ensure_folder_key(folder)
    return Restored(backup.manifest)


def _over_clinic(backup: Backup, folder: Path, new_url: str | None, may_replace: bool) -> Restored:
    """Its keys and configuration stay, since they may be later than the backup's."""
    if read_trust(backup.folder).chain[0] != read_trust(folder).chain[0]:
        raise InputError(f"the backup is of another clinic than {printable(folder)}")
    on_file = ledger.read_ledger(folder)
    since = _Since([on_file] if on_file else [], webhook_journal.read_journal(folder))
    old_url, earlier = read_config(folder).database_url, None
    if new_url:
        # It may be gone, which is why the clinic moves.
        with suppress(DatabaseError):
            _learn_from_old_database(since, old_url or folder / DATABASE)
    elif old_url is None:
        if earlier := _move_aside_if_damaged(folder / DATABASE):
            _learn_from_damaged_database(since, earlier)
        (folder / DATABASE).touch(OWNER_ONLY)
    with closing(
        new_database(folder, new_url) if new_url else Database(old_url or folder / DATABASE)
    ) as ours:
        with ours.reading() as db:
            since.learn_from(db)
            is_in_use = holds_data(db)
        if is_in_use:
            if not may_replace:
                raise InputError(f"{ours.name}: it holds data; add --replace to replace it")
            earlier = _free_name(folder, "before-restore-{}" + ending(has_recovery_key(folder)))
            with Clinic(folder) as clinic:
                back_up(clinic, earlier)
        _fill(ours, backup, since)
    if new_url:
        _point_at(folder, new_url)
        # Left in place, it would keep patients whom the clinic later erases.
        earlier = _move_aside(folder / DATABASE, "before-restore-{}.db")
    knows_patients = any(each.erased_patients is not None for each in since.ledgers)
    return Restored(backup.manifest, earlier, True, knows_patients)


def _learn_from_old_database(since: _Since, place: Path | str) -> None:
    if isinstance(place, str) or place.is_file():
        with closing(Database(place, is_new=False)) as database, database.reading() as db:
            since.learn_from(db)


def _learn_from_damaged_database(since: _Since, path: Path) -> None:
    """An earlier release's ledger names no patient, but its audit trail may still be read."""
    query = "SELECT subject FROM audit NOT INDEXED WHERE action IN (?, ?) AND subject NOT NULL"
    with suppress(sqlite3.Error), closing(sqlite3.connect(path)) as db:
        found = tuple(row[0] for row in db.execute(query, erasure.ERASING_ACTIONS))
        since.ledgers.append(ledger.Ledger({}, {}, (), erased_patients=found))


def _fill(database: Database, backup: Backup, since: _Since) -> None:
    now_s = time.time()
    with database.writing() as db, backup.database.reading() as source:
        copy_all(source, db)
        for each in since.ledgers:
            enforcement.enforce(db, each, now_s)
        webhook_journal.carry_over(db, since.sent, set(db.scalars(erasure.ERASED_IDS)), now_s)
        # This asks each device for every reading that it still holds.
        db.execute(tables.devices.update().values(restored_ms=round(now_s * 1000), is_due=False))
        # Until those arrive, everyone has been silent since the backup.
        triage_rows.put_off_until(db, now_s + _TO_HEAR_DEVICES_S)


def _move_aside_if_damaged(path: Path) -> Path | None:
    if not path.exists():
        return None
    try:
        with closing(Database(path)) as database, database.reading() as db:
            if db.exec_driver_sql("PRAGMA quick_check(1)").scalar() == "ok":
                return None
    except DatabaseError as error:
        if not any(words in str(error) for words in ("malformed", "not a database")):
            raise
    return _move_aside(path, "unreadable-{}.db")


def _move_aside(path: Path, pattern: str) -> Path | None:
    if not path.exists():
        return None
    aside = _free_name(path.parent, pattern)
    for suffix in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{suffix}")).exists():
            shutil.move(part, f"{aside}{suffix}")
    return aside


def _free_name(folder: Path, pattern: str) -> Path:
    number = 1
    while (folder / pattern.format(number)).exists():
        number += 1
    return folder / pattern.format(number)


def _point_at(folder: Path, database_url: str | None) -> None:
    if read_config(folder).database_url != database_url:
        with naming(folder / CONFIG):
            table = tomllib.loads(decode_text((folder / CONFIG).read_bytes()))
            text = config_text(table | {"database_url": database_url})
            write_durably(folder / CONFIG, text.encode(), OWNER_ONLY)
