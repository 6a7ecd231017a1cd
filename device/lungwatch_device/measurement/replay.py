"""Measurements from sound files put in a folder, in the order of their names."""

import fcntl
import hashlib
import logging
import math
import os
import signal
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

from lungwatch.analysis.front_end import Recording
from lungwatch.baseline.placement import Placement
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.documents import Format
from lungwatch.files.sound.folders import could_be_a_recording, is_named_as_sound
from lungwatch.files.sound.reader import read_recording
from lungwatch.limits import MAX_READING_DURATION_S
from lungwatch.protocol.messages import FileArrival
from lungwatch.protocol.orders import Orders
from lungwatch_device.measurement import instructions
from lungwatch_device.measurement.diary import is_surely_own
from lungwatch_device.measurement.source import Measurement, SaveResult
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel.interface import Instruction
from lungwatch_device.panel.words import seek_help, words_of

_log = logging.getLogger(__name__)

# A file that is still being written would look truncated, or pass for a shorter recording.
_SETTLING_S = 0.5
_SETTLING_UNSEEN_S = 5  # when the kernel will not say whether it is open
# A program that copies a file in gives it such a name, and the real one when it is whole.
_DRAFT_SUFFIXES = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".download")
_LINGERING_S = 10


@dataclass(frozen=True)
class _FileVersion:
    path: Path
    size_bytes: int
    modified_ns: int


@dataclass(frozen=True)
class _LeftOver:
    assignment_id: str
    keys: tuple[str, ...]  # of the files that were there when it began, measured or not
    marks: tuple[str, ...] = ()  # the content digests of the same files
    covers_every_format: bool = False  # a record without this left out M4A, among others


_LEFT_OVER = Format("inbox", 1, _LeftOver)


def left_over_digests(folder: Path, state_folder: Path, orders: Orders) -> frozenset[str]:
    """The digests of files that came before this assignment, and may be another patient's.

    Measured ones count too, since a new name or a damaged outbox has them measured again.
    """
    record, paths = state_folder / "inbox.json", _sound_files(folder)
    # On a new card, or if the record left files out, the files' own times must tell.
    known = None if record.exists() else _LeftOver(orders.assignment_id, ())
    with suppress(InputError):
        known = known or _LEFT_OVER.read(record)
    keys: tuple[str, ...] = ()
    marks: tuple[str, ...] = ()
    if known and known.assignment_id == orders.assignment_id:
        keys, marks = known.keys, known.marks
        if known.covers_every_format:
            return frozenset(keys + marks)
        paths = [path for path in paths if _came_before(path, orders.assigned_ms / 1000)]
    keys, marks = (*keys, *map(_key, paths)), (*marks, *map(_content_digest, paths))
    try:
        _LEFT_OVER.write(
            record, _LeftOver(orders.assignment_id, keys, marks, covers_every_format=True)
        )
    except InputError as error:
        _log.warning("%s", error)
    return frozenset(keys + marks)


