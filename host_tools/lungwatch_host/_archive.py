"""ZIP files of patients' data: whole or absent, and for their owner alone."""

import os
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lungwatch._durable import sync_folder
from lungwatch._errors import InputError, naming


@contextmanager
def new_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    with naming(path):
        if path.exists():
            raise InputError("it exists; choose another name")
        handle, draft = tempfile.mkstemp(".part", ".", path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                yield archive
            file.flush()
            os.fsync(handle)
        Path(draft).replace(path)
        sync_folder(path.parent)
    finally:
        Path(draft).unlink(missing_ok=True)
