"""Bringing back a backup, into a new folder or into the clinic that made it."""

import shutil
import tempfile
import time
import tomllib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from lungwatch._durable import OWNER_ONLY, write_durably
from lungwatch._errors import InputError, naming, printable
from lungwatch._folder_lock import alone_in
from lungwatch._limits import MAX_DOCUMENT_BYTES
from lungwatch._recordings.text import decode_text
from lungwatch_host._broker.mosquitto import write_broker_files
from lungwatch_host._clinic import ledger
from lungwatch_host._clinic.backup import MANIFEST, MANIFEST_FILE, Manifest, back_up
from lungwatch_host._clinic.config import config_text
from lungwatch_host._clinic.creation import new_database, new_folder
from lungwatch_host._clinic.folder import CONFIG, DATABASE, Clinic, read_config
from lungwatch_host._clinic.signing_keys import read_trust
from lungwatch_host._store import leases, tables
from lungwatch_host._store.copying import copy_all, holds_data
from lungwatch_host._store.database import Database, DatabaseError


@dataclass(frozen=True)
class Restored:
    manifest: Manifest
    earlier: Path | None = None  # what the database held before
    knows_later_erasures: bool = False


def restore(file: Path, folder: Path, database_url: str | None, may_replace: bool) -> Restored:
    if (folder / CONFIG).exists():
        with alone_in(folder, "stop `lungwatch serve` first"), _unpacked(file, folder) as backup:
            restored = _over_clinic(backup, folder, database_url, may_replace)
    else:
        with new_folder(folder), _unpacked(file, folder) as backup:
            restored = _into_empty(backup, folder, database_url)
    with Clinic(folder) as clinic:
        ledger.write_ledger(clinic)
        write_broker_files(clinic)
        clinic.database.forget_deleted()
    return restored


@dataclass(frozen=True)
class _Backup:
    folder: Path
    manifest: Manifest
    database: Database


@contextmanager
def _unpacked(file: Path, within: Path) -> Iterator[_Backup]:
    """All of it is read and checked before anything is replaced."""
    with tempfile.TemporaryDirectory(prefix=".restore-", dir=within) as name:
        with naming(file):
            manifest = _unpack(file, Path(name))
        with closing(Database(Path(name) / DATABASE, is_new=False)) as database:
            yield _Backup(Path(name), manifest, database)


def _unpack(file: Path, folder: Path) -> Manifest:
    try:
        with zipfile.ZipFile(file) as archive:
            with archive.open(MANIFEST_FILE) as listed:
                manifest = MANIFEST.decode(listed.read(MAX_DOCUMENT_BYTES + 1))
            _check_room(archive, manifest, folder)
            for name in (DATABASE, *manifest.files):
                if Path(archive.extract(name, folder)) != folder / name or ".." in Path(name).parts:
                    raise InputError(f"it names a file outside the clinic: {printable(name)}")
    except KeyError:
        raise InputError("not a whole Lungwatch backup") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"not a backup, or a damaged one ({printable(error)})") from None
    return manifest


def _check_room(archive: zipfile.ZipFile, manifest: Manifest, folder: Path) -> None:
    """A part is never unpacked beyond the size that the archive states for it."""
    needed = sum(archive.getinfo(name).file_size for name in (DATABASE, *manifest.files))
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(f"it unpacks to {needed >> 20:,} MB, and {free >> 20:,} MB are free")


def _into_empty(backup: _Backup, folder: Path, database_url: str | None) -> Restored:
    with closing(new_database(folder, database_url)) as database:
        with naming(folder):
            for name in backup.manifest.files:
                (folder / name).parent.mkdir(exist_ok=True)
                write_durably(folder / name, (backup.folder / name).read_bytes(), OWNER_ONLY)
        _point_at(folder, database_url)
        _fill(database, backup, [])
    return Restored(backup.manifest)


def _over_clinic(backup: _Backup, folder: Path, new_url: str | None, may_replace: bool) -> Restored:
    """Its keys and configuration stay, since they may be later than the backup's."""
    if read_trust(backup.folder).chain[0] != read_trust(folder).chain[0]:
        raise InputError(f"the backup is of another clinic than {printable(folder)}")
    path = folder / ledger.LEDGER_FILE
    ledgers = [ledger.LEDGER.read(path)] if path.exists() else []
    url, earlier = new_url or read_config(folder).database_url, None
    if url is None:
        earlier = _move_aside_if_damaged(folder / DATABASE)
        (folder / DATABASE).touch(OWNER_ONLY)
    with closing(
        new_database(folder, url) if new_url else Database(url or folder / DATABASE)
    ) as ours:
        with ours.reading() as db:
            if leases.is_any_running(db):
                raise InputError("stop `lungwatch serve` and every worker first")
            is_in_use = holds_data(db)
            ledgers.append(ledger.ledger_of(db))
        if is_in_use:
            if not may_replace:
                raise InputError(f"{ours.name}: it holds data; add --replace to replace it")
            earlier = _free_name(folder, "before-restore-{}.zip")
            with Clinic(folder) as clinic:
                back_up(clinic, earlier)
        _fill(ours, backup, ledgers)
    if new_url:
        _point_at(folder, new_url)
        # Left in place, it would keep patients whom the clinic later erases.
        earlier = _move_aside(folder / DATABASE, "before-restore-{}.db")
    return Restored(backup.manifest, earlier, knows_later_erasures=True)


def _fill(database: Database, backup: _Backup, ledgers: list[ledger.Ledger]) -> None:
    now_s = time.time()
    with database.writing() as db, backup.database.reading() as source:
        copy_all(source, db)
        for each in ledgers:
            ledger.enforce(db, each, now_s)
        # This asks each device for every reading that it still holds.
        db.execute(tables.devices.update().values(restored_ms=round(now_s * 1000), is_due=False))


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
    for ending in ("-wal", "-shm", ""):
        if (part := Path(f"{path}{ending}")).exists():
            shutil.move(part, f"{aside}{ending}")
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
