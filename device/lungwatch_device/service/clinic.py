"""The device's connection to its clinic: take updates, and send readings, entries and status."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from lungwatch.errors import InputError
from lungwatch.protocol import messages, topics
from lungwatch.protocol.delivery.audio_upload import AudioUpload
from lungwatch.protocol.delivery.uplink import Uplink
from lungwatch.protocol.link import Link, Message, Receipt
from lungwatch.protocol.messages import Health, Offline, OfflineCause, PageStatus, Status
from lungwatch.protocol.orders import Adjustments, Orders, Renewal
from lungwatch.protocol.updates import kinds
from lungwatch.protocol.updates.installed import InstalledUpdates, with_certificate
from lungwatch_device.config.adjustments import apply_adjustments, apply_renewal, in_force
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.service.clock import Clock
from lungwatch_device.storage.certificates import earlier_certificates, keep_certificate
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_device.storage.updates import FolderStorage

_log = logging.getLogger(__name__)

_NOT_ACCEPTED = "the broker did not accept the latest certificate, so an earlier one is in use"


class ClinicConnection:
    def __init__(
        self,
        provisioned: DeviceConfig,
        config: DeviceConfig,
        outbox: DiskOutbox,
        installed: InstalledUpdates,
        clock: Clock,
        software_version: str,
        health: Callable[[], Health],
        page: Callable[[], PageStatus | None],
    ) -> None:
        """`config` is `provisioned` as the clinic has since changed it."""
        assert provisioned.broker, "a device with a clinic has a broker"
        assert config.broker
        self._provisioned, self._config, self._tls = provisioned, config, config.broker.tls
        self._outbox, self._installed, self._clock = outbox, installed, clock
        self._software_version, self._health, self._page = software_version, health, page
        self.settings_version = installed.settings.held.name
        self.is_outdated = False  # the configuration in force is no longer `config`
        audio = AudioUpload(outbox.audio, outbox, config.assignment_id)
        self.uplink = Uplink(outbox, self._publish, self._status, audio, outbox.entries)
        self._storage = FolderStorage(config.state_folder)
        self._link = Link(
            config.broker,
            config.device_id,
            [topics.topic(config.device_id, topics.ALL_DOWN)],
            self._offline("connection lost"),
            lambda: clock.now().clock_trusted,
            earlier_certificates(self._storage, provisioned.broker.tls, self._tls),
        )
        self._link_fault: str | None = None
        self._without_consent_s = -math.inf  # when consent was last known to be absent

    @property
    def is_reassigned(self) -> bool:
        return self._installed.orders.assignment_id != self._config.assignment_id

    def open(self) -> None:
        self._obey_consent()
        # While a release that knows no entries ran, it erased only the readings.
        for assignment_id in self._installed.orders.erased:
            with suppress(InputError):
                self._outbox.entries.erase(assignment_id)
        self._open_link()

    def open_again_if_faulty(self) -> None:
        if self._link_fault:
            self._open_link()

    def receive(self, wait_s: float) -> None:
        for message in self._link.receive(wait_s):
            self._handle(message)
            if self.is_reassigned:
                return

    def send(self) -> None:
        if not self._link.is_up:
            return
        if self._link.has_just_come_up():
            self.uplink.on_connection()
        self.uplink.send(self._clock.now())

    def has_consent_since(self, monotonic_s: float) -> bool:
        is_given = self._installed.running_care.audio_consent
        return is_given and monotonic_s >= self._without_consent_s

    def say_stopped(self) -> None:
        offline = self._offline("stopped")
        self._link.publish(offline.topic, offline.payload, qos=1)

    def close(self) -> None:
        self._link.close()

    def _open_link(self) -> None:
        """A damaged certificate must not cost the measuring, nor the signal to seek help."""
        try:
            self._link.open()
        except InputError as error:
            if self._link_fault != str(error):
                _log.error("Nothing can be sent until this is mended: %s", error)
            self._link_fault = str(error)
        else:
            self._link_fault = None

    def _handle(self, message: Message) -> None:
        _, leaf = topics.device_and_leaf(message.topic)
        if not self._installed.running_care.audio_consent:
            self._without_consent_s = self._clock.now().monotonic_s
        if leaf == topics.CONFIRMATION:
            self.uplink.on_confirmation(message.payload, self._clock.now())
        elif self._installed.offer(leaf, message.payload, self._clock.now(), self._before_install):
            self._obey_consent()
            self.is_outdated = in_force(self._provisioned, self._installed) != self._config
            if not self.is_outdated:
                self.settings_version = self._installed.settings.held.name
            # Only after a change: the host answers a status that is behind, so the two could loop.
            self.uplink.send_status_soon()

    def _before_install(self, content: object) -> None:
        """Raises InputError, and so refuses the update, if it does not fit this device."""
        match content:
            case Adjustments():
                apply_adjustments(self._provisioned, content)
            case Renewal():
                apply_renewal(self._provisioned.broker, content)
                if connected := self._link.tls:
                    keep_certificate(self._storage, connected)
            case Orders():
                self.uplink.on_orders(content, self._installed.orders)

    def _obey_consent(self) -> None:
        if not self._installed.running_care.audio_consent:
            self._outbox.audio.clear()

    def _publish(self, leaf: str, payload: bytes) -> Receipt:
        return self._link.publish(self._topic(leaf), payload, qos=1)

    def _status(self) -> Status:
        waiting = self._outbox.count_unconfirmed() + self._outbox.entries.count_unconfirmed()
        status = self._installed.status(self._software_version, waiting)
        status = replace(
            status,
            settings_version=self.settings_version,
            health=self._health(),
            page=self._page(),
            stream_id=self._outbox.stream_id,
        )
        with suppress(InputError):
            if tls := self._link.tls:
                status = with_certificate(status, tls.own_certificate())
        if self._link.tls != self._tls:
            renewal = replace(status.holds(kinds.RENEWAL.name), refusal=_NOT_ACCEPTED)
            others = (each for each in status.held if each.kind != renewal.kind)
            status = replace(status, held=(*others, renewal))
        return status

    def _offline(self, cause: OfflineCause) -> Message:
        payload = messages.OFFLINE.encode(Offline(self._config.assignment_id, cause))
        return Message(self._topic(topics.OFFLINE), payload)

    def _topic(self, leaf: str) -> str:
        return topics.topic(self._config.device_id, leaf, self._installed.orders.lane)
