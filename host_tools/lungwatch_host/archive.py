"""Writing files of patients' data: atomically, for their owner only, and with no copy left."""

import fcntl
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from lungwatch.errors import InputError, naming
from lungwatch.files.durable import OWNER_ONLY, sync_folder

_TEMPORARY_PREFIX = ".lungwatch-"
# Users' folders are swept too, so these are as narrow as `tempfile`'s names allow.
_TEMPORARY_NAME = re.compile(r"\.lungwatch-[a-z0-9_]{8}\.part")
_EARLIER_RELEASE_FOLDER = re.compile(r"\.(backup|restore)-[a-z0-9_]{8}")
_EARLIER_RELEASE_FILE = re.compile(r"\.[a-z0-9_]{8}\.part")
# A backup or an export of an earlier release is a ZIP file that begins with one of these members.
_ZIP_MAGIC = b"PK\3\4"
_FIRST_NAME_AT = 30
_FIRST_NAMES = (b"clinic.db", b"patients.jsonl")


@contextmanager
def new_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    with new_file(path) as file, zip_writer(file) as archive:
        yield archive


def zip_writer(file: IO[bytes]) -> zipfile.ZipFile:
    return zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1)


@contextmanager
def new_file(path: Path) -> Iterator[IO[bytes]]:
    """Where the file system allows, it has no name until it is whole, so a kill leaves nothing."""
    with naming(path):
        if path.exists():
            raise InputError("it exists; choose another name")
        remove_leftovers(path.parent)
        descriptor, temporary = _open_temporary(path.parent)
    file = os.fdopen(descriptor, "wb")
    try:
        yield file
        with naming(path):
            file.flush()
            os.fsync(descriptor)
            if temporary:
                temporary.replace(path)
            else:
                # Only with a `src_dir_fd`, which it then ignores, does Python follow the link.
                os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)
            sync_folder(path.parent)
    finally:
        if temporary:
            temporary.unlink(missing_ok=True)
        # On a full disk it would fail again, and hide the first error.
        with suppress(OSError):
            file.close()


@contextmanager
def scratch_folder(within: Path) -> Iterator[Path]:
    """A temporary folder, which `remove_leftovers` deletes if this process is killed."""
    with ExitStack() as stack:
        with naming(within):
            name = stack.enter_context(
                tempfile.TemporaryDirectory(".part", _TEMPORARY_PREFIX, within)
            )
            descriptor = os.open(name, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        _mark_in_use(descriptor)
        yield Path(name)


def remove_leftovers(folder: Path) -> None:
    """Deletes the hidden copies left by a backup, restore or export that was killed."""
    for path in _hidden_in(folder):
        # It may be in use, or another user's.
        with suppress(OSError), ExitStack() as stack:
            if _is_leftover(path):
                descriptor = os.open(path, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()


def _hidden_in(folder: Path) -> list[Path]:
    try:
        return [each for each in folder.glob(".*") if not each.is_symlink()]
    except OSError:
        return []


def _is_leftover(path: Path) -> bool:
    if _EARLIER_RELEASE_FOLDER.fullmatch(path.name):
        return (path / "clinic.db").is_file()
    if _EARLIER_RELEASE_FILE.fullmatch(path.name) and path.is_file():
        with path.open("rb") as file:
            start = file.read(64)
        return start.startswith(_ZIP_MAGIC) and start.startswith(_FIRST_NAMES, _FIRST_NAME_AT)
    return bool(_TEMPORARY_NAME.fullmatch(path.name))


def _open_temporary(folder: Path) -> tuple[int, Path | None]:
    if hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, OWNER_ONLY), None
    descriptor, name = tempfile.mkstemp(".part", _TEMPORARY_PREFIX, folder)
    _mark_in_use(descriptor)
    return descriptor, Path(name)


def _mark_in_use(descriptor: int) -> None:
    # A network file system may have no locks.
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_EX)
