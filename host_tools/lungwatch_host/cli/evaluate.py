"""lungwatch evaluate"""

import json
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.command_line import print_error
from lungwatch.presentation import report_table
from lungwatch_host.api import evaluation
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.ml.corpus.skipping import list_skipped
from lungwatch_host.ml.evaluation.verdicts import COLUMNS

_PANEL = "Cross-validation (needs the 'train' extra)"

LabelsOption = Annotated[
    Path | None,
    typer.Option(
        help="A spreadsheet of file, person and finding: CSV, TSV or .xlsx.",
        show_default="one in the folder",
    ),
]


def evaluate(
    source: Annotated[
        Path,
        typer.Argument(help="A folder of labelled recordings, or a spreadsheet that lists them."),
    ],
    labels: LabelsOption = None,
    model: ModelOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON document.")] = False,
    table: Annotated[
        Path | None, typer.Option("--csv", help="Save the verdicts to this table, a row a file.")
    ] = None,
    held_out: Annotated[
        bool, typer.Option("--held-out", help="Add a column for a fixed third of the people.")
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes that measure.", show_default="the cores")
    ] = None,
    folds: Annotated[
        int | None,
        typer.Option(min=2, help="Train this many models, by person.", rich_help_panel=_PANEL),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="As for `train`.", rich_help_panel=_PANEL)
    ] = None,
    epochs: Annotated[
        int | None, typer.Option(min=1, help="As for `train`.", rich_help_panel=_PANEL)
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DATASET", help="Measure this set, never train on it.", rich_help_panel=_PANEL
        ),
    ] = None,
    keep: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep trained networks here.", rich_help_panel=_PANEL),
    ] = None,
) -> None:
    """Measure how often a model is right on labelled recordings, and list those it misjudged."""
    if table:
        report_table.check_table_path(table, [source, labels, model])
        report_table.check_is_our_table(table, COLUMNS)
    result = evaluation.evaluate(
        source,
        labels,
        model=model,
        held_out=held_out,
        folds=folds,
        seed=seed,
        epochs=epochs,
        leave_out=leave_out,
        keep=keep,
        jobs=jobs,
        progress=True,
    )
    for note in result.notes:
        print_error(note)
    list_skipped(result.skipped)
    if as_json:
        print_error(result.heading)
    if table:  # first, so that `| head` cannot keep it from being saved
        result.save_table(table)
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
