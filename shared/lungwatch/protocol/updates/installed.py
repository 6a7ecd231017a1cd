"""All that a device has been given over the air."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import msgspec
from cryptography import x509
from tuf.api.metadata import Root

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.errors import InputError
from lungwatch.files.model_file import default_model
from lungwatch.protocol import topics
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.protocol.messages import Care, Held, Moment, Status, as_text
from lungwatch.protocol.orders import UNASSIGNED, Orders
from lungwatch.protocol.pieces import UPDATE_PIECE
from lungwatch.protocol.updates import kinds
from lungwatch.protocol.updates.downloads import PartialUpdate
from lungwatch.protocol.updates.keyring import Keyring
from lungwatch.protocol.updates.slot import Slot
from lungwatch.protocol.updates.storage import UpdateStorage
from lungwatch.triage.limits import limits_for_group

_log = logging.getLogger(__name__)

_Content = TypeVar("_Content")


class InstalledUpdates:
    def __init__(
        self, device_id: str, root: Root, provisioned: Orders, storage: UpdateStorage
    ) -> None:
        self._device_id, self._provisioned, self._storage = device_id, provisioned, storage
        self._keyring = keyring = Keyring(root, storage)
        self._root_refusal: str | None = None
        self._partial = {kind.name: PartialUpdate(kind.name, storage) for kind in kinds.ALL}
        # A device provisioned again with later keys cannot verify its earlier orders, and needs
        # none. So the file is named for the provisioned root.
        target, stem = kinds.ORDERS.target(device_id, ""), f"orders-{root.version}"
        self._orders = Slot(kinds.ORDERS, target, keyring, storage, stem)
        self._has_lost_orders = bool(self._orders.refusal and not self._orders.content)
        self.model, self.renewal = self._open_slot(kinds.MODEL), self._open_slot(kinds.RENEWAL)
        self._open_patient_slots()

    @property
    def orders(self) -> Orders:
        if given := self._orders.content:
            return max(given, self._provisioned, key=lambda each: each.assigned_ms)
        if self._has_lost_orders:
            # The provisioned patient may have handed it on long ago.
            return replace(self._provisioned, assignment_id=UNASSIGNED)
        return self._provisioned

    @property
    def running_model(self) -> SoundModel:
        return self.model.content or default_model()

    @property
    def running_care(self) -> Care:
        return self.care.content or Care()

    @property
    def running_plan(self) -> CarePlan:
        return self.plan.content or CarePlan()

    def offer(
        self,
        leaf: str,
        data: bytes,
        now: Moment,
        before_install: Callable[[Any], None] = lambda _: None,
    ) -> bool:
        """Takes a message from the host, and returns whether the host should get a new status.

        `before_install` sees new content last, and may refuse it with an InputError.
        """

        def check(content: object) -> None:
            if isinstance(content, Orders) and content.assigned_ms < self.orders.assigned_ms:
                raise InputError("the device has been given a later assignment")
            before_install(content)

        if leaf == topics.ROOTS:
            return self._offer_roots(data)
        if leaf == topics.UPDATE_PIECE:
            return self._offer_piece(data, now, before_install)
        slot = next((each for each in self._slots if each.kind.leaf == leaf), None)
        if slot is None:
            return False
        assignment_before = self.orders.assignment_id
        has_changed = slot.offer(data, now, check)
        if self.orders.assignment_id != assignment_before:
            for each in self._slots:
                if each.kind.is_per_patient:
                    each.discard()
                    self._partial[each.kind.name].discard()
            self._open_patient_slots()
        return has_changed

    def status(self, software_version: str, unconfirmed_readings: int) -> Status:
        baseline, care = self.baseline.content, self.running_care
        held = [
            Held("roots", refusal=self._root_refusal),
            replace(self._orders.held, name=self.orders.name),
            *(each.held for each in self._slots if each is not self._orders),
        ]
        return Status(
            assignment_id=self.orders.assignment_id,
            software_version=software_version,
            model_version=self.running_model.version,
            baseline_version=baseline.version if baseline else None,
            baseline_created_ms=baseline.created_ms if baseline else None,
            refusal=self.baseline.refusal,
            unconfirmed_readings=unconfirmed_readings,
            care=replace(care, limits=care.limits or limits_for_group(care.age_group)),
            care_version=self.care.held.version,
            root_version=self._keyring.root.version,
            assigned_ms=self.orders.assigned_ms,
            settings_version=self.settings.held.name,
            settings=msgspec.to_builtins(self.settings.content),
            held=tuple(each for each in held if each != Held(each.kind)),
            downloads=tuple(each.progress for each in self._partial.values() if each.progress),
        )

    @property
    def _slots(self) -> list[Slot[Any]]:
        of_patient: list[Slot[Any]] = [
            self.care,
            self.plan,
            self.notices,
            self.baseline,
            self.settings,
        ]
        return [self._orders, *of_patient, self.model, self.renewal]

    def _open_patient_slots(self) -> None:
        self.care, self.baseline = self._open_slot(kinds.CARE), self._open_slot(kinds.BASELINE)
        self.settings = self._open_slot(kinds.SETTINGS)
        self.plan, self.notices = self._open_slot(kinds.PLAN), self._open_slot(kinds.NOTICES)

    def _open_slot(self, kind: kinds.UpdateKind[_Content]) -> Slot[_Content]:
        target = kind.target(self._device_id, self.orders.assignment_id)
        return Slot(kind, target, self._keyring, self._storage)

    def _offer_piece(self, data: bytes, now: Moment, before_install: Callable[[Any], None]) -> bool:
        try:
            piece = UPDATE_PIECE.decode(data)
            kind = next((each for each in kinds.ALL if each.name == piece.update), None)
            if kind is None:
                raise InputError(f"this release knows no update called {piece.update}")
        except InputError as error:
            _log.warning("Ignored a piece of an update: %s", error)
            return False
        partial = self._partial[kind.name]
        before = partial.progress
        bundle = partial.add(piece, now.monotonic_s)
        if bundle is not None and self.offer(kind.leaf, bundle, now, before_install):
            return True
        return partial.progress != before

    def _offer_roots(self, data: bytes) -> bool:
        before, self._root_refusal = self._root_refusal, None
        try:
            return self._keyring.offer(data)
        except InputError as error:
            self._root_refusal = as_text(str(error))
            _log.warning("Refused new keys: %s", self._root_refusal)
            return self._root_refusal != before


def with_certificate(status: Status, own: x509.Certificate) -> Status:
    serial = f"{own.serial_number:x}"[-40:]
    expires_s = int(own.not_valid_after_utc.timestamp())
    return replace(status, certificate_serial=serial, certificate_expires_s=max(expires_s, 0))
