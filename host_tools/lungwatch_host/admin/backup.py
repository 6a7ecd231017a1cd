"""A backup: one ZIP file of the folder and of the database, encrypted with age."""

import io
import os
import re
import shutil
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import IO

from lungwatch.errors import naming
from lungwatch.files.documents import Format
from lungwatch_host.admin.backup_keys import BACKUP_KEYS, KEYS_FILE, read_keys
from lungwatch_host.admin.encryption import encrypt
from lungwatch_host.archive import new_file, zip_writer
from lungwatch_host.db.copying import size_bytes, snapshot
from lungwatch_host.folder.clinic import DATABASE, Clinic
from lungwatch_host.folder.signing_keys import ROOT_KEY

MANIFEST_FILE = "backup.json"
_DATED_NAME = re.compile(r"lungwatch-\d{8}T\d{6}Z\.zip(\.age)?")
_BACKED_UP_SUFFIXES = (".toml", ".json", ".pem", ".key", ".conf")
_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class Manifest:
    made_s: float
    rows: dict[str, int]  # how many each table has
    files: tuple[str, ...]


MANIFEST = Format("backup", 1, Manifest)


def back_up(clinic: Clinic, out: Path, may_encrypt: bool = True) -> Manifest:
    """Saves one instant of a running clinic. The root key is left out: it belongs offline."""
    made_s, keys = time.time(), read_keys(clinic.folder)
    with (
        new_file(out) as file,
        snapshot(clinic.database, _snapshot_folder(clinic, out)) as (database, rows),
    ):
        files = _files_in(clinic.folder)
        if keys and not may_encrypt:
            # Otherwise this one file would open every encrypted backup.
            files[KEYS_FILE] = BACKUP_KEYS.encode(keys.without_secrets())
        manifest = Manifest(made_s, rows, tuple(files))
        files[MANIFEST_FILE] = MANIFEST.encode(manifest)
        with naming(out), closing(_zipped(database, files)) as chunks:
            if keys and may_encrypt:
                encrypt(chunks, file, keys.recipients())
            else:
                file.writelines(chunks)
    return manifest


def backup_suffix(is_encrypted: bool) -> str:
    return ".zip.age" if is_encrypted else ".zip"


def dated_file(folder: Path, is_encrypted: bool) -> Path:
    return folder / f"lungwatch-{datetime.now(UTC):%Y%m%dT%H%M%S}Z{backup_suffix(is_encrypted)}"


def delete_all_but(folder: Path, count: int, newest: Path) -> list[Path]:
    """Keeps `count` dated backups, of which `newest` is one.

    Returns those dated after it. They are neither counted nor deleted, as either date may be wrong.
    """
    dated = [
        each for each in folder.iterdir() if _DATED_NAME.fullmatch(each.name) and each != newest
    ]
    later = sorted(each for each in dated if _date_of(each) > _date_of(newest))
    for old in sorted(set(dated).difference(later), reverse=True)[count - 1 :]:
        with naming(old):
            old.unlink()
    return later


def _date_of(file: Path) -> str:
    return file.name.partition(".")[0]


def _snapshot_folder(clinic: Clinic, out: Path) -> Path:
    """The snapshot is not encrypted, so it stays off the backup's disk if it can."""
    with clinic.database.reading() as db:
        needed_bytes = size_bytes(db)
    # Twice, so that a running clinic is not left with a full disk.
    has_room = shutil.disk_usage(clinic.folder).free > 2 * needed_bytes
    return clinic.folder if has_room and os.access(clinic.folder, os.W_OK) else out.parent


def _files_in(folder: Path) -> dict[str, bytes]:
    found = {}
    for path in sorted([*folder.iterdir(), *folder.glob("mosquitto.d/*.conf")]):
        name = str(path.relative_to(folder))
        if (
            path.suffix in _BACKED_UP_SUFFIXES
            and path.is_file()
            and name not in (ROOT_KEY, MANIFEST_FILE)
        ):
            with naming(path):
                found[name] = path.read_bytes()
    return found


def _zipped(database: IO[bytes], files: dict[str, bytes]) -> Generator[bytes, None, None]:
    buffer = _UnseekableBuffer()
    with zip_writer(buffer) as archive:
        with archive.open(DATABASE, "w", force_zip64=True) as member:
            while chunk := database.read(_CHUNK_BYTES):
                member.write(chunk)
                yield buffer.take()
        for name, content in files.items():
            archive.writestr(name, content)
    yield buffer.take()


class _UnseekableBuffer(io.BytesIO):
    """It has no position, so `zipfile` writes straight on and never goes back."""

    def tell(self) -> int:
        raise io.UnsupportedOperation

    def take(self) -> bytes:
        written = self.getvalue()
        self.seek(0)
        self.truncate()
        return written
