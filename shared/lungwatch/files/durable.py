"""Writing a file so that a power cut leaves the old content or the new."""

import os
import secrets
from pathlib import Path

OWNER_ONLY = 0o600


def write_durably(path: Path, data: bytes, mode: int = 0o666) -> None:
    if path.exists() and not path.is_file():
        # Renaming would replace /dev/stdout itself.
        path.write_bytes(data)
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(target.parent)


def sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def remove_drafts(folder: Path) -> None:
    """Removes what a power cut left half written. Nothing else may be writing in the folder."""
    for draft in folder.glob(".*.part"):
        draft.unlink(missing_ok=True)
