"""lungwatch patients import, duplicates and merge"""

import shlex
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from lungwatch.command_line import print_error
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.text import read_capped
from lungwatch.limits import MAX_PATIENT_LIST_BYTES
from lungwatch_host.cli.opening import (
    DEFAULT_FOLDER,
    FolderOption,
    YesOption,
    ask_first,
    open_clinic,
)
from lungwatch_host.presentation.columns import print_columns

if TYPE_CHECKING:
    from lungwatch_host.clinic.patient_lists.admission import Plan
    from lungwatch_host.clinic.patient_lists.questions import Question, Questions

T = TypeVar("T")
_AUTHOR = "command line"
_MAX_PRINTED = 20


def import_patients(
    file: Annotated[Path, typer.Argument(help="A CSV or .xlsx file with a column of names.")],
    dates: Annotated[
        str, typer.Option(metavar="day-first|month-first", help="If the file does not show which.")
    ] = "",
    encoding: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="Of a file that is not Unicode, such as windows-1252, windows-1250 or macintosh.",
        ),
    ] = "",
    answer: Annotated[
        list[str] | None,
        typer.Option(
            metavar="QUESTION=ANSWER",
            help="Answers one question, such as line-3=same, or all of a kind, such as "
            "duplicates=same, changes=update or remarks=skip. Give it once for each.",
        ),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Show what it would do; change nothing.")
    ] = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Enrol or update the patients in a spreadsheet: all of them, or if a line is wrong, none."""
    answers = _parse_answers(answer or [])
    with open_clinic(folder) as clinic, naming(file):
        from lungwatch_host.clinic.patient_lists import admission, sheet
        from lungwatch_host.clinic.patient_lists.questions import Questions

        data, now_s = read_capped(file, MAX_PATIENT_LIST_BYTES), time.time()
        found = _until_answered(
            lambda questions: sheet.read_sheet(data, dates, now_s, encoding, questions), answers
        )

        def make_plan(questions: Questions) -> "Plan":
            with clinic.database.reading() as db:
                return admission.make_plan(db, found.entries, questions, now_s)

        plan = make_plan(Questions(answers))
        if texts := plan.texts_to_confirm:
            print(f"The file is not Unicode. As {found.code_page}, it has these names:")
            print(*(f"  {printable(each)}" for each in texts), sep="\n")
            if not (check or encoding):
                _confirm_spelling()
        if plan.questions.unanswered and (sys.stdin.isatty() or not check):
            plan = _until_answered(make_plan, answers)
        if not check:
            # No lock is held during the questions, so the plan is made again after them.
            with clinic.database.writing() as db:
                latest = admission.make_plan(db, found.entries, Questions(answers), now_s)
                if latest.steps != plan.steps:
                    raise InputError("nobody was enrolled: the clinic changed meanwhile; try again")
                admission.carry_out(db, latest, _AUTHOR, now_s, is_encoding_confirmed=bool(texts))
    _print_plan(plan)
    for each in (*found.remarks, *plan.remarks):
        print_error(printable(each))
    print(f"{'Would enrol' if check else 'Enrolled'} {plan.count('enrol')} patient(s).")
    if updated := plan.count("update"):
        print(f"{'Would update' if check else 'Updated'} {updated}.")
    if unanswered := plan.questions.unanswered:
        print(f"Would ask {len(unanswered)} question(s): {_how_to_answer(unanswered)}")


def list_duplicates(folder: FolderOption = DEFAULT_FOLDER) -> None:
    """List the patients who may have been enrolled twice."""
    with open_clinic(folder) as clinic, clinic.database.reading() as db:
        from lungwatch_host.clinic.patient_lists.duplicates import describe, likely_pairs
        from lungwatch_host.db import patients

        pairs = likely_pairs(patients.find_patients(db))
    for first, second, reason in pairs:
        print(printable(f"{describe(first)}, and {describe(second)}, have {reason}:"))
        print(f"  lungwatch patients merge {first.id} {second.id}")
    print(f"{len(pairs)} likely pair(s).")


def merge_patients(
    patient_id: Annotated[str, typer.Argument(help="The id of the record to keep.")],
    other_id: Annotated[str, typer.Argument(help="The id of the record to move into it.")],
    yes: YesOption = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Make one record of a patient who was enrolled twice."""
    with open_clinic(folder) as clinic:
        from lungwatch_host.clinic import merging
        from lungwatch_host.clinic.patient_lists.duplicates import describe
        from lungwatch_host.folder.ledger import write_ledger

        with clinic.database.reading() as db:
            shown = merging.plan_merger(db, patient_id, other_id, time.time())
        print(
            printable(f"Moving all of {describe(shown.other)} into {describe(shown.kept)} gives:")
        )
        print(*(printable(f"  {name}: {words}") for name, words in shown.summary.items()), sep="\n")
        ask_first("Are they the same person? This cannot be undone.", yes)
        write_ledger(clinic)
        with clinic.database.writing() as db:
            merger = merging.plan_merger(db, patient_id, other_id, time.time())
            if merger.decisions != shown.decisions:
                raise InputError("one of the two records changed meanwhile; try again")
            merging.merge(db, merger, _AUTHOR, time.time())
        write_ledger(clinic)
    print("Merged.")


