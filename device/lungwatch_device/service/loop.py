"""The device's one loop: listen to the host, measure, send."""

import logging
import math
import os
import socket
from contextlib import closing, suppress
from dataclasses import replace
from importlib.metadata import version
from threading import Event

from lungwatch.errors import InputError
from lungwatch.files.sound.flac import encode_flac
from lungwatch.protocol import messages, topics
from lungwatch.protocol.delivery.audio_upload import AudioUpload
from lungwatch.protocol.delivery.uplink import Uplink
from lungwatch.protocol.link import Link, Message, Receipt
from lungwatch.protocol.messages import (
    Health,
    Offline,
    OfflineCause,
    Status,
    as_texts,
)
from lungwatch.protocol.orders import Adjustments, Orders, Renewal
from lungwatch.protocol.updates import kinds
from lungwatch.protocol.updates.installed import InstalledUpdates, with_certificate
from lungwatch_device.config.adjustments import apply_adjustments, apply_renewal, in_force
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.measurement.fallbacks import analyse_with_fallbacks
from lungwatch_device.measurement.source import Measurement, SaveResult, Source
from lungwatch_device.panel.recovery import RecoveringPanel
from lungwatch_device.service import board
from lungwatch_device.service.clock import Clock
from lungwatch_device.storage.certificates import earlier_certificates, keep_certificate
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_device.storage.updates import FolderStorage

_log = logging.getLogger(__name__)

_CHECK_HEALTH_EVERY_S = 1
_TIDY_EVERY_S = 60
_NOT_ACCEPTED = "the broker did not accept the latest certificate, so an earlier one is in use"


