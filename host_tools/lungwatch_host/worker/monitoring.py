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

from lungwatch_host.db import alerts, assignments, dead_letters, devices, leases
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.db.held_readings import count_waiting
from lungwatch_host.fleet import rollouts
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.worker.loop import Worker

_STALLED_AFTER_S = 30
_LEAST_FREE_BYTES = 1 << 20


def monitoring_routes(hub: Worker, clinic: Clinic, counts_fleet: bool = True) -> APIRouter:
    routes = APIRouter(include_in_schema=False)
    hub.meters.registry.register(_State(hub, clinic, counts_fleet))

    @routes.get("/health")
    def health() -> Response:
        checks = _checks(hub, clinic)
        is_well = all(checks.values())
        body = {"status": "ok" if is_well else "failing", **checks}
        return JSONResponse(body, 200 if is_well else 503)

    @routes.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(hub.meters.registry), media_type=CONTENT_TYPE_LATEST)

    return routes


def worker_checks(hub: Worker, clinic: Clinic) -> dict[str, bool]:
    """Whether each part that a reading needs works, as far as is known without the database."""
    return {
        "broker": hub.link.is_up,
        "database": not hub.meters.is_failing,
        "disk": clinic.database.is_shared or _has_room(clinic),
        "ingest": time.monotonic() - hub.meters.turned_s < _STALLED_AFTER_S,
    }


def _has_room(clinic: Clinic) -> bool:
    try:
        return shutil.disk_usage(clinic.folder).free >= _LEAST_FREE_BYTES
    except OSError:
        return False


def _checks(hub: Worker, clinic: Clinic) -> dict[str, bool]:
    answers = False
    with suppress(DatabaseError), clinic.database.reading() as db:
        assignments.has_device(db, "")
        answers = True
    checks = worker_checks(hub, clinic)
    return checks | {"database": answers and checks["database"], "clock": clinic.clock.is_trusted}


class _State(Collector):
    def __init__(self, hub: Worker, clinic: Clinic, counts_fleet: bool) -> None:
        self._hub, self._clinic, self._counts_fleet = hub, clinic, counts_fleet

    def collect(self) -> Iterator[GaugeMetricFamily]:
        checks = _checks(self._hub, self._clinic)
        yield _family("up", "Whether each part works", "part", checks)
        if self._counts_fleet:
            # Absent, and not zero, when they cannot be counted.
            with suppress(DatabaseError), self._clinic.database.reading() as db:
                yield from list(_fleet(db))


def _fleet(db: sa.Connection) -> Iterator[GaugeMetricFamily]:
    yield _family("devices", "Devices", "state", devices.count_by_state(db, time.time()))
    rollout = rollouts.latest(db)
    for name, words, value in [
        ("open_alerts", "Alerts that are open", alerts.count_open(db)),
        ("set_aside", "Messages that are set aside", dead_letters.count_all(db)),
        ("held_readings", "Readings that wait for a patient", count_waiting(db)[0]),
        ("rollout_halted", "The last rollout has halted", rollout and rollout.state == "halted"),
        ("workers", "Workers that are alive", len(leases.live_workers(db)) or 1),
    ]:
        yield GaugeMetricFamily(f"lungwatch_{name}", words, value or 0)


def _family(name: str, words: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"lungwatch_{name}", words, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
