"""Opening a backup. All of it is read and checked before a restore replaces anything."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from pyrage.x25519 import Identity

from lungwatch.errors import InputError, naming, printable
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch_host.admin.backup import MANIFEST, MANIFEST_FILE, Manifest
from lungwatch_host.admin.backup_keys import read_keys
from lungwatch_host.admin.encryption import WrongKeyError, decrypt, is_encrypted
from lungwatch_host.archive import scratch_folder
from lungwatch_host.db.database import Database, DatabaseError
from lungwatch_host.folder.clinic import DATABASE

# It is called only if the clinic's folder has no key that fits.
AskForKey = Callable[[], list[Identity]]


@dataclass(frozen=True)
class Backup:
    folder: Path
    manifest: Manifest
    database: Database


@contextmanager
def unpacked(file: Path, clinic_folder: Path, ask_for_key: AskForKey) -> Iterator[Backup]:
    with scratch_folder(clinic_folder) as scratch:
        with naming(file), _decrypted(file, clinic_folder, ask_for_key) as plain:
            manifest = _unzip(plain, scratch)
        with closing(_open_database(scratch / DATABASE, file)) as database:
            yield Backup(scratch, manifest, database)


def _open_database(path: Path, backup_file: Path) -> Database:
    """An error names the backup, since the unpacked copy is gone by the time it is shown."""
    try:
        return Database(path, may_create=False)
    except DatabaseError as error:
        cause = str(error).removeprefix(f"{printable(path)}: ")
        raise InputError(f"{printable(backup_file)}: {cause}") from None


@contextmanager
def _decrypted(file: Path, folder: Path, ask_for_key: AskForKey) -> Iterator[IO[bytes]]:
    with file.open("rb") as source:
        if not is_encrypted(source):
            yield source
            return
        _check_disk_space(file.stat().st_size, folder)
        with tempfile.TemporaryFile(dir=folder) as plain:
            try:
                decrypt(source, plain, _folder_keys(folder))
            except WrongKeyError:
                decrypt(source, plain, ask_for_key())
            yield plain


def _folder_keys(folder: Path) -> list[Identity]:
    with suppress(InputError):
        if keys := read_keys(folder):
            return keys.identities()
    return []


def _unzip(file: IO[bytes], folder: Path) -> Manifest:
    try:
        with zipfile.ZipFile(file) as archive:
            with archive.open(MANIFEST_FILE) as listed:
                manifest = MANIFEST.decode(listed.read(MAX_DOCUMENT_BYTES + 1))
            names = (DATABASE, *manifest.files)
            # A part is never unpacked beyond the size that the archive states for it.
            _check_disk_space(sum(archive.getinfo(name).file_size for name in names), folder)
            for name in names:
                if Path(archive.extract(name, folder)) != folder / name or ".." in Path(name).parts:
                    raise InputError(f"it names a file outside the clinic: {printable(name)}")
    except KeyError:
        raise InputError("not a whole Lungwatch backup") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"not a backup, or a damaged one ({printable(error)})") from None
    return manifest


def _check_disk_space(needed_bytes: int, folder: Path) -> None:
    free_bytes = shutil.disk_usage(folder).free
    if needed_bytes > free_bytes:
        raise InputError(
            f"it unpacks to {needed_bytes >> 20:,} MB, and {free_bytes >> 20:,} MB are free"
        )
