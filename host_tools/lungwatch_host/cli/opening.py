"""The --clinic option, and opening that clinic."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.command_line import print_error
from lungwatch.errors import InputError
from lungwatch.extras import needing_extra

if TYPE_CHECKING:
    from lungwatch_host.folder.clinic import Clinic

DEFAULT_FOLDER = Path("clinic")
_UNAUDITED = ("serve", "worker", "simulate")
_command: ContextVar[typer.Context | None] = ContextVar("command", default=None)


def _note_command(context: typer.Context, folder: Path) -> Path:
    _command.set(context)
    return folder


FolderOption = Annotated[
    Path, typer.Option("--clinic", help="The clinic's folder.", callback=_note_command)
]
DeviceOption = Annotated[str, typer.Option("--device", help="The id of the patient's device.")]
YesOption = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]


@contextmanager
def open_clinic(folder: Path) -> Iterator["Clinic"]:
    """Opens the clinic, and audits the command. Import what needs the `host` extra inside it."""
    with needing_extra("host"):
        from lungwatch_host.clinic.erasure import finish_erasures
        from lungwatch_host.db.audit import acting_as
        from lungwatch_host.folder.clinic import Clinic

        with Clinic(folder) as clinic:
            if context := _command.get():
                # To the end of the command, which prints after it has closed the clinic.
                context.with_resource(in_time_zone(clinic.config.time_zone))
            finish_erasures(clinic)
            if context is None or context.info_name in _UNAUDITED:
                yield clinic
                return
            with acting_as(_terminal_user()):
                yield clinic
                _audit(clinic, context)


def _terminal_user() -> str:
    return f"{os.environ.get('SUDO_USER') or os.environ.get('USER') or os.getuid()} (terminal)"


def _audit(clinic: "Clinic", context: typer.Context) -> None:
    """Records the command and whom it was about, but no other argument, as it may be a name."""
    from lungwatch_host.db import assignments, audit
    from lungwatch_host.db.database import DatabaseError

    command = context.command_path.partition(" ")[2]
    device = context.params.get("device_id") or context.params.get("device")
    subject = context.params.get("patient_id")
    try:
        with clinic.database.ingesting() as db:
            if isinstance(device, str):
                command += f" {device}"
                history = assignments.find_assignments(db, device_id=device)
                if history and not subject:
                    subject = history[-1].patient_id
            audit.record_action(db, f"ran `{command}`", subject)
    except DatabaseError as error:
        print_error(
            f"Warning: this is done, but the command itself is not in the audit trail: {error}"
        )


def ask_first(question: str, yes: bool) -> None:
    try:
        is_agreed = yes or typer.confirm(question)
    except typer.Abort:
        is_agreed = False
    if not is_agreed:
        raise InputError("nothing was changed; --yes goes ahead without asking")


@contextmanager
def in_time_zone(name: str | None) -> Iterator[None]:
    """Makes it the whole process's time zone, so that times, days and birthdays agree."""
    before = os.environ.get("TZ")
    _set_time_zone(name or before)
    try:
        yield
    finally:
        _set_time_zone(before)


def _set_time_zone(name: str | None) -> None:
    if name is None:
        os.environ.pop("TZ", None)
    else:
        os.environ["TZ"] = name
    time.tzset()
