"""The commands that set up and run a clinic."""

import time
from pathlib import Path
from typing import Annotated

import typer

from lungwatch import Baseline
from lungwatch._command_line import log_to_stderr, stop_on_signals
from lungwatch._errors import printable
from lungwatch_host._cli.extras import needing_extra

clinic_app = typer.Typer(help="Set up a clinic.", no_args_is_help=True)
devices_app = typer.Typer(help="Give devices to patients.", no_args_is_help=True)
baseline_app = typer.Typer(help="Send baselines to devices.", no_args_is_help=True)

PortOption = Annotated[
    int, typer.Option(min=0, max=65535, help="The dashboard's port; 0 takes a free one.")
]
_FolderOption = Annotated[Path, typer.Option("--clinic", help="The clinic's folder.")]
_DEFAULT_FOLDER = Path("clinic")


@clinic_app.command()
def init(
    folder: _FolderOption = _DEFAULT_FOLDER,
    broker_port: Annotated[
        int, typer.Option(min=1, max=65535, help="Of the MQTT broker on this machine.")
    ] = 1883,
) -> None:
    """Make a clinic's configuration, signing keys and database."""
    with needing_extra("host"):
        from lungwatch_host._clinic.folder import ROOT_KEY, create_clinic

    create_clinic(folder, broker_port)
    print(f"Made a clinic in {printable(folder)}")
    print(f"Move {printable(folder / ROOT_KEY)} to offline storage: the clinic runs without it.")


@devices_app.command()
def add(
    device_id: Annotated[str, typer.Argument(help="Letters, digits, - and _.")],
    patient: Annotated[str, typer.Option(help="The new patient's name. It stays at the clinic.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", help="Where to save the device's configuration.")
    ] = Path("device.toml"),
    folder: _FolderOption = _DEFAULT_FOLDER,
) -> None:
    """Register a device for a new patient, and write its configuration."""
    with needing_extra("host"):
        from lungwatch_host._clinic.folder import Clinic
        from lungwatch_host._clinic.provisioning import inbox_name, provision

    with Clinic(folder) as clinic:
        provision(clinic, device_id, patient, out)
    print(f"Added {device_id}. Its configuration is {printable(out)}")
    print(f"It measures each recording put in {inbox_name(device_id)}, beside that file.")


@baseline_app.command()
def send(
    file: Annotated[Path, typer.Argument(help="A baseline made by `lungwatch enrol`.")],
    device: Annotated[str, typer.Option(help="The id of the patient's device.")],
    folder: _FolderOption = _DEFAULT_FOLDER,
) -> None:
    """Queue a baseline for a device. `lungwatch serve` signs and delivers it."""
    with needing_extra("host"):
        from lungwatch_host._clinic.folder import Clinic
        from lungwatch_host._store.fleet import add_baseline, assignment_of

    baseline = Baseline.load(file)
    with Clinic(folder) as clinic, clinic.database.writing() as db:
        version = add_baseline(db, device, baseline._content, time.time())
        name = printable(assignment_of(db, device).patient_name)
    print(f"Queued baseline {version} for {device} ({name}). The dashboard shows when it runs.")


def serve(folder: _FolderOption = _DEFAULT_FOLDER, port: PortOption = 8000) -> None:
    """Take in readings, deliver baselines and show the dashboard, until stopped."""
    stop = stop_on_signals()
    with needing_extra("host"):
        from lungwatch_host._clinic.folder import Clinic
        from lungwatch_host._dashboard.app import create_app
        from lungwatch_host._dashboard.server import serving
        from lungwatch_host._hub import Hub

    log_to_stderr()
    with Clinic(folder) as clinic:
        hub = Hub(clinic)
        with serving(create_app(clinic.database, lambda: hub.link.is_up), port) as address:
            print(f"Dashboard: {address}", flush=True)
            hub.run(stop)
