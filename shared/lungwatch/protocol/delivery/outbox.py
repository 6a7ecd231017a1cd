"""What delivery needs of a device's storage. Readings and entries are named by their ids."""

from collections.abc import Collection, Sequence
from typing import Protocol

from lungwatch.protocol.messages import Entry, Reading


class MessageStore(Protocol):
    """Messages in the order in which they were made. Confirmed ones are kept for a while."""

    def is_unconfirmed(self, id_: str, /) -> bool: ...

    def count_unconfirmed(self) -> int: ...

    def oldest_unconfirmed(self, count: int, excluding: Collection[str] = ()) -> list[str]: ...

    def newest_unconfirmed(self, count: int) -> list[str]:
        """Those of the latest `count` messages that are unconfirmed, the oldest first."""

    def confirm(self, ids: Sequence[str], /) -> None:
        """Unknown ids are ignored."""

    def unconfirm_all(self) -> None:
        """Raises InputError if the change cannot be stored."""

    def erase(self, assignment_id: str) -> None:
        """Deletes that assignment's messages. Raises InputError if it cannot."""


class Outbox(MessageStore, Protocol):
    def reading(self, reading_id: str) -> Reading:
        """Raises InputError if it cannot be read."""


class EntryOutbox(MessageStore, Protocol):
    def entry(self, entry_id: str) -> Entry:
        """Raises InputError if it cannot be read."""


class AudioQueue(Protocol):
    """The FLAC sound of readings, waiting to be sent."""

    @property
    def oldest_id(self) -> str | None:
        """The id of its reading, or None if the queue is empty."""

    def read_oldest(self) -> bytes:
        """Raises OSError if it cannot be read."""

    def put_oldest_last(self) -> None: ...

    def drop_oldest(self) -> None: ...
