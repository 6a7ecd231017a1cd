"""`lungwatch users`: who may log in to the dashboard."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.command_line import print_error
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, open_clinic
from lungwatch_host.presentation.columns import print_columns

if TYPE_CHECKING:
    from sqlalchemy import Connection

users_app = typer.Typer(help="Who may log in. The dashboard does this too.", no_args_is_help=True)
_Name = Annotated[str, typer.Argument(help="Such as j.smith, or an e-mail address.")]


@users_app.command("list")
def list_users(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """List the users."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.db.users import all_users

        users = all_users(db)
    rows = [
        [
            x.name,
            x.role,
            "yes" if x.has_second_factor else "no",
            "disabled" if x.is_disabled else "",
        ]
        for x in users
    ]
    print_columns(["Name", "Role", "Second factor", ""], rows)


@users_app.command()
def add(
    name: _Name,
    role: Annotated[str, typer.Option(metavar="clinician|administrator")] = "clinician",
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Add a user, with a password that they must change."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.clinic.accounts import add_user

        password = add_user(db, name, role)
    print(f"Password, shown only now: {password}")


@users_app.command()
def reset(name: _Name, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Give a user a new password, and lift a lock-out. It ends their logins and API tokens."""
    with _changing_access(folder, name) as db:
        from lungwatch_host.clinic.accounts import reset_password

        password = reset_password(db, name)
    print(f"Password, shown only now: {password}")


@users_app.command()
def reset_second_factor(name: _Name, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Remove the second factor of a user who lost it. It ends their logins and API tokens."""
    with _changing_access(folder, name) as db:
        from lungwatch_host.clinic import accounts

        accounts.reset_second_factor(db, name)
    print("They now log in with their password, and can set up a new second factor.")


@users_app.command()
def disable(name: _Name, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Shut a user out, and end their logins and API tokens."""
    with _changing_access(folder, name) as db:
        from lungwatch_host.clinic import accounts

        accounts.disable(db, name)
    print("They are shut out.")


@users_app.command()
def enable(name: _Name, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Let a disabled user in again, with a new password."""
    with _changing_access(folder, name) as db:
        from lungwatch_host.clinic import accounts

        password = accounts.enable(db, name)
    print(f"Password, shown only now: {password}")


@users_app.command()
def link(
    name: _Name,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The dashboard's.")] = 8000,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Print a link that logs a user in once, within an hour, and lets them set a new password."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.clinic.accounts import make_link

        secret = make_link(db, name, "/account", time.time())
    address = clinic.config.dashboard_url or f"http://127.0.0.1:{port}"
    print(f"{address.rstrip('/')}/login/{secret}")


@contextmanager
def _changing_access(folder: Path, name: str) -> Iterator["Connection"]:
    """It names the user's tokens, which end, since a program may need one."""
    with open_clinic(folder) as clinic:
        from lungwatch_host.clinic.accounts import describe_tokens
        from lungwatch_host.folder.ledger import write_ledger

        with clinic.database.writing() as db:
            tokens = describe_tokens(db, name)
            yield db
        write_ledger(clinic)
    if tokens:
        print_error(f"These API tokens have ended: {tokens}")
