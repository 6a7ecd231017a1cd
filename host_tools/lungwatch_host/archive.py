"""Files of patients' data: whole or absent, for their owner alone, and with no draft left over."""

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

_HIDDEN = ".lungwatch-"
# Users' folders are swept too, so these are as narrow as `tempfile`'s names allow.
_OURS = re.compile(r"\.lungwatch-[a-z0-9_]{8}\.part")
_EARLIER_SCRATCH = re.compile(r"\.(backup|restore)-[a-z0-9_]{8}")
_EARLIER_DRAFT = re.compile(r"\.[a-z0-9_]{8}\.part")
_ZIP_MAGIC, _FIRST_NAME_AT, _FIRST_NAMES = b"PK\3\4", 30, (b"clinic.db", b"patients.jsonl")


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
        handle, draft = _open_draft(path.parent)
    file = os.fdopen(handle, "wb")
    try:
        yield file
        with naming(path):
            file.flush()
            os.fsync(handle)
            if draft:
                draft.replace(path)
            else:
                # Only with a `src_dir_fd`, which it then ignores, does Python follow the link.
                os.link(f"/proc/self/fd/{handle}", path, src_dir_fd=handle)
            sync_folder(path.parent)
    finally:
        if draft:
            draft.unlink(missing_ok=True)
        # On a full disk it would fail again, and hide the first error.
        with suppress(OSError):
            file.close()


@contextmanager
def scratch_folder(within: Path) -> Iterator[Path]:
    """`remove_leftovers` takes it if this process is killed."""
    with ExitStack() as stack:
        with naming(within):
            name = stack.enter_context(tempfile.TemporaryDirectory(".part", _HIDDEN, within))
            handle = os.open(name, os.O_RDONLY)
        stack.callback(os.close, handle)
        _mark_in_use(handle)
        yield Path(name)


def remove_leftovers(folder: Path) -> None:
    """The hidden copies of a backup, restore or export that was killed, in any release."""
    for path in _hidden_in(folder):
        # It may be in use, or another user's.
        with suppress(OSError), ExitStack() as stack:
            if _is_leftover(path):
                handle = os.open(path, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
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
    if _EARLIER_SCRATCH.fullmatch(path.name):
        return (path / "clinic.db").is_file()
    if _EARLIER_DRAFT.fullmatch(path.name) and path.is_file():
        with path.open("rb") as file:
            opening = file.read(64)
        return opening.startswith(_ZIP_MAGIC) and opening.startswith(_FIRST_NAMES, _FIRST_NAME_AT)
    return bool(_OURS.fullmatch(path.name))


def _open_draft(folder: Path) -> tuple[int, Path | None]:
    if hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, OWNER_ONLY), None
    handle, name = tempfile.mkstemp(".part", _HIDDEN, folder)
    _mark_in_use(handle)
    return handle, Path(name)


def _mark_in_use(handle: int) -> None:
    # A network file system may have no locks.
    with suppress(OSError):
        fcntl.flock(handle, fcntl.LOCK_EX)
