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

from lungwatch_host.db import alerts, dead_letters, devices, leases
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.db.held_readings import count_waiting
from lungwatch_host.db.rollouts import latest_rollout
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.worker.loop import Worker

_STALLED_AFTER_S = 30
_MIN_FREE_BYTES = 1 << 20


def monitoring_routes(worker: Worker, clinic: Clinic, with_fleet_metrics: bool = True) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    worker.metrics.registry.register(_StateCollector(worker, clinic, with_fleet_metrics))

    @routes.get("/health")
    def health() -> Response:
        checks = _health_checks(worker, clinic)
        is_healthy = all(checks.values())
        body = {"status": "ok" if is_healthy else "failing", **checks}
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


def _has_disk_space(clinic: Clinic) -> bool:
    try:
        return shutil.disk_usage(clinic.folder).free >= _MIN_FREE_BYTES
    except OSError:
        return False


def _health_checks(worker: Worker, clinic: Clinic) -> dict[str, bool]:
    checks = worker_checks(worker, clinic)
    try:
        with clinic.database.reading() as db:
            devices.check_readable(db)
    except DatabaseError:
        checks["database"] = False
    return checks | {"clock": clinic.clock.is_trusted}


class _StateCollector(Collector):
    def __init__(self, worker: Worker, clinic: Clinic, with_fleet_metrics: bool) -> None:
        self._worker, self._clinic, self._counts_fleet = worker, clinic, with_fleet_metrics

    def collect(self) -> Iterator[GaugeMetricFamily]:
        checks = _health_checks(self._worker, self._clinic)
        yield _labelled_gauge("up", "Whether each part works", "part", checks)
        if self._counts_fleet:
            # Absent, and not zero, when they cannot be counted.
            with suppress(DatabaseError), self._clinic.database.reading() as db:
                yield from list(_fleet_metrics(db))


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


def _labelled_gauge(
    name: str, description: str, label: str, values: Mapping[str, float]
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"lungwatch_{name}", description, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
