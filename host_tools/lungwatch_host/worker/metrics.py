"""A worker's Prometheus metrics. No label names a patient or a device."""

import math
import time
from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_OUTCOMES = (
    "stored",
    "repeated",
    "status",
    "audio",
    "audio_piece",
    "offline",
    "erased",
    "set_aside",
    "flood",
)
# Devices send again within seconds of each failure, so a fault that lasts does not flicker.
_FAILING_FOR_S = 10


class Metrics:
    def __init__(self) -> None:
        self.registry = ours = CollectorRegistry()
        ProcessCollector(registry=ours)
        self._messages = Counter(
            "lungwatch_messages", "Messages, by what became of them", ["outcome"], registry=ours
        )
        self.updates = Counter("lungwatch_updates_sent", "Updates sent", ["kind"], registry=ours)
        self._failures = Counter(
            "lungwatch_database_errors", "Transactions that failed", registry=ours
        )
        self.batch_seconds = Histogram(
            "lungwatch_batch_seconds", "Time to store a batch", registry=ours
        )
        self.lanes = Gauge("lungwatch_lanes", "Lanes that this worker hears", registry=ours)
        for outcome in _OUTCOMES:
            self._messages.labels(outcome)
        self.turned_s, self._failed_s = time.monotonic(), -math.inf

    @property
    def is_failing(self) -> bool:
        return time.monotonic() - self._failed_s < _FAILING_FOR_S

    def count(self, counts: Mapping[str, int]) -> None:
        for outcome, count in counts.items():
            self._messages.labels(outcome).inc(count)

    def note_failure(self) -> None:
        self._failed_s = time.monotonic()
        self._failures.inc()
