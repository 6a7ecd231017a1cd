"""The outbox's entries, kept going as its readings are when the disk refuses them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, TypeVar

from lungwatch.errors import InputError
from lungwatch.protocol.messages import Entry
from lungwatch_device.storage.database import OutboxDatabase

_MOST_UNSAVED = 500

_Result = TypeVar("_Result")


class GuardedDatabase(Protocol):
    """It frees room and mends damage as it is used."""

    def try_write(self, write: Callable[[OutboxDatabase], None]) -> bool: ...

    def write_or_raise(self, write: Callable[[OutboxDatabase], None]) -> None: ...

    def read_or(self, otherwise: _Result, read: Callable[[OutboxDatabase], _Result]) -> _Result: ...

    def read_or_raise(self, read: Callable[[OutboxDatabase], _Result]) -> _Result: ...


class DiskEntries:
    def __init__(self, disk: GuardedDatabase) -> None:
        self._disk = disk
        self.unsaved: dict[str, Entry] = {}
        self._confirmed: set[str] = set()  # by the host, and not yet on disk
        self._lost = 0

    @property
    def faults(self) -> list[str]:
        faults = []
        if self.unsaved:
            faults.append("the patient's entries cannot be saved; a power cut would lose them")
        if self._lost:
            faults.append(f"{self._lost} of the patient's entries could be neither saved nor sent")
        return faults

    def add(self, entry: Entry) -> Entry:
        """The entry with its sequence. It is in `unsaved` if the disk refused it."""
        saved = self._disk.read_or(0, lambda database: database.entries.last_sequence)
        last = max([saved, *(each.sequence for each in self.unsaved.values())])
        if len(self.unsaved) >= _MOST_UNSAVED:
            self._drop_oldest_unsaved()
        entry = self.unsaved[entry.id] = replace(entry, sequence=last + 1)
        self.flush()
        return entry

    def entry(self, entry_id: str) -> Entry:
        if entry_id in self.unsaved:
            return self.unsaved[entry_id]
        return self._disk.read_or_raise(lambda database: database.entries.entry(entry_id))

    def latest(self, count: int) -> Iterator[Entry]:
        """The oldest first."""
        for id_ in self._newest(count):
            with suppress(InputError):
                yield self.entry(id_)

    def is_confirmed(self, entry_id: str) -> bool:
        return entry_id in self._confirmed or self._is_confirmed_on_disk(entry_id) is True

    def is_unconfirmed(self, entry_id: str) -> bool:
        if entry_id in self._confirmed:
            return False
        return entry_id in self.unsaved or self._is_confirmed_on_disk(entry_id) is False

    def count_unconfirmed(self) -> int:
        on_disk = self._disk.read_or(0, lambda database: database.entries.count_unconfirmed())
        return max(on_disk + len(self.unsaved) - len(self._confirmed), 0)

    def oldest_unconfirmed(self, count: int, excluding: Collection[str] = ()) -> list[str]:
        skipped = self._confirmed.union(excluding)
        on_disk: list[str] = self._disk.read_or(
            [], lambda database: database.entries.oldest_unconfirmed(count, skipped)
        )
        return [*on_disk, *(id_ for id_ in self.unsaved if id_ not in skipped)][:count]

    def newest_unconfirmed(self, count: int) -> list[str]:
        return list(filter(self.is_unconfirmed, self._newest(count)))

    def confirm(self, entry_ids: Sequence[str]) -> None:
        if own := list(filter(self.is_unconfirmed, entry_ids)):
            self._confirmed.update(own)
            self.flush()

    def unconfirm_all(self) -> None:
        self._confirmed.clear()
        self._disk.write_or_raise(lambda database: database.entries.unconfirm_all())

    def erase(self, assignment_id: str) -> None:
        for entry in list(self.unsaved.values()):
            if entry.assignment_id == assignment_id:
                del self.unsaved[entry.id]
                self._confirmed.discard(entry.id)
        self._disk.write_or_raise(lambda database: database.entries.erase(assignment_id))

    def flush(self) -> None:
        for entry in list(self.unsaved.values()):
            if not self._save(entry):
                break
            del self.unsaved[entry.id]
        saved = self._confirmed - self.unsaved.keys()
        if saved and self._disk.try_write(lambda database: database.entries.confirm(saved)):
            self._confirmed -= saved

    def _save(self, entry: Entry) -> bool:
        return self._disk.try_write(lambda database: database.entries.save(entry))

    def _newest(self, count: int) -> list[str]:
        """The oldest first."""
        on_disk: list[str] = self._disk.read_or([], lambda database: database.entries.newest(count))
        return [*reversed(on_disk), *self.unsaved][-count:]

    def _is_confirmed_on_disk(self, entry_id: str) -> bool | None:
        return self._disk.read_or(None, lambda database: database.entries.is_confirmed(entry_id))

    def _drop_oldest_unsaved(self) -> None:
        """One that the host has, if there is one. Any other is lost."""
        id_ = min(self.unsaved, key=lambda each: each not in self._confirmed)
        if id_ not in self._confirmed:
            self._lost += 1
        del self.unsaved[id_]
        self._confirmed.discard(id_)
