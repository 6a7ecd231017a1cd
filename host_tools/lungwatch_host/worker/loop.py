"""A worker's main loop: readings in, and confirmations and updates out."""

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
from lungwatch_host.fleet import rollouts
from lungwatch_host.folder.clinic import Clinic, worker_name
from lungwatch_host.worker.ingest.batch import BatchResult
from lungwatch_host.worker.ingest.parsing import ParsedMessage, trusted_device_times
from lungwatch_host.worker.ingest.rate_limiter import RateLimiter
from lungwatch_host.worker.ingest.transaction import store_batch
from lungwatch_host.worker.metrics import Metrics
from lungwatch_host.worker.partitions import Partitions
from lungwatch_host.worker.periodic_jobs import PeriodicJobs
from lungwatch_host.worker.polled_link import PolledLink
from lungwatch_host.worker.update_publisher import UpdatePublisher

_log = logging.getLogger(__name__)

_IDLE_S = 0.25
_WAIT_AFTER_FAILURE_S = 1
_WOKEN_AT_ONCE = 200
_UPDATED_AT_ONCE = 50  # so that readings do not wait long


class Worker:
    def __init__(self, clinic: Clinic, number: int = 0) -> None:
        self._database, self._clock = clinic.database, clinic.clock
        self.metrics = Metrics()
        broker = clinic.broker_for(number)
        if broker.tls:
            broker.tls.context()  # so that bad certificates are refused before serving
        self._partitions = Partitions(clinic.database, number)
        self.link = PolledLink(broker, worker_name(number), [])
        self._publisher = UpdatePublisher(clinic)
        self._periodic_jobs = PeriodicJobs(clinic)
        self._rate_limiter = RateLimiter()
        self._to_wake: deque[str] = deque()
        self._has_missed_messages = False
        self._jobs_run_s = 0.0
        self._storing: Future[BatchResult] | None = None

    def run(self, stop: Event) -> None:
        with self._partitions, self.link, ThreadPoolExecutor(1) as executor:
            while not stop.is_set():
                self.metrics.last_step_s = time.monotonic()
                try:
                    self._step(executor)
                except DatabaseError as error:
                    if not self.metrics.is_failing:
                        _log.error("%s. Devices keep their readings, and will send again.", error)
                    self.metrics.note_failure()
                    self._has_missed_messages = True
                    stop.wait(_WAIT_AFTER_FAILURE_S)
            with suppress(DatabaseError):
                self._finish_storing()

    def _step(self, executor: Executor) -> None:
        """Reads one batch while the executor's thread stores the one before it."""
        if self._partitions.has_lease:
            self.link.stay_connected()
        is_busy = self._storing is not None or (len(self._to_wake) > 0 and self.link.is_up)
        messages = self.link.receive(0 if is_busy else _IDLE_S)
        admitted, dropped_count = self._rate_limiter.admit(messages, time.monotonic())
        self.metrics.count_messages({"flood": dropped_count})
        self._finish_storing()
        if admitted:
            self._storing = executor.submit(self._store, admitted)
        self._renew_lease()
        self._wake_devices()
        if self._partitions.is_lead and time.monotonic() - self._jobs_run_s >= _IDLE_S:
            self._jobs_run_s = time.monotonic()
            self._periodic_jobs.run_due_jobs(self.link.is_up)
            if self.link.is_up:
                self._update_due_devices()

    def _store(self, messages: list[ParsedMessage]) -> BatchResult:
        with self.metrics.batch_seconds.time():
            self._clock.note_device_times(trusted_device_times(messages))
            return store_batch(self._database, messages, self._clock.now_s())

    def _finish_storing(self) -> None:
        storing, self._storing = self._storing, None
        if storing is None:
            return
        result = storing.result()
        for device_id, confirmation in result.confirmations().items():
            self._confirm(device_id, confirmation)
        self.link.flush()
        self.metrics.count_messages(result.counts)
        if result.refused_model:
            self._note_model_refusals(result.refused_model)
        self._send_updates(result.sent_status)

    def _confirm(self, device_id: str, confirmation: Confirmation) -> None:
        topic = topics.topic(device_id, topics.CONFIRMATION)
        self.link.publish(topic, CONFIRMATION.encode(confirmation))

    def _note_model_refusals(self, device_ids: Collection[str]) -> None:
        with self._database.reading() as db:
            if not rollouts.depends_on_any(db, device_ids):
                return
        with self._database.writing() as db:
            if reason := rollouts.note_refusals(db, device_ids, self._clock.now_s()):
                _log.error("The rollout has halted: %s", reason)

    def _renew_lease(self) -> None:
        self._partitions.renew_lease(self.link.has_lost_broker)
        self.link.listen_to(self._partitions.topic_filters)
        self.metrics.partitions.set(len(self._partitions.owned))

    def _wake_devices(self) -> None:
        """Ends devices' back-off with empty confirmations, a few at a time since each replies."""
        self._has_missed_messages |= self.link.has_just_come_up()
        if self._has_missed_messages:
            with self._database.ingesting() as db:
                self._to_wake = deque(filter(self._partitions.covers, devices.unrevoked_ids(db)))
            self._has_missed_messages = False
        for _ in range(min(len(self._to_wake), _WOKEN_AT_ONCE)):
            self._confirm(self._to_wake.popleft(), Confirmation())

    def _update_due_devices(self) -> None:
        """Those for which something has changed need not wait for their next status."""
        with self._database.reading() as db:
            device_ids = devices.due_ids(db, _UPDATED_AT_ONCE)
        if device_ids:
            with self._database.writing() as db:
                devices.set_due(db, device_ids, is_due=False)
            self._publisher.reset_attempts(device_ids)
            self._send_updates(device_ids)

    def _send_updates(self, device_ids: Collection[str]) -> None:
        for kind, message in self._publisher.updates_for(device_ids):
            self.link.publish(message.topic, message.payload)
            self.metrics.updates.labels(kind).inc()
