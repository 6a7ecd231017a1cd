"""lungwatch devices held: readings that wait for a person to say whose they are"""

import re
import time
from typing import TYPE_CHECKING, Annotated

import typer

from lungwatch.errors import InputError, printable
from lungwatch_host.cli.opening import (
    DEFAULT_FOLDER,
    FolderOption,
    YesOption,
    ask_first,
    open_clinic,
)
from lungwatch_host.cli.patient_options import (
    Born,
    Name,
    Namesake,
    PatientId,
    chosen_patient,
    writing_for,
)
from lungwatch_host.presentation.columns import print_columns

if TYPE_CHECKING:
    from lungwatch_host.clinic.held_review import HeldGroup

held_app = typer.Typer(help="Readings that may be of another patient.", no_args_is_help=True)

_Numbers = Annotated[
    list[str], typer.Argument(help="Numbers from `lungwatch devices held list`, such as 3 or 5-9.")
]
_MAX_RANGE_LENGTH = 100_000


@held_app.command("list")
def list_held(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """List the held readings, why each is held, and who has had its device."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.clinic import held_review

        groups = held_review.held_groups(db)
    for group in groups:
        _print_group(group)
    if groups:
        print("To file them: lungwatch devices held assign NUMBERS --patient-id ID")
        print("For someone who is not enrolled, give --patient NAME in place of the id.")
        print("To delete them: lungwatch devices held discard NUMBERS")
    else:
        print("No reading is held.")


@held_app.command()
def assign(
    numbers: _Numbers,
    patient: Name = None,
    patient_id: PatientId = None,
    born: Born = None,
    namesake: Namesake = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """File held readings in a patient's record. They can then raise an alert."""
    chosen = _numbers_in(numbers)
    with open_clinic(folder) as clinic, writing_for(clinic, patient, born, namesake) as db:
        from lungwatch_host.clinic import held_decisions
        from lungwatch_host.db.patients import patient_of

        target = patient_of(db, chosen_patient(db, patient, patient_id, born))
        held_decisions.assign(db, chosen, target.id, time.time())
    print(f"Filed {len(chosen)} reading(s) in the record of {printable(target.name)}.")


@held_app.command()
def discard(
    numbers: _Numbers, yes: YesOption = False, folder: FolderOption = DEFAULT_FOLDER
) -> None:
    """Delete held readings that are of no patient, or of one who was erased."""
    chosen = _numbers_in(numbers)
    with open_clinic(folder) as clinic:
        from lungwatch_host.clinic import held_decisions

        ask_first(f"Delete {len(chosen)} reading(s) for good?", yes)
        with clinic.database.writing() as db:
            held_decisions.discard(db, chosen)
    print(f"Discarded {len(chosen)} reading(s).")


def _numbers_in(arguments: list[str]) -> set[int]:
    numbers: set[int] = set()
    for text in arguments:
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", text)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _MAX_RANGE_LENGTH:
            raise InputError(f"give numbers such as 3, or 5-9; got '{printable(text)}'")
        numbers.update(span)
    return numbers


def _print_group(group: "HeldGroup") -> None:
    from lungwatch_host.clinic.held_review import (
        describe_content,
        describe_rate,
        describe_taken,
        describe_tenure,
    )

    lines = [
        f"{group.device_id}, card {group.card}: recorded for {group.claimed_patient}",
        group.explanation,
    ]
    if group.advice:
        lines.append(group.advice)
    lines += [
        f"  With {each.patient_name} ({each.patient_id}) {describe_tenure(each)}"
        for each in group.history
    ]
    print(*map(printable, lines), sep="\n")
    print_columns(
        ["Number", "Taken", "Finding", "Rate", "Warning"],
        (
            [
                each.number,
                describe_taken(each),
                describe_content(each),
                describe_rate(each),
                "; ".join(group.warnings(each)),
            ]
            for each in group.readings
        ),
    )
    print()