def _parse_answers(texts: list[str]) -> dict[str, str]:
    pairs = [each.partition("=") for each in texts]
    if not all(key and value for key, _, value in pairs):
        raise InputError("write each --answer as in line-3=same")
    return {key: value for key, _, value in pairs}


def _until_answered(read: Callable[["Questions"], T], answers: dict[str, str]) -> T:
    """Adds to `answers` until `read` leaves no question open."""
    from lungwatch_host.clinic.patient_lists.questions import Questions, UnansweredError

    while True:
        questions = Questions(answers)
        try:
            result = read(questions)
            questions.stop_if_unanswered()
            return result
        except UnansweredError as error:
            try:
                _ask(questions, answers)
            except typer.Abort:
                raise InputError(f"{error}. {_how_to_answer(questions.unanswered)}") from None


def _ask(questions: "Questions", answers: dict[str, str]) -> None:
    if not sys.stdin.isatty():
        raise typer.Abort
    for group in questions.open_groups():
        print(group.title)
        if group.shared_choices and group.kind not in answers:
            for each in group.questions[:_MAX_PRINTED]:
                print(f"  {printable(each.text)}")
            choices = group.shared_choices | {"each": "Ask about each"}
            if (chosen := _choose(f"For all {len(group.questions)}", choices)) != "each":
                answers[group.kind] = chosen
                continue
        for each in group.questions:
            answers[each.key] = _choose(each.text, each.choices)


def _choose(text: str, choices: dict[str, str]) -> str:
    print(
        printable(text), *(printable(f"  {x}: {words}") for x, words in choices.items()), sep="\n"
    )
    while (chosen := str(typer.prompt("Answer")).strip()) not in choices:
        print(printable(f"Type one of: {', '.join(choices)}"))
    return chosen


def _how_to_answer(unanswered: list["Question"]) -> str:
    first = unanswered[0]
    options = " or ".join(f"--answer {shlex.quote(f'{first.key}={x}')}" for x in first.choices)
    words = f"Run it in a terminal, or give {options}"
    if len(unanswered) > 1:
        keys = ", ".join(each.key for each in unanswered[1:_MAX_PRINTED])
        words += f", and likewise for {keys}"
        if not first.own_only:
            words += f"; --answer {first.kind}=... answers all of that kind"
    return printable(words)


def _confirm_spelling() -> None:
    """Only a person at a terminal can see the names. A pipe's answer would confirm anything."""
    with suppress(typer.Abort):
        if sys.stdin.isatty() and typer.confirm("Are they spelt correctly?"):
            return
    raise InputError(
        "nobody was enrolled; name its encoding with --encoding, such as windows-1252, "
        "windows-1250 or macintosh, or save it as CSV UTF-8"
    )


def _print_plan(plan: "Plan") -> None:
    rows = []
    for step in plan.steps:
        who = step.entry.details
        cells = (who.name, who.born, who.reference, who.phone, step.entry.device_id)
        rows.append([*(cell or "" for cell in cells), step.outcome])
    print_columns(["Name", "Born", "Record", "Phone", "Device", ""], rows)
