"""Choosing and signing the updates that each device lacks."""

import logging
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.protocol import care_plan, orders, topics
from lungwatch.protocol.broker import certificates_in
from lungwatch.protocol.hotspot import seal
from lungwatch.protocol.link import Message
from lungwatch.protocol.pieces import UPDATE_PIECE
from lungwatch.protocol.updates import kinds
from lungwatch.protocol.updates.downloads import LARGEST_WHOLE_BYTES, next_piece, progress_of
from lungwatch.protocol.updates.trust import ROOTS, Roots
from lungwatch_host.clinic.consent import missed_withdrawals
from lungwatch_host.db import baselines, certificates, notices, plan_versions
from lungwatch_host.db.devices import Device, find_devices
from lungwatch_host.db.rollouts import find_model
from lungwatch_host.fleet import versions
from lungwatch_host.fleet.signing import sign_baselines, sign_bundle, sign_care
from lungwatch_host.folder.clinic import Clinic

_log = logging.getLogger(__name__)

# A device answers each bundle with its status, so without these limits the two could loop.
_MAX_ATTEMPTS = 3  # in each window
_WINDOW_S, _WINDOW_FOR_REFUSED_MODEL_S = 50, 3600
_KINDS = {each.name: each for each in kinds.ALL}


@dataclass(frozen=True)
class _Piece:
    """An update, or the piece of it that comes next."""

    kind: str
    version: str
    start: int


@dataclass
class _Attempts:
    window_started_s: float
    count: int = 0