class Service:
    def __init__(
        self,
        provisioned: DeviceConfig,
        config: DeviceConfig,
        source: Source,
        outbox: DiskOutbox,
        installed: InstalledUpdates,
        panel: RecoveringPanel | None = None,
    ) -> None:
        """`config` is `provisioned` as the clinic has since changed it."""
        self._provisioned, self._config = provisioned, config
        self._source, self._outbox, self._installed = source, outbox, installed
        self._settings_version = installed.settings.held.name
        self._panel, self._is_outdated = panel, False
        self._clock = Clock(config.trust_clock)
        self._software_version = version("lungwatch")
        audio = AudioUpload(outbox.audio, outbox, config.assignment_id)
        self._uplink = Uplink(outbox, self._publish, self._status, audio)
        self._storage = FolderStorage(config.state_folder)
        self._link = Link(
            config.broker,
            config.device_id,
            [topics.topic(config.device_id, topics.ALL_DOWN)],
            self._offline("connection lost"),
            lambda: self._clock.now().clock_trusted,
            earlier_certificates(self._storage, provisioned.broker.tls, config.broker.tls),
        )
        self._started_s = self._clock.now().monotonic_s
        self._health_due_s = self._tidy_due_s = -math.inf
        self._gaps = 0
        self._link_fault: str | None = None
        self._analysis_fault: str | None = None
        self._without_consent_s = -math.inf  # when consent was last known to be absent
        self._faults: list[str] = []
        self._was_under_voltage: bool | None = None

    def run(self, stop: Event) -> None:
        """Runs until it is stopped, or until the configuration in force changes."""
        baseline = self._installed.baseline.held.version or "none"
        _log.info("Model %s, baseline %s", self._installed.running_model.version, baseline)
        self._obey_consent()
        measurement = None
        with closing(self._link):
            self._open_link()
            _notify_systemd("READY=1")
            while not stop.is_set():
                for message in self._link.receive(0 if measurement else self._source.poll_every_s):
                    self._handle(message)
                    if self._installed.orders.assignment_id != self._config.assignment_id:
                        return
                if self._is_outdated and not self._source.is_busy:
                    return
                if measurement := self._source.poll():
                    self._source.on_result(self._analyse_and_save(measurement))
                self._check_health()
                if self._link.is_up:
                    self._send()
            _notify_systemd("STOPPING=1")
            offline = self._offline("stopped")
            self._link.publish(offline.topic, offline.payload, qos=1)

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
            self._uplink.on_confirmation(message.payload, self._clock.now())
        elif self._installed.offer(leaf, message.payload, self._clock.now(), self._before_install):
            self._obey_consent()
            self._is_outdated = in_force(self._provisioned, self._installed) != self._config
            if not self._is_outdated:
                self._settings_version = self._installed.settings.held.name
            # Only after a change: the host answers a status that is behind, so the two could loop.
            self._uplink.send_status_soon()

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
                self._uplink.on_orders(content, self._installed.orders)

    def _obey_consent(self) -> None:
        if not self._installed.running_care.audio_consent:
            self._outbox.audio.clear()

    def _analyse_and_save(self, measurement: Measurement) -> SaveResult:
        now, model = self._clock.now(), self._installed.model.held
        draft, self._analysis_fault = analyse_with_fallbacks(
            measurement, self._installed, self._config.assignment_id, now
        )
        if self._installed.model.held != model:
            self._uplink.send_status_soon()
        draft = replace(
            draft, software_version=self._software_version, settings_version=self._settings_version
        )
        reading, is_saved = self._outbox.add(draft, measurement.key)
        self._gaps += measurement.gaps
        if is_saved:
            _log.info("Saved reading %d", reading.sequence)
        if (recording := measurement.recording) is not None:
            # A replayed file was recorded at some other time.
            began_s = now.monotonic_s - (recording.duration_s if measurement.prompt else 0)
            if self._installed.running_care.audio_consent and began_s >= self._without_consent_s:
                self._outbox.add_audio(reading, encode_flac(recording))
        return SaveResult(reading, is_saved)

    def _check_health(self) -> None:
        """From the loop and not a thread, so that the watchdog sees it hang."""
        now = self._clock.now()
        if now.monotonic_s < self._health_due_s:
            return
        self._health_due_s = now.monotonic_s + _CHECK_HEALTH_EVERY_S
        _notify_systemd("WATCHDOG=1")
        if not self._was_under_voltage:
            self._was_under_voltage = board.is_under_voltage()
        if now.monotonic_s >= self._tidy_due_s:
            self._tidy_due_s = now.monotonic_s + _TIDY_EVERY_S
            self._outbox.tidy(now)
            if self._link_fault:
                self._open_link()
        faults = list(self._source.faults)
        if self._panel:
            faults += self._panel.check()
        faults += self._outbox.faults + self._uplink.faults
        if self._analysis_fault:
            faults.append(f"in the last reading, {self._analysis_fault}")
        if faults != self._faults:
            self._faults = faults
            self._uplink.send_status_soon()

    def _send(self) -> None:
        if self._link.has_just_come_up():
            self._uplink.on_connection()
        self._uplink.send(self._clock.now())

    def _publish(self, leaf: str, payload: bytes) -> Receipt:
        return self._link.publish(self._topic(leaf), payload, qos=1)

    def _status(self) -> Status:
        status = self._installed.status(self._software_version, self._outbox.count_unconfirmed())
        status = replace(
            status,
            settings_version=self._settings_version,
            health=self._health(),
            stream_id=self._outbox.stream_id,
        )
        with suppress(InputError):
            if tls := self._link.tls:
                status = with_certificate(status, tls.own_certificate())
        if self._link.tls != self._config.broker.tls:
            renewal = replace(status.holds(kinds.RENEWAL.name), refusal=_NOT_ACCEPTED)
            others = (each for each in status.held if each.kind != renewal.kind)
            status = replace(status, held=(*others, renewal))
        return status

    def _health(self) -> Health:
        now, free_bytes = self._clock.now(), self._outbox.space.free_bytes
        return Health(
            uptime_s=round(now.monotonic_s - self._started_s),
            clock_trusted=now.clock_trusted,
            unix_time_s=now.unix_time_s,
            gaps=self._gaps,
            audio_waiting=len(self._outbox.audio),
            disk_free_mb=None if free_bytes is None else free_bytes >> 20,
            temperature_c=board.temperature_c(),
            under_voltage=self._was_under_voltage,
            faults=as_texts(self._faults),
        )

    def _offline(self, cause: OfflineCause) -> Message:
        payload = messages.OFFLINE.encode(Offline(self._config.assignment_id, cause))
        return Message(self._topic(topics.OFFLINE), payload)

    def _topic(self, leaf: str) -> str:
        return topics.topic(self._config.device_id, leaf, self._installed.orders.lane)


def _notify_systemd(state: str) -> None:
    """sd_notify(3), which is one datagram."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.setblocking(False)
            manager.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
