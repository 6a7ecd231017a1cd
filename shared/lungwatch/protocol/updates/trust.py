"""The clinic's root metadata, and following it through key rotations as TUF prescribes."""

from collections.abc import Iterable
from dataclasses import dataclass

from tuf.api.exceptions import RepositoryError
from tuf.api.metadata import Metadata, Root

from lungwatch.errors import InputError, printable
from lungwatch.files.documents import Format


@dataclass(frozen=True)
class Roots:
    chain: tuple[str, ...]  # the oldest first


ROOTS = Format("roots", 1, Roots)


def parse_root(text: str) -> Root:
    return _parse(text).signed


def follow_roots(first: Root, chain: Iterable[str]) -> list[Root]:
    """`first`, and each later root. The one before it must have signed each."""
    roots = [first]
    for metadata in map(_parse, chain):
        version, last = metadata.signed.version, roots[-1]
        if version <= last.version:
            continue
        if version != last.version + 1:
            raise InputError(f"expected root {last.version + 1}, got {version}")
        if not last.get_verification_result(Root.type, metadata.signed_bytes, metadata.signatures):
            raise InputError(f"root {version} is not signed by this clinic's root key")
        roots.append(metadata.signed)
    return roots


def _parse(text: str) -> Metadata[Root]:
    try:
        metadata = Metadata[Root].from_bytes(text.encode())
        if not isinstance(metadata.signed, Root):
            raise InputError("the trusted root is not TUF root metadata")
        metadata.signed.verify_delegate(Root.type, metadata.signed_bytes, metadata.signatures)
    except RepositoryError as error:
        raise InputError(f"the trusted root is damaged ({printable(error)})") from None
    return metadata
