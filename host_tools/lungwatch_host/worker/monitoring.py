"""The routes /health and /metrics."""

import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress

import sqlalchemy as sa
from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from lungwatch_host.clinic.notifications.duty import Staff, elapsed_s
from lungwatch_host.db import alerts, dead_letters, devices, leases
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.db.held_readings import count_waiting
from lungwatch_host.db.rollouts import latest_rollout
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.worker.loop import Worker
from lungwatch_host.worker.notifier import Notifier

_STALLED_AFTER_S = 30
_MIN_FREE_BYTES = 1 << 20


def monitoring_routes(
    worker: Worker, notifier: Notifier, clinic: Clinic, with_fleet_metrics: bool = True
) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    worker.metrics.registry.register(_StateCollector(worker, notifier, clinic, with_fleet_metrics))

    @routes.get("/health")
    def health() -> Response:
        checks, people_to_tell = _health_checks(worker, notifier, clinic)
        is_healthy = all(checks.values())
        status = "ok" if is_healthy else "failing"
        body = {"status": status, **checks, "people_to_tell": people_to_tell}
        return JSONResponse(body, 200 if is_healthy else 503)

    @routes.get("/metrics")
    def prometheus() -> Response:
        return Response(generate_latest(worker.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    return routes


def worker_checks(worker: Worker, clinic: Clinic) -> dict[str, bool]:
    """Whether each part that a reading needs works, as far as is known without the database."""
    return {
        "broker": worker.link.is_up,
        "database": not worker.metrics.is_failing,
        "disk": clinic.database.is_shared or _has_disk_space(clinic),
        "ingest": time.monotonic() - worker.metrics.last_step_s < _STALLED_AFTER_S,
    }


def host_checks(worker: Worker, notifier: Notifier, clinic: Clinic) -> dict[str, bool]:
    """The same, for the whole way from a reading to a message."""
    return worker_checks(worker, clinic) | {"notifications": notifier.is_working}


def _has_disk_space(clinic: Clinic) -> bool:
    try:
        return shutil.disk_usage(clinic.folder).free >= _MIN_FREE_BYTES
    except OSError:
        return False


def _health_checks(
    worker: Worker, notifier: Notifier, clinic: Clinic
) -> tuple[dict[str, bool], int | None]:
    """Also returns how many people can be told of an alert, if that is known."""
    checks = host_checks(worker, notifier, clinic) | {"clock": clinic.clock.is_trusted}
    try:
        with clinic.database.reading() as db:
            devices.check_readable(db)
            staff = Staff.load(db, clinic.clock.now_s())
    except DatabaseError:
        return checks | {"database": False}, None
    checks["notifications"] &= not staff.failing
    return checks, len(staff.reachable)


class _StateCollector(Collector):
    def __init__(
        self, worker: Worker, notifier: Notifier, clinic: Clinic, with_fleet_metrics: bool
    ) -> None:
        self._worker, self._notifier, self._clinic = worker, notifier, clinic
        self._counts_fleet = with_fleet_metrics

    def collect(self) -> Iterator[GaugeMetricFamily]:
        checks, _ = _health_checks(self._worker, self._notifier, self._clinic)
        yield _labelled_gauge("up", "Whether each part works", "part", checks)
        if self._counts_fleet:
            # Absent, and not zero, when they cannot be counted.
            with suppress(DatabaseError), self._clinic.database.reading() as db:
                yield from [*_fleet_metrics(db), *_staff_metrics(db, self._clinic.clock.now_s())]


def _fleet_metrics(db: sa.Connection) -> Iterator[GaugeMetricFamily]:
    yield _labelled_gauge("devices", "Devices", "state", devices.count_by_state(db, time.time()))
    rollout = latest_rollout(db)
    is_halted = rollout is not None and rollout.state == "halted"
    for name, description, value in [
        ("open_alerts", "Alerts that are open", alerts.count_open(db)),
        ("set_aside", "Dead letters", dead_letters.count_all(db)),
        ("held_readings", "Readings that wait for a patient", count_waiting(db)[0]),
        ("rollout_halted", "The last rollout has halted", int(is_halted)),
        # On SQLite there is one worker, and it takes no lease.
        ("workers", "Workers that are alive", len(leases.live_workers(db)) or 1),
    ]:
        yield GaugeMetricFamily(f"lungwatch_{name}", description, value)


def _staff_metrics(db: sa.Connection, now_s: float) -> Iterator[GaugeMetricFamily]:
    staff = Staff.load(db, now_s)
    waits = (each.wait_at(now_s) for each in alerts.urgent_or_given(db, now_s))
    waited_s = [elapsed_s(x.since_s, now_s) for x in waits if x and x.level == "urgent"]
    for name, description, value in [
        ("people_to_tell", "Users with an address that works", len(staff.reachable)),
        ("failing_addresses", "Addresses whose last message failed", len(staff.failing)),
        ("urgent_waiting", "Urgent alerts that nobody has acknowledged", len(waited_s)),
        ("urgent_wait_seconds", "The longest of their waits", max(waited_s, default=0)),
    ]:
        yield GaugeMetricFamily(f"lungwatch_{name}", description, value)


def _labelled_gauge(
    name: str, description: str, label: str, values: Mapping[str, float]
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"lungwatch_{name}", description, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
