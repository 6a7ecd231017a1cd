"""lungwatch patients"""

import time
from pathlib import Path
from typing import Annotated

import typer

from lungwatch._errors import printable
from lungwatch_host._cli.columns import print_columns
from lungwatch_host._cli.opening import DEFAULT_FOLDER, FolderOption, YesOption, ask_first, opened

patients_app = typer.Typer(help="List, export and erase patients.", no_args_is_help=True)
_Id = Annotated[str, typer.Argument(help="From `lungwatch patients list`.")]


@patients_app.command("list")
def list_patients(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """List each patient, with their id and their device."""
    with opened(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host._store.fleet import latest_assignments

        found = sorted(latest_assignments(db), key=lambda each: each.patient_name.casefold())
    print_columns(
        ["Id", "Name", "Born", "Device"],
        (
            [x.patient_id, x.patient_name, x.born or "", "none" if x.ended_s else x.device_id]
            for x in found
        ),
    )


@patients_app.command()
def export(
    patient_id: _Id,
    out: Annotated[Path, typer.Option("--out", "-o", help="A new ZIP file.")],
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Save all that the clinic holds of a patient."""
    with opened(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host._fleet.patient_export import export_patient

        rows = export_patient(db, patient_id, out).rows
    count, sounds = rows.get("readings", 0), rows.get("audio", 0)
    print(f"Saved {count} reading(s), {sounds} with sound, to {printable(out)}")


@patients_app.command()
def erase(patient_id: _Id, yes: YesOption = False, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Delete all that the clinic and its devices hold of a patient."""
    with opened(folder) as clinic:
        from lungwatch_host._clinic.ledger import write_ledger
        from lungwatch_host._store import erasure, patients, readings

        with clinic.database.reading() as db:
            name, count = patients.name_of(db, patient_id), readings.count_readings(db, patient_id)
        ask_first(f"Erase {printable(name)} and their {count} reading(s) for good?", yes)
        with clinic.database.writing() as db:
            gone = erasure.erase_patient(db, patient_id, time.time())
        write_ledger(clinic)
        clinic.database.forget_deleted()
    devices = ", ".join(sorted(set(gone.values())))
    print(f"Erased. {devices} will delete their readings too, once online.")
    print("Earlier backups and exports still hold them.")
