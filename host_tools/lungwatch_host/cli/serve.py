"""lungwatch serve, and lungwatch worker"""

import gc
import sys
from contextlib import ExitStack
from functools import partial
from threading import Event
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.command_line import log_to_stderr, print_error, stop_on_signals
from lungwatch.files.folder_lock import lock_folder
from lungwatch.limits import MAX_WORKERS
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, open_clinic

if TYPE_CHECKING:
    from lungwatch_host.worker.loop import Worker

PortOption = Annotated[
    int, typer.Option(min=0, max=65535, help="The dashboard's port; 0 takes a free one.")
]
_WORKER_BASE_PORT = 9700
_OBJECTS_BETWEEN_COLLECTIONS = 30_000
_SWITCH_EVERY_S = 0.0005


def serve(
    folder: FolderOption = DEFAULT_FOLDER,
    port: PortOption = 8000,
    no_broker: Annotated[
        bool, typer.Option("--no-broker", help="Something else runs the clinic's Mosquitto.")
    ] = False,
) -> None:
    """Run the broker, take in readings, deliver updates and show the dashboard, until stopped."""
    stop = stop_on_signals()
    with open_clinic(folder) as clinic, ExitStack() as stack:
        from lungwatch_host.admin.backup_keys import NO_RECOVERY_KEY, has_recovery_key
        from lungwatch_host.clinic.erasure import finishing_erasures
        from lungwatch_host.fleet.broker.supervisor import running_mosquitto
        from lungwatch_host.web.app import create_app
        from lungwatch_host.web.server import serving
        from lungwatch_host.worker.heartbeat import beating
        from lungwatch_host.worker.loop import Worker
        from lungwatch_host.worker.monitoring import host_checks, monitoring_routes, worker_checks
        from lungwatch_host.worker.notifier import Notifier
        from lungwatch_host.worker.webhook import delivering_events

        log_to_stderr()
        stack.enter_context(lock_folder(folder, "`lungwatch serve` is already running there"))
        this_worker = Worker(clinic)
        notifier = Notifier(clinic, lambda: all(worker_checks(this_worker, clinic).values()))
        checks = partial(host_checks, this_worker, notifier, clinic)
        routes = monitoring_routes(this_worker, notifier, clinic)
        app = create_app(clinic, lambda: this_worker.link.is_up, routes, checks)
        stack.enter_context(notifier.running())
        stack.enter_context(delivering_events(clinic.database, clinic.clock, folder))
        stack.enter_context(finishing_erasures(clinic))
        if not has_recovery_key(folder):
            print_error(f"Warning: {NO_RECOVERY_KEY}")
        address = stack.enter_context(serving(app, port))
        if clinic.config.mosquitto and not no_broker:
            stack.enter_context(running_mosquitto(clinic))
        stack.enter_context(beating(clinic, checks))
        print(f"Dashboard: {address}", flush=True)
        _run(this_worker, stop)


def worker(
    number: Annotated[
        int, typer.Argument(min=1, max=MAX_WORKERS - 1, help="A number that no other worker has.")
    ],
    folder: FolderOption = DEFAULT_FOLDER,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="Of /health and /metrics.", show_default="9700 + its number"
        ),
    ] = None,
) -> None:
    """Take a share of the devices beside `serve`, on PostgreSQL, until stopped."""
    stop = stop_on_signals()
    with open_clinic(folder) as clinic:
        from fastapi import FastAPI

        from lungwatch_host.web.server import serving
        from lungwatch_host.worker.loop import Worker
        from lungwatch_host.worker.monitoring import monitoring_routes
        from lungwatch_host.worker.notifier import Notifier

        log_to_stderr()
        this_worker, notifier = Worker(clinic, number), Notifier(clinic)
        app = FastAPI(openapi_url=None)
        app.include_router(
            monitoring_routes(this_worker, notifier, clinic, with_fleet_metrics=False)
        )
        port = _WORKER_BASE_PORT + number if port is None else port
        with serving(app, port) as address, notifier.running():
            print(f"Metrics: {address}metrics", flush=True)
            _run(this_worker, stop)


def _run(this_worker: "Worker", stop: Event) -> None:
    # A batch is many short-lived objects, and at the usual pace collecting costs more than storing.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # The thread that feeds the database must not wait while the other decodes.
    sys.setswitchinterval(_SWITCH_EVERY_S)
    this_worker.run(stop)
