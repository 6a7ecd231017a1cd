"""The keys that sign updates, the root metadata that names them, and their rotation."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from securesystemslib.signer import CryptoSigner, Signer
from tuf.api.metadata import Metadata, Root, Targets

from lungwatch.errors import InputError, naming
from lungwatch.files.durable import OWNER_ONLY, sync_folder, write_durably
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.updates.trust import ROOTS, Roots, follow_roots, parse_root

ROOT_KEY, FIRST_ROOT = "root.key", "root.json"
_LATER_ROOTS, _TARGETS_KEY, _NEXT_TARGETS_KEY = "roots.json", "targets.key", "targets.next.key"
_ROOT_LIFETIME = timedelta(days=3650)


@dataclass(frozen=True)
class Trust:
    chain: tuple[str, ...]  # each version of the root metadata, the oldest first
    root: Root  # the latest

    @property
    def root_text(self) -> str:
        return self.chain[-1]


def create_keys(folder: Path) -> None:
    root_key, targets_key = CryptoSigner.generate_ed25519(), CryptoSigner.generate_ed25519()
    write_durably(folder / ROOT_KEY, root_key.private_bytes, OWNER_ONLY)
    write_durably(folder / _TARGETS_KEY, targets_key.private_bytes, OWNER_ONLY)
    write_durably(folder / FIRST_ROOT, _signed_root(1, root_key, targets_key, root_key).encode())


def read_trust(folder: Path) -> Trust:
    with naming(folder / FIRST_ROOT):
        text = decode_text(read_capped(folder / FIRST_ROOT, MAX_DOCUMENT_BYTES))
        first = parse_root(text)
    if not (folder / _LATER_ROOTS).exists():
        return Trust((text,), first)
    chain = ROOTS.read(folder / _LATER_ROOTS).chain
    with naming(folder / _LATER_ROOTS):
        return Trust(chain or (text,), follow_roots(first, chain)[-1])


def rotated_at_ns(folder: Path) -> int:
    later = folder / _LATER_ROOTS
    return later.stat().st_mtime_ns if later.exists() else 0


def read_signer(folder: Path, root: Root) -> Signer:
    """A rotation that was cut off may have left the right key under its temporary name."""
    try:
        return _read_key(folder / _NEXT_TARGETS_KEY, root, Targets.type)
    except InputError:
        return _read_key(folder / _TARGETS_KEY, root, Targets.type)


def rotate(folder: Path, root_key_file: Path, new_root_key_file: Path | None) -> int:
    """Returns the new root's version. Cut off at any point, the clinic can still sign."""
    trust = read_trust(folder)
    previous_key = root_key = _read_key(root_key_file, trust.root, Root.type)
    if new_root_key_file:
        with naming(new_root_key_file):
            if new_root_key_file.exists():
                raise InputError("it exists; name a new file for the new root key")
            root_key = CryptoSigner.generate_ed25519()
            write_durably(new_root_key_file, root_key.private_bytes, OWNER_ONLY)
    version, targets_key = trust.root.version + 1, CryptoSigner.generate_ed25519()
    with naming(folder):
        _finish_rotation(folder)
        write_durably(folder / _NEXT_TARGETS_KEY, targets_key.private_bytes, OWNER_ONLY)
    chain = (*trust.chain, _signed_root(version, root_key, targets_key, previous_key))
    ROOTS.write(folder / _LATER_ROOTS, Roots(chain))
    with naming(folder):
        _finish_rotation(folder)
    return version


def _finish_rotation(folder: Path) -> None:
    try:
        _read_key(folder / _NEXT_TARGETS_KEY, read_trust(folder).root, Targets.type)
    except InputError:
        return
    (folder / _NEXT_TARGETS_KEY).replace(folder / _TARGETS_KEY)
    sync_folder(folder)


def _signed_root(version: int, root_key: Signer, targets_key: Signer, previous_key: Signer) -> str:
    root = Metadata(Root(version, expires=datetime.now(UTC) + _ROOT_LIFETIME))
    root.signed.add_key(root_key.public_key, Root.type)
    root.signed.add_key(targets_key.public_key, Targets.type)
    root.sign(root_key)
    if previous_key is not root_key:
        root.sign(previous_key, append=True)
    return root.to_bytes().decode()


def _read_key(path: Path, root: Root, role: str) -> CryptoSigner:
    with naming(path):
        pem = read_capped(path, MAX_DOCUMENT_BYTES)
        try:
            signer = CryptoSigner(load_pem_private_key(pem, password=None))
        except (TypeError, ValueError, UnsupportedAlgorithm):
            raise InputError("not a private key in PEM form") from None
        if signer.public_key.keyid not in root.roles[role].keyids:
            raise InputError(f"not the {role} key that this clinic's devices trust")
    return signer
