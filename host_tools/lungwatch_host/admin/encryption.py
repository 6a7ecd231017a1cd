"""Streams in the age format (age-encryption.org/v1), of any length in constant memory."""

from collections.abc import Iterator, Sequence
from typing import IO

import pyrage
from pyrage.x25519 import Identity, Recipient

from lungwatch.errors import InputError

_MAGIC = b"age-encryption.org/"


class WrongKeyError(InputError):
    pass


def is_encrypted(file: IO[bytes]) -> bool:
    start = file.read(len(_MAGIC))
    file.seek(0)
    return start == _MAGIC


def encrypt(chunks: Iterator[bytes], target: IO[bytes], recipients: Sequence[Recipient]) -> None:
    adapter = _StreamAdapter(chunks, target)
    try:
        pyrage.encrypt_io(adapter, adapter, recipients)
    finally:
        adapter.raise_failure()


def decrypt(source: IO[bytes], target: IO[bytes], identities: Sequence[Identity]) -> None:
    source.seek(0)
    adapter = _StreamAdapter(iter(lambda: source.read(1 << 16), b""), target)
    try:
        pyrage.decrypt_io(adapter, adapter, identities)
    except (pyrage.DecryptError, OSError) as error:
        if "No matching keys" in str(error):
            raise WrongKeyError(
                "that recovery key does not open it; it needs the one that its clinic had "
                "when it was made"
            ) from None
        raise InputError("a damaged backup: it is cut short, or was changed") from None
    finally:
        adapter.raise_failure()


class _StreamAdapter:
    """Keeps our own errors, since pyrage drops that of its last write and rewords the rest."""

    def __init__(self, chunks: Iterator[bytes], target: IO[bytes]) -> None:
        self._chunks, self._target = chunks, target
        self._unread = memoryview(b"")
        self._failure: BaseException | None = None

    def read(self, size: int) -> bytes:
        try:
            if not self._unread:
                self._unread = memoryview(next(filter(None, self._chunks), b""))
        except BaseException as error:
            self._failure = error
            raise
        part, self._unread = self._unread[:size], self._unread[size:]
        return bytes(part)

    def write(self, data: bytes) -> int:
        try:
            return self._target.write(data)
        except BaseException as error:
            self._failure = error
            raise

    def flush(self) -> None:
        """Whoever opened the target flushes it."""

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure from None
