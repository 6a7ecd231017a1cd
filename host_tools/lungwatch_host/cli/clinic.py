"""lungwatch clinic"""

import os
import sys
from contextlib import suppress
from getpass import getpass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.command_line import print_error
from lungwatch.errors import InputError, printable
from lungwatch.extras import needing_extra
from lungwatch.files.text import decode_text
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.broker import is_loopback
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, open_clinic
from lungwatch_host.presentation.times import clock

if TYPE_CHECKING:
    from pyrage.x25519 import Identity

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
    """Make a clinic: its authority, keys, database, administrator and broker settings."""
    with needing_extra("host"):
        from lungwatch_host.admin.backup_keys import NO_RECOVERY_KEY, make_recovery_key
        from lungwatch_host.admin.creation import create_clinic
        from lungwatch_host.folder.signing_keys import ROOT_KEY

    if plain and (listen or not is_loopback(host)):
        raise InputError("plain MQTT is allowed on loopback only; leave out --plain")
    if not plain and listen is None:
        listen = host if is_loopback(host) and host != "localhost" else _LOOPBACK
    port = broker_port or (1883 if plain else 8883)
    password = create_clinic(folder, port, host, listen, database, admin, time_zone)
    print(f"Made a clinic in {printable(folder)}. `lungwatch serve` runs it.")
    print(f"Administrator: {admin}\nPassword, shown only now: {password}")
    if _is_output_discarded():
        print_error(f"Warning: {NO_RECOVERY_KEY}")
    else:
        make_recovery_key(folder, _show_recovery_key)
    print(f"Move {printable(folder / ROOT_KEY)} to offline storage: the clinic runs without it.")
    if listen and is_loopback(listen):
        print("Other machines cannot reach it yet: see `host` and `listen` in clinic.toml.")


