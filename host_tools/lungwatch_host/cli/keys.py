"""lungwatch keys"""

from pathlib import Path
from typing import Annotated

import typer

from lungwatch.errors import printable
from lungwatch_host.cli.opening import DEFAULT_FOLDER, FolderOption, open_clinic

keys_app = typer.Typer(help="The keys that sign updates.", no_args_is_help=True)


@keys_app.command()
def rotate(
    root_key: Annotated[
        Path | None,
        typer.Option(help="The offline root key.", show_default="root.key in the clinic's folder"),
    ] = None,
    new_root_key: Annotated[
        Path | None, typer.Option(help="Replace the root key too, and save the new one here.")
    ] = None,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Replace the key that signs updates. Devices refuse the old one once they have heard."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.db.assignments import mark_due
        from lungwatch_host.folder import signing_keys

        version = signing_keys.rotate(
            folder, root_key or folder / signing_keys.ROOT_KEY, new_root_key
        )
        mark_due(db)
    print(f"The keys are at version {version}. `lungwatch devices list` shows who is behind.")
    if new_root_key:
        print(f"Keep {printable(new_root_key)} offline. The old root key is of no more use.")
    print("Make a backup now: devices will refuse the keys in earlier ones.")
