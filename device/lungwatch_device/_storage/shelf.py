"""Signed updates, as files in the state folder."""

from contextlib import suppress
from pathlib import Path

from lungwatch._durable import sync_folder, write_durably
from lungwatch._errors import naming
from lungwatch._limits import MAX_DOCUMENT_BYTES
from lungwatch._protocol.trust import parse_root
from lungwatch._recordings.text import read_capped
from lungwatch._updates.holdings import Holdings
from lungwatch_device._config import DeviceConfig


class FolderShelf:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def read(self, name: str) -> bytes | None:
        with naming(name), suppress(FileNotFoundError):
            return read_capped(self._folder / name, MAX_DOCUMENT_BYTES)
        return None

    def write(self, name: str, data: bytes) -> None:
        with naming(name):
            write_durably(self._folder / name, data)

    def remove(self, name: str) -> None:
        with suppress(OSError):
            (self._folder / name).unlink()
            sync_folder(self._folder)


class ReadOnlyShelf(FolderShelf):
    """For a look at what a running service holds."""

    def write(self, name: str, data: bytes) -> None:
        """It changes nothing."""

    def remove(self, name: str) -> None:
        """It changes nothing."""


def holdings_of(config: DeviceConfig, shelf: type[FolderShelf] = FolderShelf) -> Holdings:
    root = parse_root(config.trusted_root)
    return Holdings(config.device_id, root, config.orders, shelf(config.state_folder))