@clinic_app.command("recovery-key")
def recovery_key(
    replace: Annotated[
        bool, typer.Option("--replace", help="Make a new one, in place of one lost or exposed.")
    ] = False,
    check: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Only test the key saved here; - asks for it."),
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Make the key to which backups are encrypted, and show it once."""
    if replace and check is not None:
        raise InputError("give --replace or --check, not both")
    with open_clinic(folder):
        from lungwatch_host.admin import backup_keys

        keys = backup_keys.read_keys(folder)
        if check is not None:
            if keys is None:
                raise InputError(backup_keys.NO_RECOVERY_KEY)
            public_keys = [str(each.to_public()) for each in _read_recovery_keys(check)]
            if keys.recovery_public_key not in public_keys:
                raise InputError(f"that is not the recovery key made at {clock(keys.made_s)}")
            print(f"That key opens every backup encrypted since {clock(keys.made_s)}.")
            return
        if keys and not replace:
            raise InputError(
                f"the recovery key was shown at {clock(keys.made_s)}, and is not kept here; "
                "--replace makes a new one"
            )
        if _is_output_discarded():
            raise InputError("nobody would see the key, since the output is thrown away")
        backup_keys.make_recovery_key(folder, _show_recovery_key)
    if keys:
        print("Earlier backups still open with the old key, and in this folder with none.")
    else:
        print("Dated backups now end in .zip.age: change any script that copies *.zip.")
        print("Earlier backups are not encrypted. Delete them once you have a new one.")
    print("Make a backup now.")


@clinic_app.command()
def backup(
    out: Annotated[Path, typer.Argument(help="A new file, or a folder for a dated one.")],
    keep: Annotated[
        int | None, typer.Option(min=1, help="In a folder, delete all but this many dated ones.")
    ] = None,
    no_encrypt: Annotated[
        bool, typer.Option("--no-encrypt", help="Write a plain ZIP file, which anyone can read.")
    ] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Save the database, keys and configuration in one file. The clinic may be running."""
    if keep and not out.is_dir():
        raise InputError(f"{printable(out)}: --keep needs a folder that exists")
    with open_clinic(folder) as clinic:
        from lungwatch_host.admin import backup
        from lungwatch_host.admin.backup_keys import NO_RECOVERY_KEY, read_keys

        keys = None if no_encrypt else read_keys(folder)
        file = backup.dated_file(out, keys is not None) if out.is_dir() else out
        rows = backup.back_up(clinic, file, may_encrypt=not no_encrypt).rows
    print(f"{printable(file)}: {rows['patients']} patient(s), {rows['readings']} reading(s)")
    if keys:
        print(f"It is encrypted to the recovery key made at {clock(keys.made_s)}.")
    elif no_encrypt:
        print("It holds their data and the clinic's keys, and is not encrypted.")
    else:
        print_error(f"Warning: {NO_RECOVERY_KEY}")
    later = backup.delete_all_but(out, keep, file) if keep else []
    if later:
        print_error(
            f"Warning: {len(later)} backup(s), from {later[0].name} on, are dated in the future. "
            "They were neither counted nor deleted. If the clock is right, delete them yourself."
        )


@clinic_app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="Made by `clinic backup`.")],
    database: _Database = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace the data that the clinic holds.")
    ] = False,
    key: Annotated[
        str | None,
        typer.Option(
            "--recovery-key",
            metavar="FILE",
            envvar="LUNGWATCH_RECOVERY_KEY",
            help="Where the recovery key is saved; - asks for it. The clinic's folder needs none.",
        ),
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Bring back a backup, into a new folder or into the clinic that made it."""
    with needing_extra("host"):
        from lungwatch_host.admin import restore
        from lungwatch_host.admin.backup_keys import NO_RECOVERY_KEY, has_recovery_key

    restored = restore.restore(file, folder, database, replace, lambda: _read_recovery_keys(key))
    with open_clinic(folder):  # which puts the command in the audit trail
        print(f"Restored {printable(folder)} as it was at {clock(restored.manifest.made_s)}.")
    if restored.previous_data:
        print(
            f"What it held before is in {printable(restored.previous_data)}. Delete that when done."
        )
    if not restored.has_ledger:
        print("Do again any erasure, revocation or withdrawal of consent from after that time.")
        print("Disable or demote again any user who has been since.")
        print("Change again any password, second factor or webhook that has been since.")
    elif not restored.knows_erased_patients:
        print("Erase again anyone who had no device at that time, and was erased after it.")
    print("Users added since are gone. Check who is on duty with `lungwatch duty show`.")
    print("API tokens and recovery codes must be made again.")
    print("Devices will send their last 30 days of readings again.")
    if not has_recovery_key(folder):
        print_error(f"Warning: {NO_RECOVERY_KEY}")
    elif not restored.has_ledger:
        print("Backups are encrypted to the recovery key of that time; replace it if it was since.")


def _show_recovery_key(key: str) -> None:
    print(f"The recovery key of the backups, which cannot be shown again:\n{key}")
    print("Keep it off this machine, and apart from the backups.")
    print("If this folder is lost, nothing else opens them.", flush=True)


def _is_output_discarded() -> bool:
    if sys.stdout is None:
        return True
    with suppress(OSError):
        return os.path.samestat(os.fstat(sys.stdout.fileno()), Path(os.devnull).stat())
    return False


def _read_recovery_keys(given: str | None) -> list["Identity"]:
    """`given` is a file, the key itself, or - for standard input."""
    from lungwatch_host.admin import backup_keys

    if given and given != "-":
        if backup_keys.is_key_text(given):
            return backup_keys.parse_recovery_keys(given)
        return backup_keys.read_recovery_keys(Path(given))
    if sys.stdin and sys.stdin.isatty():
        return backup_keys.parse_recovery_keys(getpass("Recovery key: "))
    if sys.stdin and given:
        return backup_keys.parse_recovery_keys(
            decode_text(sys.stdin.buffer.read(MAX_DOCUMENT_BYTES))
        )
    raise InputError(
        "it is encrypted, and this folder has no key to it; "
        "name the file that holds its recovery key with --recovery-key"
    )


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
    with open_clinic(folder) as clinic:
        from lungwatch_host.fleet import provisioning

        if revoke:
            provisioning.revoke_reader(clinic, name)
            print(f"Revoked the reader {name}.")
        else:
            provisioning.add_reader(clinic, name, out or Path(name))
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
    with open_clinic(folder) as clinic:
        from lungwatch_host.fleet.broker.rabbitmq import write_rabbitmq_files

        place = path or str(out.resolve())
        write_rabbitmq_files(clinic, out, listen, port or clinic.broker.port, place)
    print(f"Wrote {printable(out)}. After adding or revoking a device, write it again and run:")
    print(f"  rabbitmqctl import_definitions {place}/definitions.json")
