"""Signed files, addressed to one device. Verifying does no I/O."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import msgspec
from tuf.api.exceptions import LengthOrHashMismatchError, RepositoryError
from tuf.api.metadata import Metadata, Root, Targets

from lungwatch.errors import InputError
from lungwatch.files.documents import Format

_HIGHEST_VERSION = 1 << 49


class MisaddressedError(InputError):
    pass


@dataclass(frozen=True)
class Bundle:
    targets: str  # TUF targets metadata, whose version is the bundle's
    files: dict[str, str]


BUNDLE = Format("bundle", 1, Bundle)


@dataclass(frozen=True)
class VerifiedBundle:
    version: int
    key_ids: frozenset[str]
    content: bytes  # of the target file
    custom: Any  # TUF's custom metadata for that file
    attachments: dict[str, bytes]  # the files named `<target>.<suffix>`, by suffix


def open_bundle(data: bytes, root: Root, target: str, now: datetime | None) -> VerifiedBundle:
    """`now` is None when the clock cannot be trusted; expiry is then not enforced."""
    bundle = BUNDLE.decode(data)
    try:
        metadata = Metadata[Targets].from_bytes(bundle.targets.encode())
        result = root.get_verification_result(
            Targets.type, metadata.signed_bytes, metadata.signatures
        )
    except RepositoryError:
        result = None
    if not result:
        raise InputError("the bundle is not signed by this clinic")
    targets = metadata.signed
    if not isinstance(targets, Targets) or target not in targets.targets:
        raise MisaddressedError("the bundle is for another device or assignment")
    if targets.version > _HIGHEST_VERSION:
        raise InputError(f"version {targets.version} leaves no room for a later one")
    for role in (root, targets):
        if now is not None and role.is_expired(now):
            raise InputError(f"the {role.type} metadata expired on {role.expires:%Y-%m-%d}")
    attachments = {
        path.removeprefix(f"{target}."): _signed_file(bundle, targets, path)
        for path in targets.targets
        if path.startswith(f"{target}.")
    }
    content, custom = _signed_file(bundle, targets, target), targets.targets[target].custom
    return VerifiedBundle(targets.version, frozenset(result.signed), content, custom, attachments)


def claimed_version(data: bytes) -> int:
    """Unverified, and only to say which bundle was refused."""
    try:
        version = msgspec.json.decode(BUNDLE.decode(data).targets)["signed"]["version"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return 0
    return version if type(version) is int and 0 < version <= _HIGHEST_VERSION else 0


def _signed_file(bundle: Bundle, targets: Targets, path: str) -> bytes:
    content = bundle.files.get(path, "").encode()
    try:
        targets.targets[path].verify_length_and_hashes(content)
    except LengthOrHashMismatchError:
        raise InputError("the file is not the one that was signed") from None
    return content
