"""Many simulated devices in one process, each with its own connection and certificate."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from threading import Event

import sqlalchemy as sa
from msgspec.structs import replace

from lungwatch.errors import InputError
from lungwatch_host.db import assignments, devices, tables
from lungwatch_host.fleet.broker.open_files import allow_many_open_files
from lungwatch_host.fleet.provisioning import credentials
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.simulation.fleet.device import SimulatedDevice
from lungwatch_host.worker.polled_link import ready_among

_SIMULATED = "Simulated "
_SPARE_FILES = 50
_TURN_S = 0.1


@dataclass(frozen=True)
class Tally:
    confirmed: int
    repeats: int
    elapsed_s: float
    trouble: str | None


def simulated_devices(
    clinic: Clinic, count: int, among_real: bool = False
) -> list[SimulatedDevice]:
    """Those of an earlier run are used again."""
    broker = clinic.local_broker
    if not broker.is_on_loopback:
        raise InputError("simulated devices connect on loopback only, and this broker is elsewhere")
    if broker.tls and not clinic.issues_certificates:
        raise InputError("simulated devices need certificates, and this clinic issues none")
    if (allowed := allow_many_open_files()) < count + _SPARE_FILES:
        raise InputError(f"this shell allows {allowed} open files; raise `ulimit -n`")
    authority = clinic.authority() if broker.tls else None
    with clinic.database.writing() as db:
        return [
            SimulatedDevice(
                each.id,
                each.orders,
                clinic.trust.root,
                replace(broker, tls=credentials(authority, db, each.id) if authority else None),
            )
            for each in _registered(db, count, among_real)
        ]


def _registered(db: sa.Connection, count: int, among_real: bool) -> list[devices.Device]:
    is_real = ~tables.patients.c.name.startswith(_SIMULATED)
    if not among_real and db.scalar(sa.select(tables.patients.c.id).where(is_real).limit(1)):
        raise InputError("this clinic has patients who are not simulated; make another, or --force")
    numbers = {f"sim-{number:04}": number for number in range(1, count + 1)}
    for device_id, number in numbers.items():
        if not assignments.has_device(db, device_id):
            devices.add_device(db, device_id, f"{_SIMULATED}{number:04}", time.time())
    found = devices.find_devices(db, numbers)
    for each in found:
        name = each.assignment.patient_name if each.assignment else ""
        if each.revoked_s or not name.startswith(_SIMULATED):
            raise InputError(f"{each.id} is revoked, or has no simulated patient")
    return found


def run_fleet(
    simulated: Sequence[SimulatedDevice], count: int, every_s: float, patience_s: float, stop: Event
) -> Tally:
    """`count` readings from each."""
    by_link = {each.link: each for each in simulated}
    started_s = progress_s = turned_s = time.monotonic()
    confirmed, trouble = 0, None

    def listen(timeout_s: float) -> float:
        for link in ready_among(by_link, timeout_s):
            by_link[link].listen()
        return time.monotonic()

    with ExitStack() as running:
        for each in simulated:
            running.enter_context(each)
        while confirmed < count * len(simulated) and not trouble:
            listened_s = listen(_TURN_S)
            for place, each in enumerate(simulated):
                # A long round must not keep answers waiting, or devices would send again.
                if time.monotonic() - listened_s > _TURN_S:
                    listened_s = listen(0)
                # Spread out, as patients are.
                since_s = listened_s - started_s
                rounds = since_s / every_s - place / len(simulated) if every_s else count
                each.turn(min(int(rounds + 1), count))
            before, confirmed = confirmed, sum(len(each.confirmed) for each in simulated)
            turned_s = time.monotonic()
            if confirmed > before or not any(each.waiting for each in simulated):
                progress_s = turned_s
            if stop.is_set():
                trouble = "it was stopped before every reading was confirmed"
            elif turned_s - progress_s > patience_s:
                trouble = f"nothing was confirmed for {patience_s} s: {_likely_cause(simulated)}"
    repeats = sum(each.repeats for each in simulated)
    return Tally(confirmed, repeats, turned_s - started_s, trouble)


def _likely_cause(simulated: Sequence[SimulatedDevice]) -> str:
    down = next((each.link for each in simulated if not each.link.is_up), None)
    broker = f"no broker at {down.node} ({down.trouble}); " if down else ""
    return f"{broker}is `lungwatch serve` running?"
