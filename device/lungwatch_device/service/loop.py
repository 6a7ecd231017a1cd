"""The device's one loop: listen to the host and the page, measure, send."""

import logging
import math
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib.metadata import version
from threading import Event

from lungwatch.errors import printable
from lungwatch.files.sound.flac import encode_flac
from lungwatch.protocol.messages import Health, Reading, as_texts
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch_device.config.device import DeviceConfig
from lungwatch_device.measurement.baselines import RescoredBaselines, running_model
from lungwatch_device.measurement.fallbacks import analyse_with_fallbacks
from lungwatch_device.measurement.self_enrolment import SelfEnrolment
from lungwatch_device.measurement.source import Measurement, SaveResult, Source
from lungwatch_device.measurement.summary import summary_of
from lungwatch_device.panel.recovery import RecoveringPanel
from lungwatch_device.panel.words import nearer_state
from lungwatch_device.service import board
from lungwatch_device.service.clinic import ClinicConnection
from lungwatch_device.service.clock import Clock
from lungwatch_device.service.page import PageConnection
from lungwatch_device.storage.outbox import DiskOutbox

_log = logging.getLogger(__name__)

_CHECK_HEALTH_EVERY_S = 1
_TIDY_EVERY_S = 60


class Service:
    def __init__(
        self,
        provisioned: DeviceConfig,
        config: DeviceConfig,
        source: Source,
        outbox: DiskOutbox,
        installed: InstalledUpdates | None,
        panel: RecoveringPanel | None,
        page: PageConnection,
    ) -> None:
        """`config` is `provisioned` as the clinic has since changed it.

        `installed` is None on a device with no clinic. Only such a device enrols by itself.
        """
        self._config, self._source, self._outbox = config, source, outbox
        self._installed, self._panel, self._page = installed, panel, page
        self._page_status = page.status
        self._clock = clock = Clock(config.trust_clock)
        self._software_version = version("lungwatch")
        self._clinic: ClinicConnection | None = None
        self._enrolment: SelfEnrolment | None = None
        if installed:
            self._clinic = ClinicConnection(
                provisioned,
                config,
                outbox,
                installed,
                clock,
                self._software_version,
                self._health,
                lambda: self._page_status,
            )
        else:
            self._enrolment = SelfEnrolment(config.state_folder, outbox, page.limits)
        own = self._enrolment.baselines if self._enrolment else None
        self._baselines = RescoredBaselines(installed, own, outbox.features)
        self._started_s = clock.now().monotonic_s
        self._health_due_s = self._tidy_due_s = -math.inf
        self._gaps = 0
        self._analysis_fault: str | None = None
        self._faults: list[str] = []
        self._was_under_voltage: bool | None = None

    def run(self, stop: Event) -> None:
        """Runs until it is stopped, or until the configuration in force changes."""
        self._log_start()
        clinic, measurement = self._clinic, None
        with ExitStack() as opened:
            if clinic:
                opened.callback(clinic.close)
                clinic.open()
            _notify_systemd("READY=1")
            while not stop.is_set():
                wait_s = 0 if measurement else self._source.poll_every_s
                if clinic:
                    clinic.receive(wait_s)
                    if clinic.is_reassigned:
                        return
                else:
                    stop.wait(wait_s)
                if self._is_outdated and not self._source.is_busy:
                    return
                self._baselines.refresh()
                self._listen_to_page()
                measurement = self._source.poll()
                self._tell_page()
                if measurement:
                    self._measure(measurement)
                elif self._source.is_idle:
                    self._baselines.score_next()
                self._check_health()
                if clinic:
                    clinic.send()
            _notify_systemd("STOPPING=1")
            if clinic:
                clinic.say_stopped()

    @property
    def _is_outdated(self) -> bool:
        return any(each and each.is_outdated for each in (self._clinic, self._page))

    def _listen_to_page(self) -> None:
        with _logging_failure("The page's requests could not be taken"):
            self._page.take_requests(self._source.is_idle)

    def _tell_page(self) -> None:
        with _logging_failure("The page could not be brought up to date"):
            self._page.publish()
        if self._clinic and (status := self._page.status) != self._page_status:
            self._page_status = status
            self._clinic.uplink.send_status_soon()

    def _log_start(self) -> None:
        model = running_model(self._installed).version
        if self._installed:
            baseline = self._installed.baseline.held.version or "none"
            _log.info("Model %s, baseline %s", model, baseline)
        else:
            count = len(self._baselines.contents)
            _log.info("Model %s, %d own baseline(s). There is no clinic to tell", model, count)

    def _measure(self, measurement: Measurement) -> None:
        """The reading is saved, and the patient told, before anything that can wait."""
        now, model, clinic = self._clock.now(), running_model(self._installed), self._clinic
        analysis = analyse_with_fallbacks(
            measurement, self._installed, self._baselines, self._config.assignment_id, now
        )
        self._analysis_fault = analysis.fault
        if clinic and running_model(self._installed) is not model:
            clinic.uplink.send_status_soon()
        draft = replace(
            analysis.reading,
            software_version=self._software_version,
            settings_version=clinic.settings_version if clinic else None,
        )
        reading, is_saved = self._outbox.add(draft, measurement.key)
        self._gaps += measurement.gaps
        self._log_reading(reading, is_saved)
        baseline = self._baselines.as_given(reading.placement)
        self._source.on_result(SaveResult(reading, is_saved, baseline))
        with _logging_failure("The reading could not be put in the diary"):
            self._page.on_reading(reading)

        if analysis.examination and reading.profile:
            with _logging_failure("The reading's features could not be kept"):
                self._outbox.add_features(reading, analysis.examination.kept_features)
        del analysis  # its arrays are not needed while the sound is encoded
        if clinic and (recording := measurement.recording) is not None:
            # A replayed file was recorded at some other time.
            began_s = now.monotonic_s - (recording.duration_s if measurement.prompt else 0)
            if clinic.has_consent_since(began_s):
                self._outbox.add_audio(reading, encode_flac(recording))
        if self._enrolment:
            with _logging_failure("The reading could not be counted towards a baseline"):
                self._enrolment.add(reading)

    def _log_reading(self, reading: Reading, is_saved: bool) -> None:
        if is_saved:
            _log.info("Saved reading %d", reading.sequence)
        if not self._clinic:
            _log.info("Reading %d: %s", reading.sequence, summary_of(reading))
        if words := nearer_state(reading.report):
            _log.info("Reading %d: %s", reading.sequence, printable(words))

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
            if self._clinic:
                self._clinic.open_again_if_faulty()
            if self._enrolment:
                self._enrolment.pass_time(now)
        faults = list(self._source.faults)
        if self._panel:
            faults += self._panel.check()
        faults += self._page.faults
        if self._clinic is None:
            return
        faults += self._outbox.faults + self._clinic.uplink.faults
        if self._analysis_fault:
            faults.append(f"in the last reading, {self._analysis_fault}")
        if faults != self._faults:
            self._faults = faults
            self._clinic.uplink.send_status_soon()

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


@contextmanager
def _logging_failure(words: str) -> Iterator[None]:
    try:
        yield
    except Exception:  # noqa: BLE001, no fault here may stop the measuring
        _log.exception("%s", words)


def _notify_systemd(state: str) -> None:
    """sd_notify(3), which is one datagram."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.setblocking(False)
            manager.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
