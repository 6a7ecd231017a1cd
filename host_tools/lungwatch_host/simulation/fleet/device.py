"""One simulated device. It runs a real one's code for delivery and for updates."""

import time
import uuid
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Self

from tuf.api.metadata import Root

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.placement import UNNAMED
from lungwatch.pipeline import Examination, examine
from lungwatch.protocol import messages, topics
from lungwatch.protocol.broker import Broker
from lungwatch.protocol.delivery.sender import WINDOW
from lungwatch.protocol.delivery.uplink import Uplink
from lungwatch.protocol.link import Message, Receipt
from lungwatch.protocol.messages import Moment, Offline, OfflineCause, PageStatus, Reading
from lungwatch.protocol.orders import UNASSIGNED, Orders
from lungwatch.protocol.updates.installed import InstalledUpdates, with_certificate
from lungwatch_host import synthetic_chest
from lungwatch_host.simulation.fleet.storage import MemoryOutbox, MemoryStorage
from lungwatch_host.simulation.home import noisy_scenes, with_interference
from lungwatch_host.worker.polled_link import PolledLink

_RECORDINGS, _DURATION_S = 3, 30
_SCENES = noisy_scenes(_DURATION_S)

SOFTWARE = f"{version('lungwatch')} (simulated)"


@dataclass(frozen=True)
class SimulatedPatient:
    heart_rate_per_min: float = 72  # 0 where no heart is heard
    has_noisy_home: bool = False


_AT_REST = SimulatedPatient()
_examined: dict[tuple[str, int, SimulatedPatient], Examination] = {}


class SimulatedDevice:
    """It has no thread. Call `step` often, and `listen` when its link has input."""

    def __init__(
        self,
        device_id: str,
        orders: Orders,
        root: Root,
        broker: Broker,
        patient: SimulatedPatient = _AT_REST,
    ) -> None:
        self._patient = patient
        self.id, self.broker, self._boot_id = device_id, broker, uuid.uuid4().hex
        self.installed = InstalledUpdates(device_id, root, orders, MemoryStorage())
        self.outbox = MemoryOutbox()
        self._uplink = Uplink(self.outbox, self._publish, self.status)
        will = Message(self._topic(topics.OFFLINE), self._offline("connection lost"))
        self.link = PolledLink(broker, device_id, [topics.topic(device_id, topics.ALL_DOWN)], will)
        self.link.be_silent()
        # It takes care plans and notices, but serves no page. None acts as an earlier release.
        self.page: PageStatus | None = PageStatus()
        self.readings_taken = 0
        self.readings_sent = 0  # repeats included

    def __enter__(self) -> Self:
        self.link.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._publish(topics.OFFLINE, self._offline("stopped"))
        self.link.close()

    @property
    def confirmed(self) -> list[str]:
        return list(self.outbox.ever_confirmed)

    def step(self, readings_due: int) -> None:
        """Measures until it has taken `readings_due` readings in all, and sends what is due."""
        now = self._now()
        while self.readings_taken < readings_due and self._can_measure():
            self.readings_taken += 1
            self.outbox.add(
                simulated_reading(
                    self.installed, self._boot_id, self.readings_taken, now, SOFTWARE, self._patient
                )
            )
        self.link.stay_connected()
        if self.link.has_just_come_up():
            self._uplink.on_connection()
        if self.link.is_up:
            self._uplink.send(now)

    def listen(self) -> None:
        self.link.exchange()
        for message in self.link.take():
            _, leaf = topics.device_and_leaf(message.topic)
            if leaf == topics.CONFIRMATION:
                self._uplink.on_confirmation(message.payload, self._now())
            elif self.installed.offer(leaf, message.payload, self._now(), self._before_install):
                self._uplink.send_status_soon()

    def status(self) -> messages.Status:
        status = self.installed.status(SOFTWARE, self.outbox.count_unconfirmed())
        status = replace(status, page=self.page)
        tls, renewal = self.broker.tls, self.installed.renewal.content
        if tls is None:
            return status
        if renewal:
            tls = tls.with_certificate(renewal.certificate)
        return with_certificate(status, tls.own_certificate())

    def _can_measure(self) -> bool:
        """It takes no more than it may send, so that a large fleet starts sending at once."""
        has_patient = self.installed.orders.assignment_id != UNASSIGNED
        return has_patient and self.outbox.count_unconfirmed() < WINDOW

    def _before_install(self, content: object) -> None:
        if isinstance(content, Orders):
            self._uplink.on_orders(content, self.installed.orders)

    def _publish(self, leaf: str, payload: bytes) -> Receipt:
        if leaf == topics.READING:
            self.readings_sent += 1
        return self.link.publish(self._topic(leaf), payload, qos=1)

    def _now(self) -> Moment:
        return Moment(self._boot_id, time.monotonic(), time.time(), clock_trusted=True)

    def _topic(self, leaf: str) -> str:
        return topics.topic(self.id, leaf, self.installed.orders.lane)

    def _offline(self, cause: OfflineCause) -> bytes:
        return messages.OFFLINE.encode(Offline(self.installed.orders.assignment_id, cause))


def simulated_reading(
    installed: InstalledUpdates,
    stream_id: str,
    sequence: int,
    taken: Moment,
    software_version: str,
    patient: SimulatedPatient = _AT_REST,
) -> Reading:
    """Of full size. A few simulated recordings are analysed once for each model."""
    seed = (sequence - 1) % len(_SCENES) if patient.has_noisy_home else sequence % _RECORDINGS
    examination = simulated_examination(installed.running_model, seed, patient)
    signed = installed.baseline.content
    baseline_version, baseline = signed.fitting(UNNAMED) if signed else (None, None)
    report = examination.against(baseline)
    return Reading(
        id=str(uuid.uuid4()),
        assignment_id=installed.orders.assignment_id,
        stream_id=stream_id,
        sequence=sequence,
        taken=taken,
        baseline_version=baseline_version,
        report=report,
        profile=examination.profile if report.quality.usable else None,
        software_version=software_version,
        settings_version=installed.settings.held.name,
    )


def simulated_examination(
    model: SoundModel, seed: int, patient: SimulatedPatient = _AT_REST
) -> Examination:
    key = model.version, seed, patient
    if key not in _examined:
        chest = synthetic_chest.Chest(16 + seed, heart_rate_per_min=patient.heart_rate_per_min)
        breathing = synthetic_chest.simulate(chest, _DURATION_S, seed)
        if patient.has_noisy_home:
            breathing = with_interference(breathing, _SCENES[seed % len(_SCENES)], seed)
        _examined[key] = examine(synthetic_chest.as_recording(breathing.sound), model)
    return _examined[key]
