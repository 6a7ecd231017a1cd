"""The clinic's keys, and the bundles they sign (TUF metadata)."""

from datetime import UTC, datetime, timedelta

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from securesystemslib.signer import CryptoSigner, Signer
from tuf.api.metadata import Metadata, Root, TargetFile, Targets

from lungwatch._errors import InputError
from lungwatch._protocol.bundle import BUNDLE, Bundle, baseline_target
from lungwatch_host._store.fleet import Assignment

_ROOT_LIFE = timedelta(days=3650)
# A bundle is signed anew each time it is sent, so this only limits a replay.
_BUNDLE_LIFE = timedelta(days=7)


def new_root(root_key: Signer, targets_key: Signer) -> bytes:
    root = Metadata(Root(expires=datetime.now(UTC) + _ROOT_LIFE))
    root.signed.add_key(root_key.public_key, Root.type)
    root.signed.add_key(targets_key.public_key, Targets.type)
    root.sign(root_key)
    return root.to_bytes()


def load_targets_key(pem: bytes, root: Root) -> Signer:
    try:
        signer = CryptoSigner(load_pem_private_key(pem, password=None))
    except (TypeError, ValueError, UnsupportedAlgorithm):
        raise InputError("not a private key in PEM form") from None
    if signer.public_key.keyid not in root.roles[Targets.type].keyids:
        raise InputError("not the key that this clinic's devices trust")
    return signer


def sign_bundle(signer: Signer, assignment: Assignment, baseline: bytes, created_s: float) -> bytes:
    path = baseline_target(assignment.device_id, assignment.id)
    targets = Metadata(Targets(assignment.wanted_version, expires=datetime.now(UTC) + _BUNDLE_LIFE))
    targets.signed.targets[path] = TargetFile.from_data(path, baseline, ["sha256"])
    # Canonical JSON has no floats.
    custom = {"created_ms": round(created_s * 1000)}
    targets.signed.targets[path].unrecognized_fields["custom"] = custom
    targets.sign(signer)
    return BUNDLE.encode(Bundle(targets.to_bytes().decode(), {path: baseline.decode()}))
