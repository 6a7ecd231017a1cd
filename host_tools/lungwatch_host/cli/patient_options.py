"""The options that name a patient: a new one, or one who is enrolled."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.command_line import print_error
from lungwatch.errors import InputError, printable

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from lungwatch_host.db.assignments import Assignment
    from lungwatch_host.folder.clinic import Clinic

BORN = typer.Option(
    formats=["%Y-%m-%d"],
    metavar="YYYY-MM-DD",
    help="For the limits by age. It stays at the clinic.",
)
Born = Annotated[datetime | None, BORN]
Name = Annotated[str | None, typer.Option(help="A new patient's name. It stays at the clinic.")]
PatientId = Annotated[str | None, typer.Option(help="Or one from `lungwatch patients list`.")]
Namesake = Annotated[
    bool,
    typer.Option("--namesake", help="Enrol them though someone has that name and date of birth."),
]


def check_one_patient(name: str | None, patient_id: str | None, born: datetime | None) -> None:
    if (name is None) == (patient_id is None) or (born and name is None):
        raise InputError("give either --patient, with or without --born, or --patient-id")


def ask_if_enrolled(
    clinic: "Clinic", name: str | None, born: datetime | None, is_namesake: bool
) -> None:
    """Call it before taking the lock. A name alone, which proves little, only gets a warning."""
    from lungwatch_host.clinic.patient_lists import duplicates
    from lungwatch_host.db.patients import Details, find_patients

    if name is None or is_namesake:
        return
    new = Details(name, born.date() if born else None)
    with clinic.database.reading() as db:
        alike = [each for each in find_patients(db) if duplicates.likeness(each, new)]
    for each in alike:
        words = printable(f"{duplicates.describe(each)} is enrolled already, as {each.id}")
        if each.born and each.born == new.born:
            with suppress(typer.Abort):
                if sys.stdin.isatty() and typer.confirm(f"{words}. Is this someone else?"):
                    return
            raise InputError(f"{words}; give that --patient-id, or --namesake for someone else")
        if not duplicates.are_namesakes(each, new):
            print_error(f"Warning: {words}. If that is them, use `lungwatch patients merge`.")


@contextmanager
def writing_for(
    clinic: "Clinic", name: str | None, born: datetime | None, is_namesake: bool
) -> Iterator["Connection"]:
    """The transaction of a command that may enrol someone."""
    ask_if_enrolled(clinic, name, born, is_namesake)
    with clinic.database.writing() as db:
        yield db


def chosen_patient(
    db: "Connection", name: str | None, patient_id: str | None, born: datetime | None
) -> str:
    """Returns the id. A name enrols a new patient."""
    from lungwatch_host.db.patients import add_patient

    check_one_patient(name, patient_id, born)
    if patient_id:
        return patient_id
    return add_patient(db, name or "", born.date() if born else None, time.time())


def warn_if_unreachable(assignment: "Assignment") -> None:
    """Call it after queueing something for the patient's device."""
    if assignment.obstacle:
        print(f"It cannot be sent while {assignment.obstacle}.")
