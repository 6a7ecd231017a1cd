"""lungwatch broersen"""

import os
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.recordings import load_model_or_default
from lungwatch.command_line import print_error
from lungwatch.errors import InputError, naming, printable
from lungwatch.extras import needing_extra
from lungwatch.presentation import report_table
from lungwatch.presentation.output_paths import check_can_be_saved
from lungwatch.presentation.plots.figures import plot_format
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.parallel import each_in_parallel
from lungwatch_host.studies.broersen.detectors import trial_of
from lungwatch_host.studies.broersen.expirations import expirations_in
from lungwatch_host.studies.broersen.subjects import (
    States,
    Subject,
    commonest_states,
    subject_folders,
    subject_in,
    unless_a_copy,
)


def broersen(
    first: Annotated[
        Path,
        typer.Argument(
            help="A folder of subjects, each with a folder for each of two states. "
            "Or, with SECOND, one person's recordings in one state."
        ),
    ],
    second: Annotated[Path | None, typer.Argument(help="The same person in another state.")] = None,
    states: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="WELL OTHER",
            help="The names of each subject's two folders.",
            show_default="the commonest",
        ),
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw to this PNG, SVG or PDF.")] = None,
    table: Annotated[
        Path | None, typer.Option("--csv", help="Save the verdicts to this table, a row a subject.")
    ] = None,
    model: ModelOption = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Subjects at once.", show_default="one a core")
    ] = None,
) -> None:
    """Tell two states apart by their prototypes, as Broersen and de Waele did.

    Many subjects get a verdict each, and a group statistic. One also gets the paper's six tables.
    """
    with needing_extra("train"):
        from lungwatch_host.studies.broersen import output

    if states and second:
        raise InputError("--states belongs to a folder of subjects, and two folders were given")
    if states and states[0].casefold() == states[1].casefold():
        raise InputError("--states takes two different names")
    if plot:
        plot_format(plot)
        check_can_be_saved(plot)
    if table:
        report_table.check_table_path(table, [model, plot])
        report_table.check_is_our_table(table, output.COLUMNS)
    sound_model = load_model_or_default(model)

    if second:
        states, subjects = (str(first), str(second)), [_one_subject(first, second, sound_model)]
    else:
        states, subjects = _many_subjects(first, states, sound_model, jobs)
    if table:
        output.save_verdicts(table, subjects, states)
    if plot and any(each.trial for each in subjects):
        output.save_verdict_plot(plot, subjects, states)
    elif plot:
        raise InputError(f"{printable(plot)}: not drawn, since no subject could be tested")
    # One subject's tables are a result, with or without a verdict.
    raise typer.Exit(1 if not second and any(each.error for each in subjects) else 0)


def _one_subject(first: Path, second: Path, model: SoundModel) -> Subject:
    from lungwatch_host.studies.broersen.output import print_verdicts
    from lungwatch_host.studies.broersen.tables import six_tables

    found = [expirations_in(folder, model) for folder in (first, second)]
    for number, (folder, state) in enumerate(zip((first, second), found, strict=True), 1):
        print(f"State {number}: {len(state)} expirations in {printable(folder)}")
    home = Path(os.path.commonpath([first.resolve(), second.resolve()]))
    try:
        with naming("no verdict"):
            subject = Subject(home, trial_of(*found))
    except InputError as error:
        subject = Subject(home, None, str(error))
        print_error(error)
    print_verdicts([subject])
    print("T1/P2 is the model error of state 1's tests against state 2's prototype.")
    for table in six_tables(*([each.samples for each in state] for state in found)):
        print(f"\n{table.as_text()}", flush=True)
    return subject


def _many_subjects(
    top: Path, named: States | None, model: SoundModel, jobs: int | None
) -> tuple[States, list[Subject]]:
    from lungwatch_host.studies.broersen.output import print_group, print_verdicts

    folders = subject_folders(top)
    states = named or commonest_states(top, folders)
    subjects: list[Subject] = []
    for each in each_in_parallel(lambda x: subject_in(x, states, model), folders, "Testing", jobs):
        subjects.append(unless_a_copy(each, subjects))
        if error := subjects[-1].error:
            print_error(error)
    print(printable(f"State 1 is {states[0]}, and state 2 is {states[1]}."), end="\n\n")
    print_verdicts(subjects)
    if any(each.trial for each in subjects):
        print()
        print_group(subjects)
    return states, subjects
