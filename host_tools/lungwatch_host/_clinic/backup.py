"""A backup: one ZIP file of the folder and of the database, which either engine can take."""

import re
import shutil
import tempfile
import time
import zipfile
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from lungwatch._documents import Format
from lungwatch._errors import naming
from lungwatch_host._archive import new_archive
from lungwatch_host._clinic.folder import DATABASE, Clinic
from lungwatch_host._clinic.signing_keys import ROOT_KEY
from lungwatch_host._store.copying import copy_all
from lungwatch_host._store.database import Database

MANIFEST_FILE = "backup.json"
_DATED = re.compile(r"lungwatch-\d{8}T\d{6}Z\.zip")
_KEPT = (".toml", ".json", ".pem", ".key", ".conf")


@dataclass(frozen=True)
class Manifest:
    made_s: float
    rows: dict[str, int]
    files: tuple[str, ...]


MANIFEST = Format("backup", 1, Manifest)


def back_up(clinic: Clinic, out: Path) -> Manifest:
    """Of one instant, while the clinic runs. The root key is left out: its place is offline."""
    made_s = time.time()
    with new_archive(out) as archive:
        with naming(out):
            scratch = tempfile.TemporaryDirectory(prefix=".backup-", dir=out.parent)
        with scratch:
            copy = Path(scratch.name) / DATABASE
            with (
                closing(Database(copy)) as database,
                database.writing() as target,
                clinic.database.reading() as source,
            ):
                rows = copy_all(source, target)
            with naming(out):
                _add(archive, copy, DATABASE)
        files = _files_in(clinic.folder)
        for name in files:
            with naming(clinic.folder / name):
                _add(archive, clinic.folder / name, name)
        manifest = Manifest(made_s, rows, files)
        archive.writestr(MANIFEST_FILE, MANIFEST.encode(manifest))
    return manifest


def dated_file(folder: Path) -> Path:
    return folder / f"lungwatch-{datetime.now(UTC):%Y%m%dT%H%M%S}Z.zip"


def delete_all_but(folder: Path, count: int, newest: Path) -> None:
    dated = (each for each in folder.iterdir() if _DATED.fullmatch(each.name) and each != newest)
    for old in sorted(dated, reverse=True)[count - 1 :]:
        with naming(old):
            old.unlink()


def _files_in(folder: Path) -> tuple[str, ...]:
    found = [*folder.iterdir(), *folder.glob("mosquitto.d/*.conf")]
    names = [
        str(each.relative_to(folder)) for each in found if each.suffix in _KEPT and each.is_file()
    ]
    return tuple(sorted(set(names) - {ROOT_KEY, MANIFEST_FILE}))


def _add(archive: zipfile.ZipFile, path: Path, name: str) -> None:
    with path.open("rb") as source, archive.open(name, "w", force_zip64=True) as target:
        shutil.copyfileobj(source, target, 1 << 20)
