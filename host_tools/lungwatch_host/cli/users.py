"""`lungwatch users`: who may log in to the dashboard."""

import time
from typing import Annotated

import typer

from lungwatch.errors import InputError
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, open_clinic
from lungwatch_host.presentation.columns import print_columns

users_app = typer.Typer(help="Who may log in. The dashboard does this too.", no_args_is_help=True)
_Name = Annotated[str, typer.Argument(help="Letters, digits, - and _.")]


@users_app.command("list")
def list_users(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """List the users."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.db.users import all_users

        users = all_users(db)
    rows = [[user.name, user.role, "disabled" if user.is_disabled else ""] for user in users]
    print_columns(["Name", "Role", ""], rows)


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
    """Give a user a new password, and let them in again if they were shut out."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.clinic.accounts import reset_password

        password = reset_password(db, name)
    print(f"Password, shown only now: {password}")


@users_app.command()
def link(
    name: _Name,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The dashboard's.")] = 8000,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Print a link that logs a user in once, within an hour."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.clinic.logins import start_session
        from lungwatch_host.db.users import user_of

        user = user_of(db, name)
        if user.is_disabled:
            raise InputError(f"{user.name} is disabled; `lungwatch users reset` lets them in again")
        secret = start_session(db, "link", user.name, time.time())
    address = clinic.config.dashboard_url or f"http://127.0.0.1:{port}"
    print(f"{address.rstrip('/')}/login/{secret}")
