"""The simulated clinic: its history, devices that send only statuses, and a real one."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from threading import Event

from lungwatch.errors import InputError
from lungwatch_host.clinic import baseline_review
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.db import baseline_flags, devices, patients
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.simulation.demo import history
from lungwatch_host.simulation.demo.devices import LiveDevice
from lungwatch_host.simulation.demo.scenarios import SCENARIOS, Scenario
from lungwatch_host.simulation.fleet.device import SimulatedDevice
from lungwatch_host.worker.polled_link import ready_among

_CHEST_EVERY_S, _IN_STOCK, _SETTLES_WITHIN_S = 1, 2, 60


def write_history(clinic: Clinic, stop: Event, scenarios: Sequence[Scenario] = SCENARIOS) -> None:
    """Before the host starts, which would take a half-written history for a silent patient."""
    now_s = time.time()
    for number, scenario in enumerate(scenarios, 1):
        if stop.is_set():
            return
        assignment = history.add_patient(clinic.database, number, scenario, now_s)
        history.add_readings(clinic.database, number, scenario, assignment, now_s)
    with clinic.database.writing() as db:
        triage.raise_due_alerts(db, time.time())
        ids = [each.id for each in patients.find_patients(db)]
        baseline_flags.set_flags(db, baseline_review.flags_for(db, ids, time.time()))


def run_clinic(
    clinic: Clinic,
    folder: Path,
    stop: Event,
    when_ready: Callable[[str], None],
    scenarios: Sequence[Scenario] = SCENARIOS,
) -> None:
    """Runs the devices until stopped.

    Once all are up to date, `when_ready` is given the link to the first patient's page.
    """
    if stop.is_set():
        return
    database = clinic.database
    stock = [f"stock-{number}" for number in range(1, _IN_STOCK + 1)]
    simulated_ids = list(stock)
    for number, scenario in enumerate(scenarios[1:], 2):
        if not scenario.is_offline:
            simulated_ids.append(f"demo-{number}")
    with database.writing() as db:
        for device_id in stock:
            devices.register(db, device_id)
        found = devices.find_devices(db, simulated_ids)
    with ExitStack() as running:
        real = running.enter_context(LiveDevice(clinic, folder, 1, scenarios[0]))
        others = []
        for device in found:
            simulated = SimulatedDevice(device.id, device.orders, clinic.trust.root, clinic.broker)
            others.append(running.enter_context(simulated))

        def run_devices(seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
            end_s = time.monotonic() + seconds
            while not (stop.is_set() or until()) and time.monotonic() < end_s:
                for each in others:
                    each.step(0)
                    each.listen()
                ready_among([each.link for each in others], 0.2)
            return not stop.is_set()

        def is_settled() -> bool:
            real.check_is_running()
            with database.reading() as db:
                heard = devices.find_devices(db, ["demo-1", *simulated_ids])
            if any(device.status is None for device in heard) or not real.page_link():
                return False
            return not any(device.assignment.is_behind for device in heard if device.assignment)

        if not run_devices(_SETTLES_WITHIN_S, is_settled):
            return
        if not (is_settled() and (link := real.page_link())):
            raise InputError("the demo's devices did not reach its clinic")
        when_ready(link)
        while run_devices(_CHEST_EVERY_S):
            real.check_is_running()
            real.update_chest()
