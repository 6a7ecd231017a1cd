"""Where updates are kept."""

from typing import Protocol


class UpdateStorage(Protocol):
    """`read` and `write` raise InputError. A write leaves the old content or the new."""

    def read(self, name: str) -> bytes | None: ...

    def write(self, name: str, data: bytes) -> None: ...

    def remove(self, name: str) -> None: ...
