"""The roots that a device trusts: the one it was provisioned with, and those that followed."""

from contextlib import suppress

from tuf.api.metadata import Root, Targets

from lungwatch.errors import InputError
from lungwatch.protocol.updates.bundle import MisaddressedError, VerifiedBundle, open_bundle
from lungwatch.protocol.updates.storage import UpdateStorage
from lungwatch.protocol.updates.trust import ROOTS, follow_roots

# It is stored twice, since without it nothing else that is stored can be verified.
_FILES = ("roots.json", "roots.copy.json")


class Keyring:
    def __init__(self, first: Root, storage: UpdateStorage) -> None:
        self.first, self._storage, self._roots = first, storage, [first]
        for name in _FILES:
            with suppress(InputError):
                self._roots = max(self._roots, self._chain_in(storage.read(name) or b""), key=len)

    @property
    def root(self) -> Root:
        return self._roots[-1]

    def offer(self, data: bytes) -> bool:
        """Follows a chain of roots. Returns whether it led to a later one."""
        roots = self._chain_in(data)
        if len(roots) <= len(self._roots):
            return False
        # A root key that has been replaced could otherwise start a rival chain.
        if roots[: len(self._roots)] != self._roots:
            raise InputError(f"the roots do not continue from root {self.root.version}")
        for name in _FILES:
            self._storage.write(name, data)
        self._roots = roots
        return True

    def open_stored(self, data: bytes, target: str) -> VerifiedBundle:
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

    def _chain_in(self, data: bytes) -> list[Root]:
        return follow_roots(self.first, ROOTS.decode(data).chain)
