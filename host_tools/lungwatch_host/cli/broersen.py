"""lungwatch broersen"""

import json
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.command_line import print_error
from lungwatch.errors import naming
from lungwatch.presentation import report_table
from lungwatch.presentation.output_paths import check_can_be_saved
from lungwatch.presentation.plots.figures import plot_format, save_figure
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.ml.corpus.skipping import list_skipped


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
    as_json: Annotated[bool, typer.Option("--json", help="One JSON document.")] = False,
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
    # Here, so that `--help` needs no extra.
    from lungwatch_host.api.before_after import before_after_study
    from lungwatch_host.studies.broersen.output import COLUMNS

    if plot:
        plot_format(plot)
        check_can_be_saved(plot)
    if table:
        report_table.check_table_path(table, [model, plot])
        report_table.check_is_our_table(table, COLUMNS)

    study = before_after_study(first, second, states=states, model=model, jobs=jobs, progress=True)
    list_skipped(study.skipped)
    errors = [each.error for each in study.subjects if each.error]
    for error in errors:
        print_error(error)
    print(json.dumps(study.to_dict(), allow_nan=False) if as_json else study)
    if table:
        study.save_table(table)
    if plot:
        with naming(plot):
            figure = study.plot()
        save_figure(plot, figure)
    # One subject's tables are a result, with or without a verdict.
    raise typer.Exit(1 if errors and not second else 0)