class ReplayedFiles:
    """Files are only read: none is moved, changed or deleted."""

    poll_every_s = 0.2
    is_busy, is_idle = False, True

    def __init__(
        self,
        folder: Path,
        is_saved: Callable[[str], bool],
        placement: Placement,
        left_over: Collection[str] = (),
        triage: HomeTriage | None = None,
        has_clinic: bool = True,
        channel: int | None = None,
    ) -> None:
        """With no clinic, the log gives each signal, since nobody else would be told."""
        self._folder, self._is_saved, self._placement = folder, is_saved, placement
        self._left_over, self._triage, self._has_clinic = left_over, triage, has_clinic
        self._channel = channel
        self._passed_over_s: dict[Path, float] = {}  # since when, or infinity once it was named
        self._there_at_start = set(_sound_files(folder))
        self._first_seen_s: dict[_FileVersion, float] = {}
        self._handled: set[_FileVersion] = set()
        self.faults: list[str] = []

    def on_result(self, result: SaveResult) -> None:
        if self._triage is None or not is_surely_own(result.reading):
            return
        self._triage.add(result.reading)
        if self._has_clinic:
            return
        state = self._triage.state
        if state.calling_for_help:
            _log.warning("%s", seek_help(state.calling_for_help))
        elif unconfirmed := tuple(state.awaiting_second_recording):
            _log.warning("%s", words_of(Instruction("confirm", concerns=unconfirmed)))
        if advice := instructions.seek_advice(state):
            _log.warning("%s", words_of(advice))

    def close(self) -> None:
        """It holds nothing open."""

    def poll(self) -> Measurement | None:
        now_s = monotonic()
        self._name_what_is_passed_over(now_s)
        self._first_seen_s = {v: self._first_seen_s.get(v, now_s) for v in self._versions()}
        self._handled &= self._first_seen_s.keys()
        for version, seen_s in self._first_seen_s.items():
            if version in self._handled:
                continue
            path = version.path
            is_open = _is_open_for_writing(path)
            if is_open:
                self._first_seen_s[version] = now_s
                continue
            if now_s - seen_s < (_SETTLING_UNSEEN_S if is_open is None else _SETTLING_S):
                return None
            self._handled.add(version)
            key = _key(path)
            arrival = None if self._is_saved(key) else self._arrival(path, key)
            self._there_at_start.discard(path)
            if arrival:
                recording = _read(path, self._channel)
                return Measurement(key, recording, self._placement, file_arrival=arrival)
        return None

    def _name_what_is_passed_over(self, now_s: float) -> None:
        paths = _passed_over(self._folder)
        self._passed_over_s = {path: self._passed_over_s.get(path, now_s) for path in paths}
        for path, since_s in self._passed_over_s.items():
            if now_s - since_s > _LINGERING_S:
                self._passed_over_s[path] = math.inf
                _log.warning("%s: %s", printable(path), paths[path])

    def _arrival(self, path: Path, key: str) -> FileArrival:
        if self._left_over and (key in self._left_over or _content_digest(path) in self._left_over):
            return "before assignment"
        return "stopped" if path in self._there_at_start else "running"

    def _versions(self) -> list[_FileVersion]:
        with naming(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        versions = []
        for path in _sound_files(self._folder):
            with suppress(FileNotFoundError):
                stat = path.stat()
                versions.append(_FileVersion(path, stat.st_size, stat.st_mtime_ns))
        return versions


def _sound_files(folder: Path) -> list[Path]:
    paths = sorted(folder.glob("*"))
    return [x for x in paths if not _is_a_draft(x) and could_be_a_recording(x) and x.is_file()]


def _passed_over(folder: Path) -> dict[Path, str]:
    """What may hold a recording and is not measured, with the reason."""
    reasons = {}
    for path in folder.glob("*"):
        if os.path.isdir(path) and not path.name.startswith("."):  # noqa: PTH112, it never raises
            reasons[path] = "folders are not looked into; move its recordings up"
        elif _is_a_draft(path) and could_be_a_recording(path):
            reasons[path] = "it is named as an unfinished copy; rename it if it is whole"
    return reasons


def _is_a_draft(path: Path) -> bool:
    """Measured under both names, one recording would confirm its own concern."""
    if is_named_as_sound(path):
        return False
    is_marked = path.suffix.lower() in _DRAFT_SUFFIXES or path.name.endswith("~")
    return is_marked or is_named_as_sound(Path(path.stem)) or path.suffix == ".icloud"


def _came_before(path: Path, time_s: float) -> bool:
    """By the time of its last change of any kind, which copying or moving it in sets."""
    with suppress(OSError):
        return path.stat().st_ctime < time_s
    return False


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
    return _digest(os.fsencode(path.name), path)


def _content_digest(path: Path) -> str:
    """A digest of the content and when it was written, both of which outlast a change of name."""
    written_ns = 0
    with suppress(OSError):
        written_ns = path.stat().st_mtime_ns
    return _digest(b"/%d" % written_ns, path)


def _digest(label: bytes, path: Path) -> str:
    digest = hashlib.sha256(label + b"\0")
    with suppress(OSError), path.open("rb") as file:
        hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def _read(path: Path, channel: int | None) -> Recording | None:
    try:
        return read_recording(path, MAX_READING_DURATION_S, channel=channel)
    except InputError as error:
        _log.warning("%s", error)
        return None
