"""The roots that a device trusts: the one it was provisioned with, and those that followed."""

from contextlib import suppress

from tuf.api.metadata import Root, Targets

from lungwatch.errors import InputError
from lungwatch.protocol.updates.bundle import MisaddressedError, Opened, open_bundle
from lungwatch.protocol.updates.storage import UpdateStorage
from lungwatch.protocol.updates.trust import ROOTS, followed

# Twice, since without it nothing else that is stored can be verified.
_FILES = ("roots.json", "roots.copy.json")


class Keyring:
    def __init__(self, first: Root, shelf: UpdateStorage) -> None:
        self.first, self._shelf, self._roots = first, shelf, [first]
        for name in _FILES:
            with suppress(InputError):
                self._roots = max(self._roots, self._following(shelf.read(name) or b""), key=len)

    @property
    def root(self) -> Root:
        return self._roots[-1]

    def offer(self, data: bytes) -> bool:
        """Whether it moved on to a later root."""
        roots = self._following(data)
        if len(roots) <= len(self._roots):
            return False
        # A root key that has been replaced could otherwise begin another line.
        if roots[: len(self._roots)] != self._roots:
            raise InputError(f"the roots do not continue from root {self.root.version}")
        for name in _FILES:
            self._shelf.write(name, data)
        self._roots = roots
        return True

    def open_stored(self, data: bytes, target: str) -> Opened:
        """Expiry and rotation limit when a bundle may arrive, not how long it may run."""
        for root in self._roots[:-1]:
            try:
                return open_bundle(data, root, target, None)
            except MisaddressedError:
                raise
            except InputError:
                continue
        return open_bundle(data, self.root, target, None)

    def is_retired(self, key_ids: frozenset[str]) -> bool:
        return key_ids.isdisjoint(self.root.roles[Targets.type].keyids)

    def _following(self, data: bytes) -> list[Root]:
        return followed(self.first, ROOTS.decode(data).chain)
