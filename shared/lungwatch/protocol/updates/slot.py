"""The slot for one kind of update, as in an A/B update: install, self-test, and fall back."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from lungwatch.errors import InputError
from lungwatch.protocol.messages import Held, Moment, as_text
from lungwatch.protocol.updates.bundle import (
    MisaddressedError,
    VerifiedBundle,
    claimed_version,
    open_bundle,
)
from lungwatch.protocol.updates.keyring import Keyring
from lungwatch.protocol.updates.kinds import CARE, MODEL, NOTICES, PLAN, UpdateKind
from lungwatch.protocol.updates.storage import UpdateStorage

_log = logging.getLogger(__name__)

_Content = TypeVar("_Content")


@dataclass(frozen=True)
class _Running(Generic[_Content]):
    content: _Content
    version: int
    key_ids: frozenset[str]
    digest: bytes
    file: str


class Slot(Generic[_Content]):
    """The signed bundle is the one stored file, so its version and content cannot disagree."""

    def __init__(
        self,
        kind: UpdateKind[_Content],
        target: str,
        keyring: Keyring,
        storage: UpdateStorage,
        stem: str = "",
    ) -> None:
        self.kind, self._target, self._keyring, self._storage = kind, target, keyring, storage
        stem = stem or kind.stem
        self._file, self._self_test_marker = f"{stem}.json", f"{stem}.trial"
        self._fallback_file = f"{stem}.{kind.fallback}.json"
        self._running: _Running[_Content] | None = None
        self._refused_version = 0
        self.refusal: str | None = None
        if not self._load(self._file) and kind.fallback:
            self._load(self._fallback_file)
        self._report_interrupted_self_test()

    @property
    def content(self) -> _Content | None:
        return self._running.content if self._running else None

    @property
    def held(self) -> Held:
        held = Held(self.kind.name, refusal=self.refusal, refused_version=self._refused_version)
        if self._running is None:
            return held
        return replace(
            held,
            name=self.kind.name_of(self._running.content),
            version=self._running.version,
            is_retired=self._keyring.is_retired(self._running.key_ids),
        )

    def offer(
        self, data: bytes, now: Moment, before_install: Callable[[_Content], None] = lambda _: None
    ) -> bool:
        """Installs or refuses a bundle, and returns whether the host should be told.

        `before_install` sees new content once it has passed its self-test, and may refuse it with
        an InputError.
        """
        before = self.held
        try:
            verified = open_bundle(data, self._keyring.root, self._target, now.trusted_date)
            self._install(verified, data, before_install)
        except InputError as error:
            self._refuse(error, claimed_version(data))
        else:
            self.refusal, self._refused_version = None, 0
        after = self.held
        # The host signs anew at each sending, so a refusal repeated is no news.
        if after.refusal and after.refusal == before.refusal:
            return False
        return after != before

    def fall_back(self, reason: str) -> None:
        """Goes back to the last good update, or else to what the device came with."""
        if failed := self._running:
            self._running = None
            self._storage.remove(failed.file)
            if failed.file != self._fallback_file:
                self._load(self._fallback_file)
            self._refuse(reason, failed.version)

    def discard(self) -> None:
        for name in (self._file, self._fallback_file):
            self._storage.remove(name)

    def _install(
        self, verified: VerifiedBundle, data: bytes, before_install: Callable[[_Content], None]
    ) -> None:
        last = self._running
        is_same = last is not None and last.digest == _digest(verified)
        # A stolen key may have signed any version, so after a rotation the count starts again.
        if last and not self._keyring.is_retired(last.key_ids):
            if is_same and verified.version == last.version:
                return
            if verified.version <= last.version:
                raise InputError(f"version {verified.version} is not newer than {last.version}")
        content = self.kind.read(verified)
        if not is_same:
            self._test(content, verified)
            before_install(content)
        self._store(data, keeps_last=not is_same)
        self._running = _running(content, verified, self._file)
        _log.info("Running %s %s", self.kind.name, self.kind.name_of(content) or verified.version)

    def _test(self, content: _Content, verified: VerifiedBundle) -> None:
        if self.kind is MODEL:
            # If it ends the process, the next start finds this marker and tells the host.
            self._storage.write(self._self_test_marker, str(verified.version).encode())
        try:
            self.kind.test(content, verified)
        except InputError:
            raise
        except Exception as error:  # noqa: BLE001, no update may stop the measuring
            raise InputError(f"the self-test failed ({error!r})") from None
        finally:
            self._storage.remove(self._self_test_marker)

    def _report_interrupted_self_test(self) -> None:
        with suppress(ValueError):
            if marker := self._storage.read(self._self_test_marker):
                self._storage.remove(self._self_test_marker)
                self._refuse("the device stopped during its self-test", int(marker))

    def _store(self, data: bytes, keeps_last: bool) -> None:
        last = self._running
        if last and last.file == self._file:
            if self.kind.fallback == "previous" and keeps_last:
                self._storage.write(self._fallback_file, self._storage.read(self._file) or b"")
            elif self.kind.fallback == "copy":
                self._storage.remove(self._fallback_file)
        try:
            self._storage.write(self._file, data)
        except InputError as error:
            if self.kind not in (CARE, PLAN, NOTICES):
                raise
            # Withdrawn consent, a new key and a nurse's message hold at once, and a restart must
            # not bring back the old.
            _log.error("The %s cannot be saved: %s", self.kind.name, error)
            self._storage.remove(self._file)
        if self.kind.fallback == "copy":
            self._storage.remove(self._fallback_file)
            with suppress(InputError):
                self._storage.write(self._fallback_file, data)

    def _load(self, file: str) -> bool:
        try:
            if (data := self._storage.read(file)) is None:
                return False
            verified = self._keyring.open_stored(data, self._target)
            self._running = _running(self.kind.read(verified), verified, file)
        except MisaddressedError:
            self._storage.remove(file)  # the last patient's
        except InputError as error:
            self._refuse(f"{file}: {str(error).removeprefix(f'{file}: ')}", 0)
        return self._running is not None

    def _refuse(self, cause: object, version: int) -> None:
        self.refusal, self._refused_version = as_text(str(cause)), version
        _log.warning("Refused an update (%s): %s", self.kind.name, self.refusal)


def _running(content: _Content, verified: VerifiedBundle, file: str) -> _Running[_Content]:
    return _Running(content, verified.version, verified.key_ids, _digest(verified), file)


def _digest(verified: VerifiedBundle) -> bytes:
    return hashlib.sha256(verified.content + repr(verified.custom).encode()).digest()