class UpdatePublisher:
    def __init__(self, clinic: Clinic) -> None:
        self._clinic, self._signer = clinic, clinic.signer()
        self._attempts: dict[str, dict[_Piece, _Attempts]] = {}  # by device

    def reset_attempts(self, device_ids: Collection[str]) -> None:
        """After a change, these devices are sent what they lack at once."""
        for device_id in device_ids:
            self._attempts.pop(device_id, None)

    def updates_for(self, device_ids: Collection[str]) -> Iterator[tuple[str, Message]]:
        """Yields the kind of each update, and its message."""
        if not device_ids:
            return
        self._follow_rotation()
        now_s = self._clinic.clock.now_s()
        with self._clinic.database.reading() as db:
            withdrawals_s = missed_withdrawals(db, device_ids, now_s)
            for device in find_devices(db, device_ids, now_s):
                if not device.is_online or device.was_assigned_after_backup:
                    continue
                try:
                    withdrawn_s = withdrawals_s.get(device.id)
                    for kind in self._kinds_to_send(device, withdrawn_s is not None, now_s):
                        yield kind, self._message(db, kind, device, withdrawn_s, now_s)
                except sa.exc.DBAPIError:
                    raise
                except Exception as error:  # noqa: BLE001, no status may stop the worker
                    _log.error("An update for %s cannot be sent (%r)", device.id, error)

    def _follow_rotation(self) -> None:
        try:
            self._clinic.notice_rotation()
            if self._signer.public_key.keyid not in self._clinic.trust.root.keys:
                self._signer = self._clinic.signer()
                self._attempts.clear()
        except InputError as error:
            _log.error("The new signing keys cannot be used: %s", error)

    def _kinds_to_send(
        self, device: Device, missed_withdrawal: bool, now_s: float
    ) -> Iterator[str]:
        """One at a time, since its answer asks for the next. A refused one holds up no other."""
        behind = []
        for each in versions.compare(device, self._clinic.trust.root.version, now_s):
            if missed_withdrawal and each.kind == kinds.CARE.name:
                each = replace(each, wanted="no audio", is_behind=True)
            if each.is_behind and each.can_be_sent:
                behind.append(each)
        if not behind:
            self.reset_attempts([device.id])
        for each in behind:
            may_send = self._count_attempt(device, each)
            if may_send:
                yield each.kind
            if each.kind == versions.ROOTS or (may_send and not each.refusal):
                return

    def _count_attempt(self, device: Device, update: versions.Comparison) -> bool:
        """Returns whether it is within the limit. Each piece of an update is counted apart."""
        now_s = time.monotonic()
        progress = progress_of(update.kind, device.status.downloads if device.status else None)
        piece = _Piece(update.kind, update.wanted, progress.received_bytes if progress else 0)
        attempts = self._attempts.setdefault(device.id, {}).setdefault(piece, _Attempts(now_s))
        window_s = _WINDOW_S
        if update.kind == kinds.MODEL.name and update.refusal and not progress:
            window_s = _WINDOW_FOR_REFUSED_MODEL_S
        if now_s - attempts.window_started_s > window_s:
            attempts.window_started_s, attempts.count = now_s, 0
        attempts.count += 1
        return attempts.count <= (1 if update.refusal else _MAX_ATTEMPTS)

    def _message(
        self, db: sa.Connection, name: str, device: Device, withdrawn_s: float | None, now_s: float
    ) -> Message:
        if name == versions.ROOTS:
            chain = ROOTS.encode(Roots(self._clinic.trust.chain))
            return Message(topics.topic(device.id, topics.ROOTS), chain)
        bundle = self._signed_bundle(db, name, device, withdrawn_s, now_s)
        downloads = device.status.downloads if device.status else None
        if downloads is None or len(bundle) <= LARGEST_WHOLE_BYTES:
            return Message(topics.topic(device.id, _KINDS[name].leaf), bundle)
        piece = next_piece(name, bundle, progress_of(name, downloads))
        return Message(topics.topic(device.id, topics.UPDATE_PIECE), UPDATE_PIECE.encode(piece))

    def _signed_bundle(
        self, db: sa.Connection, name: str, device: Device, withdrawn_s: float | None, now_s: float
    ) -> bytes:
        kind, assignment = _KINDS[name], device.assignment
        if assignment and kind is kinds.CARE:
            if withdrawn_s:
                # Dated as of then, so that a restored host does not take it for a later withdrawal.
                return sign_care(
                    self._signer, replace(assignment, audio_consent=False), withdrawn_s
                )
            return sign_care(self._signer, assignment, now_s)
        if assignment and kind is kinds.BASELINE:
            in_use, created_s = baselines.wanted_baselines(db, assignment)
            return sign_baselines(self._signer, assignment, in_use, created_s)
        target = kind.target(device.id, device.orders.assignment_id)
        if assignment and kind is kinds.PLAN:
            wanted = device.plan.wanted
            plan = plan_versions.plan_to_send(db, assignment, wanted)
            key = plan_versions.page_key_of(db, assignment.id)
            if key and (pem := certificates.latest_pem(db, device.id)):
                plan = replace(plan, sealed_hotspot=seal(key, certificates_in(pem.encode())[0]))
            encoded = care_plan.CARE_PLAN.encode(plan)
            return sign_bundle(self._signer, target, max(wanted.version, 1), encoded)
        if assignment and kind is kinds.NOTICES:
            queued = care_plan.NOTICES.encode(notices.notices_of(db, assignment.id))
            return sign_bundle(self._signer, target, device.wanted_notices.version, queued)
        # The version is the time, so that no restored backup can set it back.
        installed_version = device.status.holds(name).version if device.status else 0
        version = max(int(now_s * 1000), installed_version + 1)
        content, attachments = _content(db, name, device)
        return sign_bundle(self._signer, target, version, content, attachments)


def _content(db: sa.Connection, name: str, device: Device) -> tuple[bytes, dict[str, bytes]]:
    """The update itself, and the files that go with it."""
    if name == kinds.ORDERS.name:
        return orders.ORDERS.encode(device.orders), {}
    if name == kinds.SETTINGS.name:
        return orders.SETTINGS.encode(orders.DeviceSettings(device.wanted_settings)), {}
    if name == kinds.RENEWAL.name:
        renewal = orders.Renewal(certificates.latest_pem(db, device.id) or "")
        return orders.RENEWAL.encode(renewal), {}
    if device.wanted_model is None:
        return kinds.BUILT_IN_MODEL, {}
    model = find_model(db, device.wanted_model)
    return model.content, {kinds.SELF_TEST: model.self_test}
