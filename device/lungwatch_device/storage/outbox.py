"""The outbox and all that belongs to it, kept going when the disk is full, damaged or failing."""

import logging
import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter, methodcaller
from pathlib import Path
from typing import TypeVar

from lungwatch.baseline.rescoring import KeptFeatures
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import remove_drafts
from lungwatch.protocol.messages import Entry, Moment, Reading
from lungwatch.triage.entries import EntryContent
from lungwatch_device.config.device import STANDALONE
from lungwatch_device.storage import recovery
from lungwatch_device.storage.audio import AudioFolder
from lungwatch_device.storage.database import OutboxDatabase
from lungwatch_device.storage.entries import DiskEntries
from lungwatch_device.storage.features import FeatureFolder
from lungwatch_device.storage.space import DiskSpace

_log = logging.getLogger(__name__)

OUTBOX = "outbox.db"
_MOST_UNSAVED = 200
_DROPPED_AT_ONCE = 2
# With no clinic, readings go by room and not by date: they are the only copy, and need no clock.
_MOST_STANDALONE_BYTES = 60 << 20
_ROOM_FOR_A_READING_BYTES = 64 << 10

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class _Unsaved:
    reading: Reading
    measurement_key: str | None


class DiskOutbox:
    """What the disk refuses is held in memory, sent from there, and saved when it can be."""

    def __init__(self, folder: Path, assignment_id: str) -> None:
        self._path = folder / OUTBOX
        self.audio = AudioFolder(folder / "audio", assignment_id)
        self.features = FeatureFolder(folder, assignment_id)
        self.features.delete_others()
        self.space = DiskSpace(folder, self.audio, self.features)
        self.entries = DiskEntries(self)
        self.still_needed: Collection[str] = ()  # the ids of readings that must not be dropped
        self._is_standalone = assignment_id == STANDALONE
        self._unsaved: dict[str, _Unsaved] = {}
        self._confirmed: set[str] = set()  # by the host, and not yet on disk
        self._disk_error: str | None = None
        self._lost = 0
        with suppress(OSError):
            remove_drafts(folder)
        self.space.make_room()
        with naming(self._path):
            self._database = self._open(recovery.open_outbox)

    def close(self) -> None:
        self._database.close()

    @property
    def faults(self) -> list[str]:
        faults = []
        if damaged := recovery.damaged_copies(self._path):
            name = damaged[-1].name
            faults.append(f"a damaged outbox was set aside as {name}; readings may be missing")
        if self.space.audio_dropped:
            dropped = self.space.audio_dropped
            faults.append(f"for lack of room, the audio of {dropped} reading(s) was dropped")
        if self.space.is_low:
            faults.append("the disk is nearly full, so no audio is kept")
        if self._disk_error:
            faults.append(
                f"readings cannot be saved ({self._disk_error}); a power cut would lose them"
            )
        if self._lost:
            faults.append(f"{self._lost} reading(s) could be neither saved nor sent")
        return faults + self.entries.faults

    @property
    def unsaved_ids(self) -> frozenset[str]:
        """Of the readings and entries that a power cut would lose."""
        return frozenset([*self._unsaved, *self.entries.unsaved])

    def add(self, reading: Reading, key: str | None) -> tuple[Reading, bool]:
        """The reading as numbered, and whether it is on disk."""
        self._make_room()
        if len(self._unsaved) >= _MOST_UNSAVED:
            self._drop_oldest_unsaved()
        reading = self._database.numbered(reading, after=self._last_unsaved_sequence)
        self._unsaved[reading.id] = _Unsaved(reading, key)
        self._flush()
        return reading, reading.id not in self._unsaved

    def add_entry(
        self, id_: str, assignment_id: str, taken: Moment, content: EntryContent, simulated: bool
    ) -> Entry:
        self._make_room()
        entry = Entry(
            id=id_,
            assignment_id=assignment_id,
            stream_id=self.stream_id,
            sequence=0,
            after_reading=max(self._database.last_sequence, self._last_unsaved_sequence),
            taken=taken,
            simulated=simulated,
            content=content,
        )
        return self.entries.add(entry)

    def _make_room(self) -> None:
        self.space.make_room()
        if self.space.is_critical:
            # Now, while there is still room for the journal that deleting needs.
            if not self._is_standalone:
                self._drop_confirmed()
            elif self.read_or(0, attrgetter("spare_bytes")) < _ROOM_FOR_A_READING_BYTES:
                self._drop_last_resort()

    @property
    def _last_unsaved_sequence(self) -> int:
        return max((each.reading.sequence for each in self._unsaved.values()), default=0)

    def add_audio(self, reading: Reading, flac: bytes) -> None:
        if self.space.is_low:
            self.space.count_dropped_audio()
            return
        try:
            self.audio.add(reading, flac)
        except OSError as error:
            _log.warning("Audio cannot be saved: %s", error)
            self.space.count_dropped_audio()

    def add_features(self, reading: Reading, kept: KeptFeatures) -> None:
        if not self.space.is_low:
            self.features.add(reading, kept)

    @property
    def stream_id(self) -> str:
        return self._database.stream_id

    def is_saved(self, measurement_key: str) -> bool:
        return self.read_or_raise(lambda database: database.is_saved(measurement_key))

    def oldest_unconfirmed(self, count: int, excluding: Collection[str] = ()) -> list[str]:
        skipped = self._confirmed.union(excluding)
        on_disk: list[str] = self.read_or(
            [], lambda database: database.oldest_unconfirmed(count, skipped)
        )
        return [*on_disk, *(id_ for id_ in self._unsaved if id_ not in skipped)][:count]

    def newest_unconfirmed(self, count: int) -> list[str]:
        """Those of the latest `count` readings that are unconfirmed, the oldest first."""
        on_disk: list[str] = self.read_or([], lambda database: database.newest(count))
        return list(filter(self.is_unconfirmed, [*reversed(on_disk), *self._unsaved][-count:]))

    def is_unconfirmed(self, reading_id: str) -> bool:
        return reading_id not in self._confirmed and (
            reading_id in self._unsaved
            or self.read_or(False, lambda database: database.is_unconfirmed(reading_id))
        )

    def is_confirmed(self, reading_id: str) -> bool:
        return reading_id in self._confirmed or self.read_or(
            False, lambda database: database.is_confirmed(reading_id)
        )

    def is_all_confirmed(self) -> bool:
        """Whether the host has every reading, and every entry."""
        return not (self.oldest_unconfirmed(1) or self.entries.oldest_unconfirmed(1))

    def count_unconfirmed(self) -> int:
        on_disk = self.read_or(0, OutboxDatabase.count_unconfirmed)
        return max(on_disk + len(self._unsaved) - len(self._confirmed), 0)

    def reading(self, reading_id: str) -> Reading:
        if reading_id in self._unsaved:
            return self._unsaved[reading_id].reading
        return self.read_or_raise(lambda database: database.reading(reading_id))

    def latest(self, count: int) -> Iterator[Reading]:
        """The oldest first."""
        on_disk = self.read_or_raise(lambda database: database.newest(count))
        for id_ in [*reversed(on_disk), *self._unsaved][-count:]:
            with suppress(InputError):
                yield self.reading(id_)

    def confirm(self, reading_ids: Sequence[str]) -> None:
        self._confirmed.update(list(filter(self.is_unconfirmed, reading_ids)))
        self._flush()

    def set_assignment(self, assignment_id: str) -> None:
        """The last patient's sound and features are deleted. Their readings are still sent."""
        self.audio.set_assignment(assignment_id)
        self.features.set_assignment(assignment_id)
        self.features.delete_others()

    def unconfirm_all(self) -> None:
        self._confirmed.clear()
        self.write_or_raise(OutboxDatabase.unconfirm_all)

    def erase(self, assignment_id: str) -> None:
        self._unsaved = {
            id_: each
            for id_, each in self._unsaved.items()
            if each.reading.assignment_id != assignment_id
        }
        self.write_or_raise(lambda database: database.erase(assignment_id))

    def write_or_raise(self, write: Callable[[OutboxDatabase], None]) -> None:
        if not self.try_write(write):
            raise InputError(f"{OUTBOX}: {self._disk_error}")

    def tidy(self, now: Moment) -> None:
        self.space.make_room()
        self._flush()
        self.entries.flush()
        if self._is_standalone:
            self.try_write(methodcaller("trim", _MOST_STANDALONE_BYTES, self.still_needed))
        else:
            self.try_write(methodcaller("prune", now))

    def _flush(self) -> None:
        self._record_confirmations()
        for id_, unsaved in list(self._unsaved.items()):
            if not self.try_write(methodcaller("save", unsaved.reading, unsaved.measurement_key)):
                return
            del self._unsaved[id_]
        self._record_confirmations()
        if not self._confirmed:
            self._disk_error = None

    def _record_confirmations(self) -> None:
        saved = self._confirmed - self._unsaved.keys()
        if saved and self.try_write(lambda database: database.confirm(saved)):
            self._confirmed -= saved

    def _drop_oldest_unsaved(self) -> None:
        """One that the host has, if there is one. Any other is lost."""
        delivered = [id_ for id_ in self._unsaved if id_ in self._confirmed]
        if delivered:
            del self._unsaved[delivered[0]]
            self._confirmed.remove(delivered[0])
        else:
            del self._unsaved[next(iter(self._unsaved))]
            self._lost += 1

    def try_write(self, write: Callable[[OutboxDatabase], None]) -> bool:
        while True:
            try:
                self._use_or_rebuild(write)
            except sqlite3.Error as error:
                if _may_be_full(error) and self._free_room():
                    continue
                self._record_disk_error(error)
                return False
            return True

    def read_or(self, otherwise: _Result, read: Callable[[OutboxDatabase], _Result]) -> _Result:
        try:
            return self._use_or_rebuild(read)
        except sqlite3.Error as error:
            self._record_disk_error(error)
            return otherwise

    def _record_disk_error(self, error: sqlite3.Error) -> None:
        if self._disk_error != str(error):
            _log.error("The outbox cannot be used: %s", error)
        self._disk_error = str(error)

    def _free_room(self) -> bool:
        """Returns whether anything was freed."""
        if not self.space.is_low:
            return False
        return self.space.free_something() or self._drop_last_resort()

    def _drop_last_resort(self) -> bool:
        """A baseline's features go after readings that a clinic has, and before any others."""
        if self._is_standalone:
            return self.features.drop_any() or self._drop_confirmed()
        return self._drop_confirmed() or self.features.drop_any()

    def _drop_confirmed(self) -> bool:
        with suppress(sqlite3.Error):
            return self._database.drop_oldest_confirmed(_DROPPED_AT_ONCE, self.still_needed)
        return False

    def read_or_raise(self, read: Callable[[OutboxDatabase], _Result]) -> _Result:
        try:
            return self._use_or_rebuild(read)
        except sqlite3.Error as error:
            raise InputError(f"{printable(self._path)}: {error}") from None

    def _use_or_rebuild(self, use: Callable[[OutboxDatabase], _Result]) -> _Result:
        try:
            return use(self._database)
        except recovery.ERRORS as error:
            if not recovery.is_damage(error):
                raise
        self._database.close()
        with naming(self._path):
            self._database = self._open(recovery.rebuild_outbox)
        return use(self._database)

    def _open(self, open_: Callable[[Path], OutboxDatabase]) -> OutboxDatabase:
        while True:
            try:
                return open_(self._path)
            except sqlite3.Error as error:
                if not (_may_be_full(error) and self._free_room_to_open()):
                    raise InputError(str(error)) from None

    def _free_room_to_open(self) -> bool:
        return self.space.free_something() or (self.space.is_low and self.features.drop_any())


def _may_be_full(error: sqlite3.Error) -> bool:
    codes = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in codes
