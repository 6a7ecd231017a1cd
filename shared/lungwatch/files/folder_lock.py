"""Keeping a second process out of a folder."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lungwatch.errors import InputError, naming, printable


class InUseError(InputError):
    """Another process holds the folder."""


@contextmanager
def lock_folder(folder: Path, refusal: str) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no room on the disk."""
    with naming(folder):
        handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(f"{printable(folder)}: {refusal}") from None
        yield
    finally:
        os.close(handle)
