"""lungwatch settings"""

import time
from typing import Annotated

import msgspec
import typer

from lungwatch.errors import InputError, printable
from lungwatch.files.settings import convert_settings
from lungwatch.protocol.orders import Adjustments
from lungwatch_host.cli.opening import DEFAULT_FOLDER, DeviceOption, FolderOption, open_clinic
from lungwatch_host.cli.patient_options import warn_if_unreachable
from lungwatch_host.presentation.times import clock

settings_app = typer.Typer(help="Change how a device measures, over the air.", no_args_is_help=True)


@settings_app.command()
def send(
    device_id: DeviceOption,
    when: Annotated[str | None, typer.Option(metavar="button|schedule|continuous")] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="HH:MM", help="A time of the schedule. Repeat it.")
    ] = None,
    seconds: Annotated[int | None, typer.Option(help="At each site.")] = None,
    paced_per_min: Annotated[int | None, typer.Option(help="0 for no paced part.")] = None,
    paced_seconds: Annotated[int | None, typer.Option()] = None,
    site: Annotated[list[str] | None, typer.Option(help="Repeat it for several.")] = None,
    sensor: Annotated[str | None, typer.Option(help="A name for a new stethoscope.")] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="Start from the settings that it was provisioned with.")
    ] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Queue settings for a device. What is not given stays as it is."""
    times = at or None
    if at and not when:
        when = "schedule"
    elif when and not at:
        times = []  # drops those of an earlier schedule
    options = {
        "when": when or None,
        "times": times,
        "seconds": seconds,
        "paced_per_min": paced_per_min,
        "paced_seconds": paced_seconds,
        "sites": site or None,
        "sensor": sensor,
    }
    given = {key: value for key, value in options.items() if value is not None}
    if not (given or reset):
        raise InputError("give a setting to change, or --reset")
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.db import assignments, devices
        from lungwatch_host.fleet.settings import queue_settings

        assignment = assignments.assignment_of(db, device_id)
        before = Adjustments() if reset else devices.device_of(db, device_id).wanted_settings
        table = msgspec.to_builtins(before) | given
        adjustments = convert_settings(table, Adjustments)
        stored = queue_settings(db, assignment, adjustments, time.time())
    print(f"Queued for {device_id}: {_describe(stored)}")
    warn_if_unreachable(assignment)
    if site or sensor:
        print("A new site or sensor has no change score until it has a baseline of its own.")


@settings_app.command()
def show(device_id: DeviceOption, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """List the settings sent to a device, and say which it runs."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.db import assignments, settings

        assignment = assignments.assignment_of(db, device_id)
        history = settings.history_of(db, assignment.id)
    for each in history:
        print(f"{clock(each.created_s)}  {_describe(each.adjustments)}")
    if assignment.obstacle:
        print(f"Running: not known, since {assignment.obstacle}")
        return
    if not (assignment.status and assignment.is_on_device):
        print("Running: not reported")
        return
    print(f"Running: {printable(assignment.status.settings_version or 'as provisioned')}")
    if refusal := assignment.status.holds("settings").refusal:
        print(f"It refused some: {printable(refusal)}")


@settings_app.command()
def rollback(device_id: DeviceOption, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Queue the settings that a device had before the last change."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.db import assignments
        from lungwatch_host.fleet.settings import roll_back_settings

        assignment = assignments.assignment_of(db, device_id)
        stored = roll_back_settings(db, assignment, time.time())
    print(f"Queued for {device_id}: {_describe(stored)}")
    warn_if_unreachable(assignment)


def _describe(adjustments: Adjustments) -> str:
    if adjustments.name is None:
        return "as provisioned"
    parts = (
        f"{key} {', '.join(value) if isinstance(value, tuple) else value}"
        for key, value in msgspec.structs.asdict(adjustments).items()
        if value not in (None, ())
    )
    return printable(f"{adjustments.name} ({'; '.join(parts)})")
