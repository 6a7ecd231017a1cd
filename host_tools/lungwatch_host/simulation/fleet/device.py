"""One simulated device. It verifies updates as a real one does, and keeps all in memory."""

import math
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from itertools import islice
from typing import Literal, Self

from tuf.api.metadata import Root

from lungwatch.errors import InputError
from lungwatch.protocol import messages, topics
from lungwatch.protocol.broker import Broker
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import Confirmation, Moment, Offline, Reading
from lungwatch.protocol.orders import UNASSIGNED, Orders
from lungwatch.protocol.updates.installed import InstalledUpdates, with_certificate
from lungwatch_host.simulation.fleet.readings import simulated_reading
from lungwatch_host.worker.polled_link import PolledLink

SOFTWARE = f"{version('lungwatch')} (simulated)"
_WINDOW, _FIRST_WAIT_S, _LONGEST_WAIT_S, _HEARTBEAT_S = 20, 2, 60, 60


@dataclass(slots=True)
class _Waiting:
    reading: Reading
    due_s: float = 0
    wait_s: float = 0
    was_sent: bool = False


@dataclass(frozen=True)
class MemoryStorage:
    files: dict[str, bytes] = field(default_factory=dict)

    def read(self, name: str) -> bytes | None:
        return self.files.get(name)

    def write(self, name: str, data: bytes) -> None:
        self.files[name] = data

    def remove(self, name: str) -> None:
        self.files.pop(name, None)


class SimulatedDevice:
    def __init__(self, device_id: str, orders: Orders, root: Root, broker: Broker) -> None:
        self.id, self.broker, self._boot_id = device_id, broker, uuid.uuid4().hex
        self.installed = InstalledUpdates(device_id, root, orders, MemoryStorage())
        will = Message(self._topic(topics.OFFLINE), self._offline("connection lost"))
        self.link = PolledLink(broker, device_id, [topics.topic(device_id, topics.ALL_DOWN)], will)
        self.link.be_silent()
        self.waiting: dict[str, _Waiting] = {}
        self.confirmed: list[str] = []
        self.repeats = 0
        self._status_due_s = -math.inf

    def __enter__(self) -> Self:
        self.link.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.link.publish(self._topic(topics.OFFLINE), self._offline("stopped"), qos=1)
        self.link.close()

    def turn(self, measured: int) -> None:
        """`measured` is how many readings it should have taken by now."""
        now, taken = self._now(), len(self.confirmed) + len(self.waiting)
        if self.installed.orders.assignment_id != UNASSIGNED:
            for sequence in range(taken + 1, min(measured, len(self.confirmed) + _WINDOW) + 1):
                reading = simulated_reading(self.installed, self._boot_id, sequence, now, SOFTWARE)
                self.waiting[reading.id] = _Waiting(reading)
        self.link.tend()
        if self.link.has_just_come_up():
            self._start_afresh()
        if self.link.is_up:
            self._send(now)

    def listen(self) -> None:
        self.link.exchange()
        for message in self.link.take():
            _, leaf = topics.device_and_leaf(message.topic)
            if leaf == topics.CONFIRMATION:
                with suppress(InputError):
                    self._take(messages.CONFIRMATION.decode(message.payload))
            elif self.installed.offer(leaf, message.payload, self._now()):
                self._status_due_s = -math.inf

    def status(self) -> messages.Status:
        status, tls = self.installed.status(SOFTWARE, len(self.waiting)), self.broker.tls
        if tls and (renewal := self.installed.renewal.content):
            tls = tls.with_certificate(renewal.certificate)
        return with_certificate(status, tls.own_certificate()) if tls else status

    def _take(self, confirmation: Confirmation) -> None:
        self.confirmed += [id_ for id_ in confirmation.stored if self.waiting.pop(id_, None)]
        if confirmation == Confirmation():
            self._start_afresh()
        elif not self.waiting:
            self._status_due_s = -math.inf

    def _start_afresh(self) -> None:
        self._status_due_s = -math.inf
        for each in self.waiting.values():
            each.due_s = each.wait_s = 0

    def _send(self, now: Moment) -> None:
        if now.monotonic_s >= self._status_due_s:
            self._status_due_s = now.monotonic_s + _HEARTBEAT_S
            self.link.publish(self._topic(topics.STATUS), messages.STATUS.encode(self.status()), 1)
        for each in islice(self.waiting.values(), _WINDOW):
            if now.monotonic_s >= each.due_s:
                each.wait_s = min(2 * each.wait_s or _FIRST_WAIT_S, _LONGEST_WAIT_S)
                each.due_s = now.monotonic_s + each.wait_s
                self.repeats += each.was_sent
                each.was_sent = True
                payload = messages.READING.encode(replace(each.reading, sent=now))
                self.link.publish(self._topic(topics.READING), payload, qos=1)

    def _now(self) -> Moment:
        return Moment(self._boot_id, time.monotonic(), time.time(), clock_trusted=True)

    def _topic(self, leaf: str) -> str:
        return topics.topic(self.id, leaf, self.installed.orders.lane)

    def _offline(self, cause: Literal["connection lost", "stopped"]) -> bytes:
        return messages.OFFLINE.encode(Offline(self.installed.orders.assignment_id, cause))
