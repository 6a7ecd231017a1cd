"""Signed updates, as files in the state folder."""

from contextlib import suppress
from pathlib import Path

from lungwatch.errors import naming
from lungwatch.files.durable import sync_folder, write_durably
from lungwatch.files.text import read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch.protocol.updates.trust import parse_root
from lungwatch_device.config.device import DeviceConfig


class FolderStorage:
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


class ReadOnlyStorage(FolderStorage):
    """For a look at what a running service holds."""

    def write(self, name: str, data: bytes) -> None:
        """It changes nothing."""

    def remove(self, name: str) -> None:
        """It changes nothing."""


def load_updates(
    config: DeviceConfig, storage: type[FolderStorage] = FolderStorage
) -> InstalledUpdates | None:
    """None for a device with no clinic, which trusts no keys."""
    if config.standalone:
        return None
    root = parse_root(config.trusted_root)
    return InstalledUpdates(config.device_id, root, config.orders, storage(config.state_folder))
