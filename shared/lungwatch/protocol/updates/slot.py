"""One kind of update: what runs, the switch to the next, and the way back."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from lungwatch.errors import InputError
from lungwatch.protocol.messages import Held, Moment, as_texts
from lungwatch.protocol.updates.bundle import (
    MisaddressedError,
    Opened,
    claimed_version,
    open_bundle,
)
from lungwatch.protocol.updates.keyring import Keyring
from lungwatch.protocol.updates.kinds import CARE, MODEL, UpdateKind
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
        shelf: UpdateStorage,
        stem: str = "",
    ) -> None:
        self.kind, self._target, self._keyring, self._shelf = kind, target, keyring, shelf
        stem = stem or kind.stem
        self._file, self._trial = f"{stem}.json", f"{stem}.trial"
        self._spare = f"{stem}.{kind.spare}.json"
        self._running: _Running[_Content] | None = None
        self._refused_version = 0
        self.refusal: str | None = None
        if not self._load(self._file) and kind.spare:
            self._load(self._spare)
        self._notice_ended_trial()

    @property
    def content(self) -> _Content | None:
        return self._running.content if self._running else None

    @property
    def held(self) -> Held:
        running, refused = self._running, (self.refusal, self._refused_version)
        if running is None:
            return Held(self.kind.name, None, 0, False, *refused)
        is_retired = self._keyring.is_retired(running.key_ids)
        name = self.kind.name_of(running.content)
        return Held(self.kind.name, name, running.version, is_retired, *refused)

    def offer(
        self, data: bytes, now: Moment, admit: Callable[[_Content], None] = lambda _: None
    ) -> bool:
        """Whether there is news for the host. `admit` may refuse, with an InputError."""
        before = self.held
        try:
            opened = open_bundle(data, self._keyring.root, self._target, now.trusted_date)
            self._consider(opened, data, admit)
        except InputError as error:
            self._refuse(error, claimed_version(data))
        else:
            self.refusal, self._refused_version = None, 0
        after = self.held
        # The host signs anew at each sending, so a refusal repeated is no news.
        return after != before and not (after.refusal and after.refusal == before.refusal)

    def fall_back(self, reason: str) -> None:
        """To the last good one, or else to what the device came with."""
        if failed := self._running:
            self._running = None
            self._shelf.remove(failed.file)
            if failed.file != self._spare:
                self._load(self._spare)
            self._refuse(reason, failed.version)

    def discard(self) -> None:
        for name in (self._file, self._spare):
            self._shelf.remove(name)

    def _consider(self, opened: Opened, data: bytes, admit: Callable[[_Content], None]) -> None:
        last = self._running
        is_same = last is not None and last.digest == _digest(opened)
        # A stolen key may have signed any version, so after a rotation the count starts again.
        if last and not self._keyring.is_retired(last.key_ids):
            if is_same and opened.version == last.version:
                return
            if opened.version <= last.version:
                raise InputError(f"version {opened.version} is not newer than {last.version}")
        content = self.kind.read(opened)
        if not is_same:
            self._test(content, opened)
            admit(content)
        self._store(data, keeps_last=not is_same)
        self._running = _running(content, opened, self._file)
        _log.info("Running %s %s", self.kind.name, self.kind.name_of(content) or opened.version)

    def _test(self, content: _Content, opened: Opened) -> None:
        if self.kind is MODEL:
            # If it ends the process, the next start finds this mark and tells the host.
            self._shelf.write(self._trial, str(opened.version).encode())
        try:
            self.kind.test(content, opened)
        except InputError:
            raise
        except Exception as error:  # noqa: BLE001, no update may stop the measuring
            raise InputError(f"the self-test failed ({error!r})") from None
        finally:
            self._shelf.remove(self._trial)

    def _notice_ended_trial(self) -> None:
        with suppress(ValueError):
            if mark := self._shelf.read(self._trial):
                self._shelf.remove(self._trial)
                self._refuse("the device stopped during its self-test", int(mark))

    def _store(self, data: bytes, keeps_last: bool) -> None:
        last = self._running
        if self.kind.spare == "previous" and keeps_last and last and last.file == self._file:
            self._shelf.write(self._spare, self._shelf.read(self._file) or b"")
        if self.kind.spare == "copy" and last and last.file == self._file:
            self._shelf.remove(self._spare)
        try:
            self._shelf.write(self._file, data)
        except InputError as error:
            if self.kind is not CARE:
                raise
            # A withdrawal holds at once, and must not be undone by a restart.
            _log.error("Consent cannot be saved: %s", error)
            self._shelf.remove(self._file)
        if self.kind.spare == "copy":
            self._shelf.remove(self._spare)
            with suppress(InputError):
                self._shelf.write(self._spare, data)

    def _load(self, file: str) -> bool:
        try:
            if (data := self._shelf.read(file)) is None:
                return False
            opened = self._keyring.open_stored(data, self._target)
            self._running = _running(self.kind.read(opened), opened, file)
        except MisaddressedError:
            self._shelf.remove(file)  # the last patient's
        except InputError as error:
            self._refuse(f"{file}: {str(error).removeprefix(f'{file}: ')}", 0)
        return self._running is not None

    def _refuse(self, cause: object, version: int) -> None:
        (self.refusal,), self._refused_version = as_texts([str(cause)]), version
        _log.warning("Refused an update (%s): %s", self.kind.name, self.refusal)


def _running(content: _Content, opened: Opened, file: str) -> _Running[_Content]:
    return _Running(content, opened.version, opened.key_ids, _digest(opened), file)


def _digest(opened: Opened) -> bytes:
    return hashlib.sha256(opened.content + repr(opened.custom).encode()).digest()
