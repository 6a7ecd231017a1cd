"""Measurements from sound files put in a folder, in the order of their names."""

import fcntl
import hashlib
import logging
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic

from lungwatch._change.placement import Placement
from lungwatch._errors import InputError, naming
from lungwatch._front_end import Recording
from lungwatch._limits import MAX_READING_DURATION_S
from lungwatch._recordings.sound import is_named_as_sound, read_recording
from lungwatch_device._sources import Measurement, Outcome

_log = logging.getLogger(__name__)

# A file that is still being written would look truncated, or pass for a shorter recording.
_SETTLING_S = 0.5
_SETTLING_UNSEEN_S = 5  # when the kernel will not say whether it is open

_Version = tuple[Path, int, int]


class Replay:
    """Files are only read: none is moved, changed or deleted."""

    poll_every_s = 0.2
    is_busy = False

    def __init__(self, folder: Path, is_saved: Callable[[str], bool], placement: Placement) -> None:
        self._folder, self._is_saved, self._placement = folder, is_saved, placement
        self._first_seen_s: dict[_Version, float] = {}
        self._handled: set[_Version] = set()
        self.faults: list[str] = []

    def answer(self, outcome: Outcome) -> None:
        """Nobody waits for it."""

    def close(self) -> None:
        """It holds nothing open."""

    def poll(self) -> Measurement | None:
        now_s = monotonic()
        self._first_seen_s = {v: self._first_seen_s.get(v, now_s) for v in self._versions()}
        self._handled &= self._first_seen_s.keys()
        for version, seen_s in self._first_seen_s.items():
            if version in self._handled:
                continue
            path = version[0]
            is_open = _is_open_for_writing(path)
            if is_open:
                self._first_seen_s[version] = now_s
                continue
            if now_s - seen_s < (_SETTLING_UNSEEN_S if is_open is None else _SETTLING_S):
                return None
            self._handled.add(version)
            if not self._is_saved(key := _key(path)):
                return Measurement(key, _read(path), self._placement)
        return None

    def _versions(self) -> list[_Version]:
        with naming(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        versions = []
        for path in sorted(self._folder.glob("*")):
            with suppress(FileNotFoundError):
                if is_named_as_sound(path) and path.is_file():
                    facts = path.stat()
                    versions.append((path, facts.st_size, facts.st_mtime_ns))
        return versions


def _is_open_for_writing(path: Path) -> bool | None:
    """Linux refuses a read lease on such a file. None for another user's file, or elsewhere."""
    try:
        with path.open("rb") as file:
            # A writer that opens it now raises a signal, and the default one would end us.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return True
    except (AttributeError, OSError):
        return None
    return False


def _key(path: Path) -> str:
    """A digest of the name and content: the name may be a patient's, and is not to be kept."""
    digest = hashlib.sha256(os.fsencode(path.name) + b"\0")
    with suppress(OSError), path.open("rb") as file:
        hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def _read(path: Path) -> Recording | None:
    try:
        return read_recording(path, MAX_READING_DURATION_S)
    except InputError as error:
        _log.warning("%s", error)
        return None
