"""A simulated device's outbox and updates, kept in memory."""

from collections.abc import Collection, Sequence
from itertools import islice

from lungwatch.protocol.messages import Reading


class MemoryOutbox:
    def __init__(self) -> None:
        self._readings: dict[str, Reading] = {}
        self._unconfirmed: dict[str, Reading] = {}
        # The ids that the host has ever confirmed, in order. No restore or erasure takes one back.
        self.ever_confirmed: dict[str, None] = {}

    def add(self, reading: Reading) -> None:
        self._readings[reading.id] = self._unconfirmed[reading.id] = reading

    def reading(self, reading_id: str) -> Reading:
        return self._readings[reading_id]

    def is_unconfirmed(self, reading_id: str) -> bool:
        return reading_id in self._unconfirmed

    def count_unconfirmed(self) -> int:
        return len(self._unconfirmed)

    def oldest_unconfirmed(self, count: int, excluding: Collection[str] = ()) -> list[str]:
        return list(islice((id_ for id_ in self._unconfirmed if id_ not in excluding), count))

    def newest_unconfirmed(self, count: int) -> list[str]:
        newest = list(islice(reversed(self._readings), count))
        return [id_ for id_ in reversed(newest) if id_ in self._unconfirmed]

    def confirm(self, reading_ids: Sequence[str]) -> None:
        for id_ in reading_ids:
            if self._unconfirmed.pop(id_, None):
                self.ever_confirmed[id_] = None

    def unconfirm_all(self) -> None:
        self._unconfirmed = dict(self._readings)

    def erase(self, assignment_id: str) -> None:
        for reading in list(self._readings.values()):
            if reading.assignment_id == assignment_id:
                del self._readings[reading.id]
                self._unconfirmed.pop(reading.id, None)


class MemoryStorage:
    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}

    def read(self, name: str) -> bytes | None:
        return self._files.get(name)

    def write(self, name: str, data: bytes) -> None:
        self._files[name] = data

    def remove(self, name: str) -> None:
        self._files.pop(name, None)
