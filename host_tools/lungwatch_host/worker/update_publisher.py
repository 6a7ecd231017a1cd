"""Signing for each device what it lacks."""

import logging
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.protocol import orders, topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.pieces import UPDATE_PIECE
from lungwatch.protocol.updates import kinds
from lungwatch.protocol.updates.downloads import LARGEST_WHOLE_BYTES, next_piece, progress_of
from lungwatch.protocol.updates.trust import ROOTS, Roots
from lungwatch_host.clinic.consent import missed_withdrawals
from lungwatch_host.db import baselines, certificates
from lungwatch_host.db.devices import Device, find_devices
from lungwatch_host.fleet import versions
from lungwatch_host.fleet.models import stored_model
from lungwatch_host.fleet.signing import sign, sign_bundle, sign_care
from lungwatch_host.folder.clinic import Clinic

_log = logging.getLogger(__name__)

# A device answers each bundle with its status, so without these limits the two could loop.
_PAUSE_S, _PAUSE_FOR_MODEL_S, _TRIES = 50, 3600, 3
_KINDS = {each.name: each for each in kinds.ALL}


@dataclass
class _Sending:
    first_s: float
    count: int = 0


class UpdatePublisher:
    def __init__(self, clinic: Clinic) -> None:
        self._clinic, self._signer = clinic, clinic.signer()
        self._sent: dict[str, dict[tuple[str, str, int], _Sending]] = {}

    def for_devices(
        self, ids: Collection[str], are_due: bool = False
    ) -> Iterator[tuple[str, Message]]:
        """Each with its kind. For devices that `are_due` after a change, no pause holds."""
        if not ids:
            return
        self._follow_rotation()
        now_s = self._clinic.clock.now_s()
        with self._clinic.database.reading() as db:
            withdrawals_s = missed_withdrawals(db, ids, now_s)
            for device in find_devices(db, ids, now_s):
                if are_due:
                    self._sent.pop(device.id, None)
                if not device.is_online or device.is_ahead:
                    continue
                try:
                    withdrawn_s = withdrawals_s.get(device.id)
                    for kind in self._lacking(device, withdrawn_s is not None, now_s):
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
                self._sent.clear()
        except InputError as error:
            _log.error("The new signing keys cannot be used: %s", error)

    def _lacking(self, device: Device, missed_withdrawal: bool, now_s: float) -> Iterator[str]:
        """One at a time: the device's answer asks for the next. A refusal holds up no other."""
        compared = versions.compare(device, self._clinic.trust.root.version, now_s)
        if missed_withdrawal:
            compared = [
                replace(x, wanted="no audio", is_behind=True) if x.kind == kinds.CARE.name else x
                for x in compared
            ]
        if not (behind := [each for each in compared if each.is_behind and each.can_be_sent]):
            self._sent.pop(device.id, None)
        for each in behind:
            is_sent = self._may_send(device, each)
            if is_sent:
                yield each.kind
            if each.kind == versions.ROOTS or (is_sent and not each.refusal):
                return

    def _may_send(self, device: Device, lack: versions.Comparison) -> bool:
        """Each piece has tries of its own."""
        now_s, theirs = time.monotonic(), self._sent.setdefault(device.id, {})
        had = progress_of(lack.kind, device.status.downloads if device.status else None)
        key = lack.kind, lack.wanted, had.received_bytes if had else 0
        sending = theirs.setdefault(key, _Sending(now_s))
        is_costly = lack.kind == kinds.MODEL.name and lack.refusal and not had
        if now_s - sending.first_s > (_PAUSE_FOR_MODEL_S if is_costly else _PAUSE_S):
            sending.first_s, sending.count = now_s, 0
        sending.count += 1
        return sending.count <= (1 if lack.refusal else _TRIES)

    def _message(
        self, db: sa.Connection, name: str, device: Device, withdrawn_s: float | None, now_s: float
    ) -> Message:
        if name == versions.ROOTS:
            chain = ROOTS.encode(Roots(self._clinic.trust.chain))
            return Message(topics.topic(device.id, topics.ROOTS), chain)
        kind, assignment = _KINDS[name], device.assignment
        if assignment and kind is kinds.CARE and withdrawn_s:
            # As of then, so that a restored host does not take it for a later withdrawal.
            missed = replace(assignment, audio_consent=False)
            bundle = sign_care(self._signer, missed, withdrawn_s)
        elif assignment and kind is kinds.CARE:
            bundle = sign_care(self._signer, assignment, now_s)
        elif assignment and kind is kinds.BASELINE:
            wanted = baselines.wanted_baselines(db, assignment)
            bundle = sign_bundle(self._signer, assignment, *wanted)
        else:
            # The time, so that no restored backup can set it back.
            held = device.status.holds(name).version if device.status else 0
            version = max(int(now_s * 1000), held + 1)
            target = kind.target(device.id, device.orders.assignment_id)
            bundle = sign(self._signer, target, version, *_content(db, name, device))
        downloads = device.status.downloads if device.status else None
        if downloads is None or len(bundle) <= LARGEST_WHOLE_BYTES:
            return Message(topics.topic(device.id, kind.leaf), bundle)
        piece = next_piece(name, bundle, progress_of(name, downloads))
        return Message(topics.topic(device.id, topics.UPDATE_PIECE), UPDATE_PIECE.encode(piece))


def _content(db: sa.Connection, name: str, device: Device) -> tuple[bytes, dict[str, bytes]]:
    if name == kinds.ORDERS.name:
        return orders.ORDERS.encode(device.orders), {}
    if name == kinds.SETTINGS.name:
        return orders.SETTINGS.encode(orders.DeviceSettings(device.wanted_settings)), {}
    if name == kinds.RENEWAL.name:
        renewal = orders.Renewal(certificates.latest_of(db, device.id) or "")
        return orders.RENEWAL.encode(renewal), {}
    if device.wanted_model is None:
        return kinds.BUILT_IN_MODEL, {}
    model, test = stored_model(db, device.wanted_model)
    return model, {kinds.SELF_TEST: test}
