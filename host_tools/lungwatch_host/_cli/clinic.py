"""lungwatch clinic"""

from pathlib import Path
from typing import Annotated

import typer

from lungwatch._errors import InputError, printable
from lungwatch._extras import needing_extra
from lungwatch._protocol.broker import is_loopback
from lungwatch_host._cli.opening import DEFAULT_FOLDER, FolderOption, opened
from lungwatch_host._dashboard.times import clock

clinic_app = typer.Typer(help="Set up, back up and restore a clinic.", no_args_is_help=True)

_Database = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        envvar="LUNGWATCH_NEW_DATABASE",
        help="An empty PostgreSQL database, in place of SQLite.",
    ),
]
_LOOPBACK = "127.0.0.1"


@clinic_app.command()
def init(
    folder: FolderOption = DEFAULT_FOLDER,
    host: Annotated[str, typer.Option(help="The name at which devices reach it.")] = _LOOPBACK,
    listen: Annotated[
        str | None,
        typer.Option(help="The broker's own address; 0.0.0.0 for all.", show_default=_LOOPBACK),
    ] = None,
    broker_port: Annotated[
        int | None, typer.Option(min=1, max=65535, show_default="8883, or 1883 with --plain")
    ] = None,
    plain: Annotated[
        bool, typer.Option("--plain", help="Use a broker of your own on loopback, with no TLS.")
    ] = False,
    database: _Database = None,
    admin: Annotated[str, typer.Option(help="The first administrator's name.")] = "admin",
    time_zone: Annotated[
        str | None, typer.Option(help="Such as Europe/Amsterdam.", show_default="this machine's")
    ] = None,
) -> None:
    """Make a clinic: its authority, signing keys, database, administrator and broker settings."""
    with needing_extra("host"):
        from lungwatch_host._clinic.creation import create_clinic
        from lungwatch_host._clinic.signing_keys import ROOT_KEY

    if plain and (listen or not is_loopback(host)):
        raise InputError("plain MQTT is allowed on loopback only; leave out --plain")
    if not plain and listen is None:
        listen = host if is_loopback(host) and host != "localhost" else _LOOPBACK
    port = broker_port or (1883 if plain else 8883)
    password = create_clinic(folder, port, host, listen, database, admin, time_zone)
    print(f"Made a clinic in {printable(folder)}. `lungwatch serve` runs it.")
    print(f"Administrator: {admin}\nPassword, shown only now: {password}")
    print(f"Move {printable(folder / ROOT_KEY)} to offline storage: the clinic runs without it.")
    if listen and is_loopback(listen):
        print("Other machines cannot reach it yet: see `host` and `listen` in clinic.toml.")


@clinic_app.command()
def backup(
    out: Annotated[Path, typer.Argument(help="A new ZIP file, or a folder for a dated one.")],
    keep: Annotated[
        int | None, typer.Option(min=1, help="In a folder, delete all but this many dated ones.")
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Save the database, keys and configuration in one file. The clinic may be running."""
    if keep and not out.is_dir():
        raise InputError(f"{printable(out)}: --keep needs a folder that exists")
    with opened(folder) as clinic:
        from lungwatch_host._clinic import backup

        file = backup.dated_file(out) if out.is_dir() else out
        rows = backup.back_up(clinic, file).rows
    print(f"{printable(file)}: {rows['patients']} patient(s), {rows['readings']} reading(s)")
    print("It holds their data and the clinic's keys, and is not encrypted.")
    if keep:
        backup.delete_all_but(out, keep, file)


@clinic_app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="Made by `clinic backup`.")],
    database: _Database = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace the data that the clinic holds.")
    ] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Bring back a backup, into a new folder or into the clinic that made it."""
    with needing_extra("host"):
        from lungwatch_host._clinic import restore

    restored = restore.restore(file, folder, database, replace)
    print(f"Restored {printable(folder)} as it was at {clock(restored.manifest.made_s)}.")
    if restored.earlier:
        print(f"What it held before is in {printable(restored.earlier)}. Delete that when done.")
    if not restored.knows_later_erasures:
        print("Do again any erasure, revocation or withdrawal of consent from after that time.")
    print("Users and passwords are as they were then. API tokens must be made again.")
    print("Devices will send their last 30 days of readings again.")


@clinic_app.command()
def reader(
    name: Annotated[str, typer.Argument(help="Letters, digits, - and _.")],
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="A new folder.", show_default="its name")
    ] = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="Shut it out.")] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Make a certificate with which another program can listen to readings."""
    with opened(folder) as clinic:
        from lungwatch_host._clinic import readers

        if revoke:
            readers.revoke_reader(clinic, name)
            print(f"Revoked the reader {name}.")
        else:
            readers.add_reader(clinic, name, out or Path(name))
            print(f"Saved ca.pem, cert.pem and key.pem in {printable(out or name)}")
            print("They are good for two years, and open every patient's readings.")


@clinic_app.command()
def rabbitmq(
    out: Annotated[Path, typer.Option("--out", "-o", help="A folder for the node's files.")],
    listen: Annotated[str, typer.Option(help="The node's own address.")] = _LOOPBACK,
    port: Annotated[int | None, typer.Option(min=1, max=65535, show_default="the broker's")] = None,
    path: Annotated[
        str | None, typer.Option(help="Where the node will find them.", show_default="--out")
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Write the configuration, users and certificates of a RabbitMQ node."""
    with opened(folder) as clinic:
        from lungwatch_host._broker.rabbitmq import write_rabbitmq_files

        place = path or str(out.resolve())
        write_rabbitmq_files(clinic, out, listen, port or clinic.broker.port, place)
    print(f"Wrote {printable(out)}. After adding or revoking a device, write it again and run:")
    print(f"  rabbitmqctl import_definitions {place}/definitions.json")
