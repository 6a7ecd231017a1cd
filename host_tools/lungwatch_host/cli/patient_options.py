"""The options that name a patient: a new one, or one who is enrolled."""

import time
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.errors import InputError

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from lungwatch_host.db.assignments import Assignment

BORN = typer.Option(
    formats=["%Y-%m-%d"],
    metavar="YYYY-MM-DD",
    help="For the limits by age. It stays at the clinic.",
)
Born = Annotated[datetime | None, BORN]
Name = Annotated[str | None, typer.Option(help="A new patient's name. It stays at the clinic.")]
PatientId = Annotated[str | None, typer.Option(help="Or one from `lungwatch patients list`.")]


def check_one_patient(name: str | None, patient_id: str | None, born: datetime | None) -> None:
    if (name is None) == (patient_id is None) or (born and name is None):
        raise InputError("give either --patient, with or without --born, or --patient-id")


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
