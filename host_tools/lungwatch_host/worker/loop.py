"""A worker: readings in, and confirmations and updates out."""

import logging
import time
from collections import deque
from collections.abc import Collection
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from threading import Event

from lungwatch.protocol import topics
from lungwatch.protocol.messages import CONFIRMATION, Confirmation
from lungwatch_host.db import devices
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.folder.clinic import Clinic, worker_name
from lungwatch_host.worker.ingest import take_in
from lungwatch_host.worker.ingest.parsing import Arrival
from lungwatch_host.worker.ingest.rate_limiter import RateLimiter
from lungwatch_host.worker.ingest.result import BatchResult
from lungwatch_host.worker.metrics import Metrics
from lungwatch_host.worker.partitions import Share
from lungwatch_host.worker.periodic_jobs import PeriodicJobs
from lungwatch_host.worker.polled_link import PolledLink
from lungwatch_host.worker.update_publisher import UpdatePublisher
from lungwatch_host.worker.witnesses import times_told

_log = logging.getLogger(__name__)

_IDLE_S = 0.25
_AFTER_FAILURE_S = 1
_GREETED_AT_ONCE = 200


class Worker:
    def __init__(self, clinic: Clinic, number: int = 0) -> None:
        self._database, self.meters = clinic.database, Metrics()
        self._clock = clinic.clock
        broker = clinic.broker_for(number)
        if broker.tls:
            broker.tls.context()  # so that bad certificates are refused before serving
        self._share = Share(clinic.database, number)
        self.link = PolledLink(broker, worker_name(number), [])
        self._offers, self._chores = UpdatePublisher(clinic), PeriodicJobs(clinic)
        self._floodgate = RateLimiter()
        self._to_greet: deque[str] = deque()
        self._has_missed_messages = False
        self._looked_s = 0.0
        self._storing: Future[BatchResult] | None = None

    def run(self, stop: Event) -> None:
        with self._share, self.link, ThreadPoolExecutor(1) as storer:
            while not stop.is_set():
                self.meters.turned_s = time.monotonic()
                try:
                    self._turn(storer)
                except DatabaseError as error:
                    if not self.meters.is_failing:
                        _log.error("%s. Devices keep their readings, and will send again.", error)
                    self.meters.note_failure()
                    self._has_missed_messages = True
                    stop.wait(_AFTER_FAILURE_S)
            with suppress(DatabaseError):
                self._finish_storing()

    def _turn(self, storer: Executor) -> None:
        """One batch is read while the one before it is stored."""
        if self._share.is_held:
            self.link.tend()
        is_busy = self._storing or (self._to_greet and self.link.is_up)
        messages = self.link.receive(0 if is_busy else _IDLE_S)
        arrivals, turned_away = self._floodgate.admit(messages, time.monotonic())
        self.meters.count({"flood": turned_away})
        self._finish_storing()
        if arrivals:
            self._storing = storer.submit(self._store, arrivals)
        self._keep_house()

    def _store(self, arrivals: list[Arrival]) -> BatchResult:
        with self.meters.batch_seconds.time():
            self._clock.hear(times_told(arrivals))
            return take_in(self._database, arrivals, self._clock.now_s())

    def _finish_storing(self) -> None:
        storing, self._storing = self._storing, None
        if storing:
            outcome = storing.result()
            self._confirm(outcome)
            self.link.flush()
            self.meters.count(outcome.counts)
            self._chores.note_refusals(outcome.refusing)
            self._offer(outcome.reported)

    def _keep_house(self) -> None:
        self._share.renew(self.link.has_lost_broker)
        self.link.listen_to(self._share.filters)
        self.meters.lanes.set(len(self._share.lanes))
        self._greet()
        if self._share.is_lead and time.monotonic() - self._looked_s >= _IDLE_S:
            self._looked_s = time.monotonic()
            self._chores.do_those_due(self.link.is_up)
            if self.link.is_up:
                self._offer(self._chores.take_due_devices(), are_due=True)

    def _confirm(self, outcome: BatchResult) -> None:
        lists = outcome.stored, outcome.set_aside, outcome.audio
        for device_id in (outcome.has_audio & outcome.consenting).union(
            *lists, outcome.next_pieces
        ):
            stored, set_aside, audio = (tuple(each.get(device_id, ())) for each in lists)
            wants_audio = device_id in outcome.consenting
            next_piece = outcome.next_pieces.get(device_id)
            self._answer(device_id, Confirmation(stored, set_aside, audio, wants_audio, next_piece))

    def _answer(self, device_id: str, answer: Confirmation) -> None:
        self.link.publish(topics.topic(device_id, topics.CONFIRMATION), CONFIRMATION.encode(answer))

    def _greet(self) -> None:
        """Ends the devices' back-off. A few at a time, since each answers."""
        self._has_missed_messages |= self.link.has_just_come_up()
        if self._has_missed_messages:
            with self._database.ingesting() as db:
                self._to_greet = deque(filter(self._share.covers, devices.ids_in_use(db)))
            self._has_missed_messages = False
        for _ in range(min(len(self._to_greet), _GREETED_AT_ONCE)):
            self._answer(self._to_greet.popleft(), Confirmation())

    def _offer(self, device_ids: Collection[str], are_due: bool = False) -> None:
        for kind, message in self._offers.for_devices(device_ids, are_due):
            self.link.publish(message.topic, message.payload)
            self.meters.updates.labels(kind).inc()
