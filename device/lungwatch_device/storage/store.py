"""The outbox and its audio, kept going when the disk is full, damaged or failing."""

import logging
import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from operator import methodcaller
from pathlib import Path
from typing import TypeVar

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import remove_drafts
from lungwatch.protocol.messages import Moment, Reading
from lungwatch_device.storage import salvage
from lungwatch_device.storage.audio import AudioFolder
from lungwatch_device.storage.outbox import Outbox
from lungwatch_device.storage.space import Space

_log = logging.getLogger(__name__)

OUTBOX = "outbox.db"
_MOST_HELD = 200
_DROPPED_AT_ONCE = 2

_Result = TypeVar("_Result")


class Store:
    """What the disk refuses is held in memory, sent from there, and saved when it can be."""

    def __init__(self, folder: Path, assignment_id: str) -> None:
        self._path = folder / OUTBOX
        self.audio = AudioFolder(folder / "audio", assignment_id)
        self.space = Space(folder, self.audio)
        self._held: dict[str, tuple[Reading, str | None]] = {}
        self._confirmed: set[str] = set()  # by the host, and not yet on disk
        self._refusal: str | None = None
        self._lost = 0
        with suppress(OSError):
            remove_drafts(folder)
        self.space.make_room()
        with naming(self._path):
            self._outbox = self._opened(salvage.open_outbox)

    def close(self) -> None:
        self._outbox.close()

    @property
    def faults(self) -> list[str]:
        faults = [
            f"a damaged outbox was set aside as {path.name}; readings may be missing"
            for path in salvage.set_aside_beside(self._path)[-1:]
        ]
        if self.space.audio_dropped:
            dropped = self.space.audio_dropped
            faults.append(f"for lack of room, the audio of {dropped} reading(s) was dropped")
        if self.space.is_low:
            faults.append("the disk is nearly full, so no audio is kept")
        if self._refusal:
            faults.append(
                f"readings cannot be saved ({self._refusal}); a power cut would lose them"
            )
        if self._lost:
            faults.append(f"{self._lost} reading(s) could be neither saved nor sent")
        return faults

    def add(self, reading: Reading, key: str | None) -> tuple[Reading, bool]:
        """The reading as numbered, and whether it is on disk."""
        self.space.make_room()
        if self.space.is_desperate:
            # Now, while there is still room for the journal that deleting needs.
            self._dropped_confirmed()
        if len(self._held) >= _MOST_HELD:
            self._lost += self._let_go_of_oldest()
        last = max((each.sequence for each, _ in self._held.values()), default=0)
        reading = self._outbox.numbered(reading, after=last)
        self._held[reading.id] = reading, key
        self._flush()
        return reading, reading.id not in self._held

    def add_audio(self, reading: Reading, flac: bytes) -> None:
        try:
            if not self.space.is_low:
                return self.audio.add(reading, flac)
        except OSError as error:
            _log.warning("Audio cannot be saved: %s", error)
        return self.space.note_audio_dropped()

    @property
    def stream_id(self) -> str:
        return self._outbox.stream_id

    def is_saved(self, measurement_key: str) -> bool:
        return self._reading(lambda outbox: outbox.is_saved(measurement_key))

    def oldest_unconfirmed(self, count: int, excluding: Collection[str] = ()) -> list[str]:
        skipped = self._confirmed.union(excluding)
        on_disk: list[str] = self._read_or([], lambda box: box.oldest_unconfirmed(count, skipped))
        return [*on_disk, *(id_ for id_ in self._held if id_ not in skipped)][:count]

    def newest_unconfirmed(self, count: int) -> list[str]:
        """Those of the latest `count` readings that are unconfirmed, the oldest first."""
        on_disk: list[str] = self._read_or([], lambda outbox: outbox.newest(count))
        return list(filter(self.is_unconfirmed, [*reversed(on_disk), *self._held][-count:]))

    def is_unconfirmed(self, reading_id: str) -> bool:
        return reading_id not in self._confirmed and (
            reading_id in self._held
            or self._read_or(False, lambda outbox: outbox.is_unconfirmed(reading_id))
        )

    def count_unconfirmed(self) -> int:
        on_disk = self._read_or(0, Outbox.count_unconfirmed)
        return max(on_disk + len(self._held) - len(self._confirmed), 0)

    def reading(self, reading_id: str) -> Reading:
        if reading_id in self._held:
            return self._held[reading_id][0]
        return self._reading(lambda outbox: outbox.reading(reading_id))

    def latest(self, count: int) -> Iterator[Reading]:
        """The oldest first."""
        for id_ in self._reading(lambda outbox: outbox.newest(count))[::-1]:
            with suppress(InputError):
                yield self.reading(id_)

    def confirm(self, reading_ids: Sequence[str]) -> None:
        self._confirmed.update(list(filter(self.is_unconfirmed, reading_ids)))
        self._flush()

    def turn_to(self, assignment_id: str) -> None:
        """The last patient's sound is deleted. Their readings are still sent."""
        self.audio.turn_to(assignment_id)

    def unconfirm_all(self) -> None:
        self._confirmed.clear()
        self._write_or_refuse(Outbox.unconfirm_all)

    def erase(self, assignment_id: str) -> None:
        self._held = {k: v for k, v in self._held.items() if v[0].assignment_id != assignment_id}
        self._write_or_refuse(lambda outbox: outbox.erase(assignment_id))

    def _write_or_refuse(self, write: Callable[[Outbox], None]) -> None:
        if not self._written(write):
            raise InputError(f"{OUTBOX}: {self._refusal}")

    def tidy(self, now: Moment) -> None:
        self.space.make_room()
        self._flush()
        self._written(lambda outbox: outbox.prune(now))

    def _flush(self) -> None:
        self._record_confirmations()
        for id_, held in list(self._held.items()):
            if not self._written(methodcaller("save", *held)):
                return
            del self._held[id_]
        self._record_confirmations()
        if not self._confirmed:
            self._refusal = None

    def _record_confirmations(self) -> None:
        saved = self._confirmed - self._held.keys()
        if saved and self._written(lambda outbox: outbox.confirm(saved)):
            self._confirmed -= saved

    def _let_go_of_oldest(self) -> bool:
        """One that the host has, if there is one. Returns whether it was lost."""
        id_ = next((id_ for id_ in self._held if id_ in self._confirmed), next(iter(self._held)))
        del self._held[id_]
        is_lost = id_ not in self._confirmed
        self._confirmed.discard(id_)
        return is_lost

    def _written(self, write: Callable[[Outbox], None]) -> bool:
        while True:
            try:
                self._mended(write)
            except sqlite3.Error as error:
                if _may_be_full(error) and self._found_room():
                    continue
                self._note_refusal(error)
                return False
            return True

    def _read_or(self, otherwise: _Result, read: Callable[[Outbox], _Result]) -> _Result:
        try:
            return self._mended(read)
        except sqlite3.Error as error:
            self._note_refusal(error)
            return otherwise

    def _note_refusal(self, error: sqlite3.Error) -> None:
        if self._refusal != str(error):
            _log.error("The outbox cannot be used: %s", error)
        self._refusal = str(error)

    def _found_room(self) -> bool:
        return self.space.is_low and (self.space.give_up_something() or self._dropped_confirmed())

    def _dropped_confirmed(self) -> bool:
        with suppress(sqlite3.Error):
            return self._outbox.drop_oldest_confirmed(_DROPPED_AT_ONCE)
        return False

    def _reading(self, read: Callable[[Outbox], _Result]) -> _Result:
        try:
            return self._mended(read)
        except sqlite3.Error as error:
            raise InputError(f"{printable(self._path)}: {error}") from None

    def _mended(self, use: Callable[[Outbox], _Result]) -> _Result:
        try:
            return use(self._outbox)
        except salvage.ERRORS as error:
            if not salvage.is_damage(error):
                raise
        self._outbox.close()
        with naming(self._path):
            self._outbox = self._opened(salvage.renewed)
        return use(self._outbox)

    def _opened(self, open_: Callable[[Path], Outbox]) -> Outbox:
        while True:
            try:
                return open_(self._path)
            except sqlite3.Error as error:
                if not (_may_be_full(error) and self.space.give_up_something()):
                    raise InputError(str(error)) from None


def _may_be_full(error: sqlite3.Error) -> bool:
    codes = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in codes
