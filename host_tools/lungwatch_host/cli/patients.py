"""lungwatch patients"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from lungwatch.command_line import print_error
from lungwatch.errors import InputError, printable
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_host.cli import patient_lists
from lungwatch_host.cli.opening import (
    DEFAULT_FOLDER,
    FolderOption,
    YesOption,
    ask_first,
    open_clinic,
)
from lungwatch_host.presentation.columns import print_columns
from lungwatch_host.presentation.times import clock

patients_app = typer.Typer(
    help="List, import, merge, export and erase patients, and see to their limits and care plans.",
    no_args_is_help=True,
)
_Id = Annotated[str, typer.Argument(help="From `lungwatch patients list`.")]

patients_app.command("import")(patient_lists.import_patients)
patients_app.command("duplicates")(patient_lists.list_duplicates)
patients_app.command("merge")(patient_lists.merge_patients)


@patients_app.command("list")
def list_patients(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """List each patient, with their id and their device."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.db import assignments, patients

        current = [each for each in assignments.find_assignments(db) if not each.ended_s]
        devices = {each.patient_id: each.device_id for each in current}
        found = patients.find_patients(db)
    print_columns(
        ["Id", "Name", "Born", "Device", "Record", "Phone"],
        (
            [
                x.id,
                x.name,
                x.born or "",
                devices.get(x.id, "none"),
                x.reference or "",
                x.phone or "",
            ]
            for x in found
        ),
    )


@patients_app.command()
def limits(
    patient_id: _Id,
    slow: Annotated[int | None, typer.Option(help="A rate under this is urgent.")] = None,
    fast: Annotated[int | None, typer.Option(help="A rate over this is urgent.")] = None,
    wheeze: Annotated[
        int | None, typer.Option(help="Wheeze for this percentage of the time is urgent.")
    ] = None,
    slow_pulse: Annotated[int | None, typer.Option(help="A pulse under this is urgent.")] = None,
    fast_pulse: Annotated[int | None, typer.Option(help="A pulse over this is urgent.")] = None,
    reset: Annotated[
        bool, typer.Option("--reset", help="First go back to the limits of their age.")
    ] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Show a patient's limits, or set them. Their device is sent them, signed."""
    given = {
        "slow_per_min": slow,
        "fast_per_min": fast,
        "wheeze_percent": wheeze,
        "slow_pulse_per_min": slow_pulse,
        "fast_pulse_per_min": fast_pulse,
    }
    given = {name: value for name, value in given.items() if value is not None}
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.clinic.alerts.concern_wording import describe_limits
        from lungwatch_host.clinic.limits import change_limits
        from lungwatch_host.db import patients

        now_s = time.time()
        patient = patients.patient_of(db, patient_id)
        own = replace(OwnLimits() if reset else patient.own_limits, **given)
        if own != patient.own_limits:
            change_limits(db, patient.id, own, "command line", now_s)
    words = describe_limits(replace(patient, own_limits=own).limits_at(now_s))
    whose = "those of their age" if own == OwnLimits() else "set by a clinician"
    print(f"Urgent for {printable(patient.name)}: {words} ({whose}).")


@patients_app.command("plan")
def show_plan(
    patient_id: _Id,
    page: Annotated[
        Literal["on", "off"] | None, typer.Option(help="Turn the patient's page on or off.")
    ] = None,
    new_key: Annotated[
        bool, typer.Option("--new-key", help="Replace the page's key. Print a new handout.")
    ] = False,
    link: Annotated[
        bool, typer.Option("--link", help="Print only the link that opens the page, with its key.")
    ] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Show a patient's care plan, or turn their page on or off. The dashboard edits the plan."""
    if new_key and page == "off":
        raise InputError("give either --page off or --new-key")
    with open_clinic(folder) as clinic:
        from lungwatch_host.clinic.plans import editing, page_access, wording
        from lungwatch_host.db import patients
        from lungwatch_host.folder.ledger import write_ledger

        now_s = time.time()
        with clinic.database.writing() as db:
            name = patients.patient_of(db, patient_id).name
            if page:
                change = page_access.turn_on if page == "on" else page_access.turn_off
                change(db, patient_id, "command line", now_s)
            if new_key:
                page_access.replace_key(db, patient_id, "command line", now_s)
            current = editing.current_plan(db, patient_id)
            assignment = current.device.assignment if current.device else None
            page_link = page_access.link_of(db, assignment) if assignment else None
        if page or new_key:
            write_ledger(clinic)
    page_progress = wording.page_progress(current.device)
    if link:
        if page_link is None:
            raise InputError(f"there is no link yet. {page_progress.words}")
        if page_progress.needs_attention:
            print_error(page_progress.words)
        print(page_link)
        return
    saved = current.saved
    when = f"saved by {saved.author} at {clock(saved.saved_s)}" if saved else "none has been saved"
    lines = [f"The care plan of {name}: {when}"]
    for part, words in wording.describe_parts(current.content).items():
        first, *rest = words.splitlines()
        lines += [f"  {part}: {first}", *(f"    {each}" for each in rest)]
    lines += [wording.plan_progress(current.device, now_s).words, page_progress.words]
    print(*map(printable, lines), sep="\n")


@patients_app.command()
def resume(patient_id: _Id, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Take a patient back onto the worklist, after a pause or a discharge."""
    with open_clinic(folder) as clinic, clinic.database.writing() as db:
        from lungwatch_host.clinic import care

        care.resume(db, patient_id, "command line", "", time.time())
    print("They are on the worklist again.")


@patients_app.command()
def export(
    patient_id: _Id,
    out: Annotated[Path, typer.Option("--out", "-o", help="A new ZIP file.")],
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Save all that the clinic holds of a patient."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.clinic.exchange.patient_export import export_patient

        rows = export_patient(db, patient_id, out).rows
    count, sounds = rows.get("readings", 0), rows.get("audio", 0)
    print(f"Saved {count} reading(s), {sounds} with sound, to {printable(out)}")


@patients_app.command()
def erase(patient_id: _Id, yes: YesOption = False, folder: FolderOption = DEFAULT_FOLDER) -> None:
    """Delete all that the clinic and its devices hold of a patient."""
    with open_clinic(folder) as clinic:
        from lungwatch_host.clinic import erasure
        from lungwatch_host.db import patients, readings

        with clinic.database.reading() as db:
            name = patients.patient_of(db, patient_id).name
            count = readings.count_readings(db, patient_id)
        ask_first(f"Erase {printable(name)} and their {count} reading(s) for good?", yes)
        erased = erasure.erase(clinic, patient_id)
    print("Erased.", *erased.remarks, sep="\n")
