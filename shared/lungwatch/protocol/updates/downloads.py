"""A large bundle, cut into pieces by the host. The device joins them, and then verifies it."""

import logging
from collections.abc import Iterable

import msgspec

from lungwatch.errors import InputError
from lungwatch.protocol.pieces import FIRST_BYTES, Download, UpdatePiece, digest_of, next_size
from lungwatch.protocol.updates.bundle import BUNDLE, Bundle
from lungwatch.protocol.updates.storage import UpdateStorage

_log = logging.getLogger(__name__)

LARGEST_WHOLE_BYTES = 2 * FIRST_BYTES
_DIGEST_CHARACTERS = 64
_SAVES_PER_DOWNLOAD = 16  # so few, to spare the SD card


def next_piece(update: str, signed: bytes, progress: Download | None) -> UpdatePiece:
    bundle = BUNDLE.decode(signed)
    files = msgspec.json.encode(bundle.files)
    digest, start, length = digest_of(files), 0, FIRST_BYTES
    if progress and progress.sha256 == digest and progress.received_bytes < len(files):
        start, length = progress.received_bytes, progress.next_bytes
    return UpdatePiece(
        update=update,
        size_bytes=len(files),
        sha256=digest,
        start=start,
        data=files[start : start + length],
        targets=bundle.targets if start + length >= len(files) else None,
    )


class PartialUpdate:
    """The pieces received so far of one kind of update. They survive a restart."""

    def __init__(self, update: str, storage: UpdateStorage) -> None:
        self._update, self._storage, self._file = update, storage, f"{update}.partial"
        try:
            saved = storage.read(self._file) or b""
        except InputError:
            saved = b""
        self._digest, self._data = saved[:_DIGEST_CHARACTERS], saved[_DIGEST_CHARACTERS:]
        self._saved_bytes = len(self._data)
        self._next_bytes, self._last_s = FIRST_BYTES, 0.0
        if set(self._digest) - set(b"0123456789abcdef"):
            self.discard()

    @property
    def progress(self) -> Download | None:
        if not self._data:
            return None
        return Download(self._update, self._digest.decode(), len(self._data), self._next_bytes)

    def add(self, piece: UpdatePiece, now_s: float) -> bytes | None:
        """Returns the bundle, once it is whole. A piece out of turn changes nothing."""
        if piece.start == 0 and piece.sha256.encode() != self._digest:
            self.discard()
            self._digest = piece.sha256.encode()
        if piece.sha256.encode() != self._digest or piece.start != len(self._data):
            return None
        if self._last_s:
            self._next_bytes = next_size(self._next_bytes, now_s - self._last_s)
        self._data, self._last_s = self._data + piece.data, now_s
        if piece.end < piece.size_bytes:
            if len(self._data) - self._saved_bytes >= piece.size_bytes // _SAVES_PER_DOWNLOAD:
                self._save()
            return None
        files = self._data
        self.discard()
        # Damage on the card must not pass for a bad update, which would halt a rollout.
        return _join(piece, files) if digest_of(files) == piece.sha256 else None

    def discard(self) -> None:
        self._storage.remove(self._file)
        self._digest = self._data = b""
        self._saved_bytes, self._next_bytes, self._last_s = 0, FIRST_BYTES, 0.0

    def _save(self) -> None:
        self._saved_bytes = len(self._data)
        try:
            self._storage.write(self._file, self._digest + self._data)
        except InputError as error:
            _log.warning("Part of an update is held in memory alone: %s", error)


def progress_of(update: str, downloads: Iterable[Download] | None) -> Download | None:
    return next((each for each in downloads or () if each.update == update), None)


def _join(last: UpdatePiece, files: bytes) -> bytes:
    try:
        texts = msgspec.json.decode(files, type=dict[str, str])
    except ValueError:
        texts = {}  # which is then refused, as not what was signed
    return BUNDLE.encode(Bundle(last.targets or "", texts))
