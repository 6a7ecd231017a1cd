"""Starting the parts, playing the recordings through them, and stopping them in order."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from threading import Event

from lungwatch.errors import InputError
from lungwatch_host.admin.creation import create_clinic
from lungwatch_host.clinic import logins
from lungwatch_host.clinic.notifications import settings
from lungwatch_host.db.devices import add_device
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.simulation.demo.broker import embedded_broker
from lungwatch_host.simulation.demo.cases import Case
from lungwatch_host.simulation.demo.devices import ReplayDevice
from lungwatch_host.simulation.demo.history import AUTHOR
from lungwatch_host.web.app import create_app
from lungwatch_host.web.server import serving
from lungwatch_host.worker.loop import Worker
from lungwatch_host.worker.monitoring import host_checks
from lungwatch_host.worker.notifier import Notifier
from lungwatch_host.worker.webhook import delivering_events

_LONGEST_STEP_S = 300


@contextmanager
def running_host(
    folder: Path, port: int, stop: Event, prepare: Callable[[Clinic, Event], None] | None = None
) -> Iterator[tuple[Clinic, str]]:
    """Yields the clinic, and a link that logs in to its dashboard once."""
    with ExitStack() as parts:
        create_clinic(
            folder / "clinic", parts.enter_context(embedded_broker()), administrator=AUTHOR
        )
        clinic = parts.enter_context(Clinic(folder / "clinic"))
        if prepare:
            prepare(clinic, stop)
        worker = parts.enter_context(_in_background(Worker(clinic), stop))
        parts.enter_context(delivering_events(clinic.database, clinic.clock))
        _put_on_duty(clinic)
        notifier = Notifier(clinic, send=lambda *_: None)  # messages are only listed
        parts.enter_context(notifier.running())
        checks = partial(host_checks, worker, notifier, clinic)
        app = create_app(clinic, lambda: worker.link.is_up, None, checks, is_demo=True)
        address = parts.enter_context(serving(app, port))
        with clinic.database.writing() as db:
            secret = logins.start_session(db, "link", AUTHOR, time.time())
        yield clinic, f"{address}login/{secret}"


@contextmanager
def playing(
    clinic: Clinic, folder: Path, cases: Sequence[Case], stop: Event
) -> Iterator[list[ReplayDevice]]:
    """Yields the devices, once every reading is stored."""
    with ExitStack() as parts:
        devices = []
        for number, case in enumerate(cases, 1):
            with clinic.database.writing() as db:
                add_device(db, f"demo-{number}", case.patient_name, time.time())
            devices.append(parts.enter_context(ReplayDevice(clinic, folder, f"demo-{number}")))
        pairs = list(zip(devices, cases, strict=True))
        for device, case in pairs:
            device.play(case.before)
        _wait_for(devices, stop)
        for device, case in pairs:
            if case.baseline:
                device.send(case.baseline)
        _wait_for(devices, stop)
        for device, case in pairs:
            device.play(case.after)
        _wait_for(devices, stop)
        yield devices


def _put_on_duty(clinic: Clinic) -> None:
    """No name that ends in .invalid can exist."""
    with clinic.database.writing() as db:
        settings.set_mail_server(db, "mail.invalid", None, "tls", "lungwatch@demo.invalid", "", "")
        settings.add_address(db, AUTHOR, "nurse@demo.invalid", True, time.time())
        settings.add_shift(db, AUTHOR, ["Mon-Sun"], "00:00", "24:00")


@contextmanager
def _in_background(worker: Worker, stop: Event) -> Iterator[Worker]:
    """The worker has a stop of its own, so that it outlasts the devices."""
    halt = Event()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(worker.run, halt)
        running.add_done_callback(lambda _: stop.set())
        try:
            yield worker
        finally:
            halt.set()
            running.result()


def _wait_for(devices: Sequence[ReplayDevice], stop: Event) -> None:
    before, since_s = 0, time.monotonic()
    while left := sum(device.steps_left() for device in devices):
        if stop.wait(0.1):
            raise InputError("the demo was stopped before every reading had arrived")
        if left != before:
            before, since_s = left, time.monotonic()
        if time.monotonic() - since_s > _LONGEST_STEP_S:
            raise InputError(f"the demo's device sent nothing new for {_LONGEST_STEP_S} s")
