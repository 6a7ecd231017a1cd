"""Small files that belong to one patient, and go when the device is handed on."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import Generic, TypeVar

from lungwatch.errors import InputError, naming
from lungwatch.files.documents import Format
from lungwatch.files.durable import remove_drafts, sync_folder

_log = logging.getLogger(__name__)

_OPENING_BYTES = 100

_Content = TypeVar("_Content")


def patient_folder(state_folder: Path, assignment_id: str) -> Path:
    """It deletes every other patient's. Only the state folder's holder may call it."""
    own = state_folder / "patient" / assignment_id
    with suppress(OSError):
        for other in set(own.parent.glob("*")) - {own}:
            _delete(other)
        remove_drafts(own)
    return own


def _delete(folder: Path) -> None:
    """Only files of ours, since the owner may keep their own in the state folder."""
    with suppress(OSError):
        for path in folder.glob("*.json"):
            with path.open("rb") as file:
                start = file.read(_OPENING_BYTES)
            if start.startswith(b'{"kind":"%s"' % os.fsencode(path.stem.replace("-", " "))):
                path.unlink()
        remove_drafts(folder)
        folder.rmdir()


class PatientFile(Generic[_Content]):
    """What the disk refuses still holds until the service stops."""

    def __init__(self, folder: Path, form: Format[_Content]) -> None:
        self._path, self._form = folder / f"{form.kind.replace(' ', '-')}.json", form
        self.value: _Content | None = None
        try:
            with naming(self._path):
                exists = self._path.exists()
            if exists:
                self.value = form.read(self._path)
        except InputError as error:
            _log.error("Ignored %s", error)

    def save(self, value: _Content) -> bool:
        """Returns whether it is on disk."""
        self.value, folder = value, self._path.parent
        try:
            with naming(folder):
                if not folder.exists():
                    folder.mkdir(mode=0o700, parents=True)
                    sync_folder(folder.parent)
                    sync_folder(folder.parent.parent)
            self._form.write(self._path, value)
        except InputError as error:
            _log.error("A power cut would lose the %s: %s", self._form.kind, error)
            return False
        return True

    def remove(self) -> None:
        self.value = None
        with suppress(OSError):
            self._path.unlink()
            sync_folder(self._path.parent)
