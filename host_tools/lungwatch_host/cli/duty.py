"""`lungwatch duty`: who is told of urgent alerts, where and when."""

import getpass
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.errors import InputError
from lungwatch.limits import MAX_ADDRESS_CHARACTERS
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, open_clinic
from lungwatch_host.presentation import times
from lungwatch_host.presentation.columns import print_columns

if TYPE_CHECKING:
    import sqlalchemy as sa

duty_app = typer.Typer(
    help="Who is told of urgent alerts. The dashboard does this too.", no_args_is_help=True
)
_User = Annotated[str, typer.Argument(help="A user's name.")]
_Number = Annotated[int, typer.Argument(help="As `duty show` lists it.")]
_TEST_WAIT_S = 90


@duty_app.command()
def show(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Show who is on duty, the rota and the addresses."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.clinic.notifications.duty import Staff, describe_shift
        from lungwatch_host.db import addresses, clinic_settings

        staff, all_addresses = Staff.load(db, time.time()), addresses.all_addresses(db)
        server = clinic_settings.load(db, clinic_settings.MAIL_SERVER)
        beat = clinic_settings.load(db, clinic_settings.HEARTBEAT)
    waits, until_s = staff.duty.escalation, staff.taken_over_until_s
    until = f", until {times.clock(until_s)}" if until_s else ""
    print(f"On duty now: {_names(staff.on_duty)}{until}")
    print(f"Urgent alerts go to: {_names(staff.told_after(0))}, every {waits.repeat_min} minutes")
    for wait_min in (waits.second_after_min, waits.everyone_after_min):
        print(f"After {wait_min} minutes: {_names(staff.told_after(60 * wait_min))}")
    print(f"Digest: at {staff.duty.digest_at:%H:%M}")
    print(f"Mail server: {f'{server.host}, port {server.port}' if server else 'none'}")
    print(f"Heartbeat: {(beat.error or 'on') if beat else 'none'}")
    print(f"Links: {clinic.config.dashboard_url or 'none, until clinic.toml has dashboard_url'}\n")
    print_columns(["Shift", ""], list(enumerate(map(describe_shift, staff.duty.shifts), 1)))
    print()
    rows = [
        [x.number, x.user_name, x.label, "disabled" if x.is_disabled else x.error or ""]
        for x in all_addresses
    ]
    print_columns(["Address", "User", "Where", ""], rows)
    for warning in staff.warnings():
        print(f"Warning: {warning}")


@duty_app.command()
def mail_server(
    host: Annotated[str, typer.Argument(help="The SMTP server's name.")],
    sender: Annotated[str, typer.Option(help="The address that messages come from.")],
    security: Annotated[str, typer.Option(metavar="starttls|tls|none")] = "starttls",
    port: Annotated[int | None, typer.Option(show_default="587, 465 or 25")] = None,
    user: Annotated[str, typer.Option(help="To log in as. It asks for the password.")] = "",
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Set the server through which all e-mail goes."""
    password = _ask_secret("Password") if user else ""
    with _changing(folder) as db:
        from lungwatch_host.clinic.notifications.settings import set_mail_server

        set_mail_server(db, host, port, security, sender, user, password)


@duty_app.command()
def add_address(
    user: _User,
    address: Annotated[
        str | None,
        typer.Argument(help="An e-mail address or an Apprise URL. Without it, you are asked."),
    ] = None,
    no_digest: Annotated[bool, typer.Option("--no-digest", help="Leave the digest out.")] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Add a place at which a user is told. The running host sends a test to it."""
    target = address or _ask_secret("Address")
    with _changing(folder) as db:
        from lungwatch_host.clinic.notifications import settings

        label = settings.add_address(db, user, target, not no_digest, time.time())
    print(f"Added {label}")


@duty_app.command()
def remove_address(number: _Number, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Remove an address."""
    with _changing(folder) as db:
        from lungwatch_host.clinic.notifications import settings

        settings.remove_address(db, number)


@duty_app.command()
def add_shift(
    user: _User,
    days: Annotated[str, typer.Argument(help="On which it starts, such as Mon-Fri or Sat,Sun.")],
    start: Annotated[str, typer.Argument(help="By the clinic's clock, such as 17:00.")],
    end: Annotated[str, typer.Argument(help="If it is not later, it is on the next day.")],
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Add a shift to the weekly rota."""
    with _changing(folder) as db:
        from lungwatch_host.clinic.notifications import settings

        words = settings.add_shift(db, user, days.split(","), start, end)
    print(f"Added {words}")


@duty_app.command()
def remove_shift(number: _Number, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Remove a shift. Those after it move up by one."""
    with _changing(folder) as db:
        from lungwatch_host.clinic.notifications import settings

        settings.remove_shift(db, number)


@duty_app.command()
def take_over(
    user: _User,
    hours: Annotated[int, typer.Option(help="Then the rota holds again.")] = 8,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Put a user on duty now, in place of the rota."""
    with _changing(folder) as db:
        from lungwatch_host.clinic.notifications import settings

        words = settings.take_over(db, user, hours, time.time())
    print(words)


@duty_app.command()
def hand_back(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """End a takeover, so that the rota holds again."""
    with _changing(folder) as db:
        from lungwatch_host.clinic.notifications import settings

        settings.hand_back(db)


@duty_app.command()
def waits(
    second: Annotated[str | None, typer.Option(help="The second person; '' for none.")] = None,
    repeat: Annotated[int | None, typer.Option(help="Minutes between repeats.")] = None,
    second_after: Annotated[int | None, typer.Option(help="Minutes until they are told.")] = None,
    everyone_after: Annotated[int | None, typer.Option(help="Minutes until all are.")] = None,
    digest_at: Annotated[str | None, typer.Option(help="A time of day, such as 08:00.")] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Set the second person, the waits and the time of the digest. The rest stays as it is."""
    with _changing(folder) as db:
        from lungwatch_host.clinic.notifications.settings import parse_time, set_escalation
        from lungwatch_host.db.clinic_settings import duty_of

        duty = duty_of(db)
        old = duty.escalation
        new = replace(
            old,
            second=old.second if second is None else second or None,
            repeat_min=old.repeat_min if repeat is None else repeat,
            second_after_min=old.second_after_min if second_after is None else second_after,
            everyone_after_min=old.everyone_after_min if everyone_after is None else everyone_after,
        )
        set_escalation(db, new, duty.digest_at if digest_at is None else parse_time(digest_at))


@duty_app.command()
def heartbeat(
    url: Annotated[
        str | None, typer.Argument(help="The outside monitor's. Without it, you are asked.")
    ] = None,
    off: Annotated[bool, typer.Option("--off", help="Stop the heartbeat.")] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Call an outside monitor each minute, for as long as the host works."""
    wanted = None if off else url or _ask_secret("URL")
    with _changing(folder) as db:
        from lungwatch_host.clinic.notifications.settings import set_heartbeat

        set_heartbeat(db, wanted, time.time())


@duty_app.command("test")
def send_test(user: _User, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Send a test to each of a user's addresses, and say how it went."""
    with open_clinic(folder) as clinic:
        from lungwatch_host.clinic.notifications.settings import address_of, ask_for_test
        from lungwatch_host.worker.notifier import Notifier

        with clinic.database.writing() as db:
            theirs = ask_for_test(db, user, time.time())
        numbers, notifier = [each.number for each in theirs], Notifier(clinic)
        end_s = time.monotonic() + _TEST_WAIT_S
        # A running host may be the one to send it.
        while True:
            notifier.start_due(numbers)
            notifier.wait(_TEST_WAIT_S)
            with clinic.database.reading() as db:
                theirs = [address_of(db, number) for number in numbers]
            if time.monotonic() > end_s or not any(each.test_s for each in theirs):
                break
            time.sleep(0.2)
    for each in theirs:
        print(f"{each.label}: {each.error or ('not yet sent' if each.test_s else 'sent')}")
    if any(each.error or each.test_s for each in theirs):
        raise InputError("the test did not reach every address")


@contextmanager
def _changing(folder: Path) -> Iterator["sa.Connection"]:
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        yield db


def _ask_secret(name: str) -> str:
    """Unseen, or from a pipe, so that it stays out of the shell's history."""
    if sys.stdin.isatty():
        return getpass.getpass(f"{name}: ")
    return sys.stdin.readline(MAX_ADDRESS_CHARACTERS + 1).rstrip("\r\n")


def _names(user_names: set[str]) -> str:
    return ", ".join(sorted(user_names)) or "nobody"
