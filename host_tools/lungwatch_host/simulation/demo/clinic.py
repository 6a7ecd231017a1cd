"""The simulated clinic: its history, devices that keep in touch, and a real one that measures."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from threading import Event

from lungwatch.errors import InputError
from lungwatch_host.clinic import triage
from lungwatch_host.db import devices
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.simulation.demo import history, recordings
from lungwatch_host.simulation.demo.devices import DemoDevice
from lungwatch_host.simulation.demo.stories import STORIES, Story
from lungwatch_host.simulation.files import write_sound
from lungwatch_host.simulation.fleet.device import SimulatedDevice
from lungwatch_host.synthetic_chest import simulate
from lungwatch_host.worker.polled_link import ready_among

_MEASURES_EVERY_S, _IN_STOCK, _SETTLES_WITHIN_S = 45, 2, 60


def write_history(clinic: Clinic, stop: Event, stories: Sequence[Story] = STORIES) -> None:
    """Before the host starts, which would take a half-written history for a silent patient."""
    now_s = time.time()
    for number, story in enumerate(stories, 1):
        if stop.is_set():
            return
        assignment = history.admit(clinic.database, number, story, now_s)
        history.live_through(clinic.database, number, story, assignment, now_s)
    with clinic.database.writing() as db:
        triage.raise_due_alerts(db, time.time())


def run_clinic(
    clinic: Clinic,
    folder: Path,
    stop: Event,
    when_ready: Callable[[], None],
    stories: Sequence[Story] = STORIES,
) -> None:
    """Until stopped."""
    if stop.is_set():
        return
    database, stock = clinic.database, [f"stock-{number}" for number in range(1, _IN_STOCK + 1)]
    online = [f"demo-{n}" for n, story in enumerate(stories, 1) if n > 1 and not story.is_offline]
    in_touch = stock + online
    with database.writing() as db:
        for device_id in stock:
            devices.register(db, device_id)
        found = devices.find_devices(db, in_touch)
    with ExitStack() as running:
        real = running.enter_context(DemoDevice(clinic, folder, "demo-1"))
        others = [
            running.enter_context(SimulatedDevice(x.id, x.orders, clinic.trust.root, clinic.broker))
            for x in found
        ]

        def keep_in_touch(seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
            end_s = time.monotonic() + seconds
            while not (stop.is_set() or until()) and time.monotonic() < end_s:
                for each in others:
                    each.turn(0)
                    each.listen()
                ready_among([each.link for each in others], 0.2)
            return not stop.is_set()

        def is_settled() -> bool:
            real.check_is_running()
            with database.reading() as db:
                heard = devices.find_devices(db, ["demo-1", *in_touch])
            return all(x.status and not (x.assignment and x.assignment.is_behind) for x in heard)

        if not keep_in_touch(_SETTLES_WITHIN_S, is_settled):
            return
        if not is_settled():
            raise InputError("the demo's devices did not reach its clinic")
        when_ready()
        for seed in count(100):
            chest = recordings.chest_of(1, stories[0].illness, stories[0].severity(0), seed)
            real.play(
                [write_sound(folder / "now.wav", simulate(chest, recordings.DURATION_S, seed))]
            )
            if not keep_in_touch(_MEASURES_EVERY_S):
                return
            real.check_is_running()
