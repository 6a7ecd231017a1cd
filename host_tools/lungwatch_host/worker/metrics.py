"""A worker's Prometheus metrics. No label names a patient or a device."""

import math
import time
from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

# The values of the label `outcome`. `set_aside` counts dead letters.
_MESSAGE_LABELS = (
    "stored",
    "repeated",
    "held",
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
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._messages = Counter(
            "lungwatch_messages", "Messages, by what became of them", ["outcome"], registry=registry
        )
        self.updates = Counter(
            "lungwatch_updates_sent", "Updates sent", ["kind"], registry=registry
        )
        self._failures = Counter(
            "lungwatch_database_errors", "Transactions that failed", registry=registry
        )
        self.batch_seconds = Histogram(
            "lungwatch_batch_seconds", "Time to store a batch", registry=registry
        )
        self.partitions = Gauge(
            "lungwatch_lanes", "Partitions that this worker owns", registry=registry
        )
        for label in _MESSAGE_LABELS:
            self._messages.labels(label)
        self.last_step_s = time.monotonic()  # when the main loop last began a step
        self._failed_s = -math.inf

    @property
    def is_failing(self) -> bool:
        return time.monotonic() - self._failed_s < _FAILING_FOR_S

    def count_messages(self, counts: Mapping[str, int]) -> None:
        for label, count in counts.items():
            self._messages.labels(label).inc(count)

    def note_failure(self) -> None:
        self._failed_s = time.monotonic()
        self._failures.inc()
