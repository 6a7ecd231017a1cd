"""lungwatch flow"""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.api.flow_pattern import analyze_flow_file
from lungwatch.command_line import print_error
from lungwatch.errors import InputError
from lungwatch.flow.pattern import Breath
from lungwatch.presentation import report_table as export
from lungwatch.presentation.flow_summary import summary_of
from lungwatch.presentation.output_paths import numbered_in_batch
from lungwatch.presentation.wording import NOTICE
from lungwatch_host.cli import flow_options

_COLUMNS = ("file", *(each.name for each in fields(Breath)))


def flow(
    files: flow_options.FilesArgument,
    as_json: Annotated[bool, typer.Option("--json", help="One line of JSON a file.")] = False,
    plot: flow_options.PlotOption = None,
    table: Annotated[
        Path | None, typer.Option("--csv", help="Save the breaths to this table, a row each.")
    ] = None,
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Find the breaths in recordings of airflow, and their pattern."""
    given = [flow_options.flow_file(each, channel, rate, unit, inspiration) for each in files]
    if plot:
        from lungwatch.presentation.plots.figures import plot_format, save_figure

        plot_format(plot)
    if table:
        export.check_table_path(table, files)
        export.check_is_our_table(table, _COLUMNS)
    rows: list[export.Row] = []
    failures = 0
    for number, file in enumerate(given, 1):
        try:
            pattern = analyze_flow_file(file)
            print(json.dumps(pattern.to_dict()) if as_json else summary_of(pattern), flush=True)
            if table:
                rows += (
                    {"file": export.as_text_path(str(file.path)), **asdict(x)}
                    for x in pattern.breaths
                )
            if plot:
                path = numbered_in_batch(plot, number, len(files))
                save_figure(path, pattern.plot())
        except InputError as error:
            print_error(error)
            failures += 1
    if table and failures < len(files):
        export.save_table(table, rows, _COLUMNS)
    if not as_json and failures < len(files):
        print(NOTICE)
    raise typer.Exit(1 if failures else 0)
