"""lungwatch flow"""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.api.flow_pattern import Breath, analyze_flow_file
from lungwatch.command_line import print_error
from lungwatch.errors import InputError
from lungwatch_host.cli import flow_options
from lungwatch_host.presentation import report_table as export
from lungwatch_host.presentation.flow_summary import summary_of
from lungwatch_host.presentation.output_paths import numbered_in_batch
from lungwatch_host.presentation.wording import NOTICE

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
        from lungwatch_host.presentation.flow_plot import save_pattern_plot
        from lungwatch_host.presentation.report_plot import plot_format

        plot_format(plot)
    if table:
        export.check_table_path(table, files)
        export.check_is_our_table(table, _COLUMNS)
    rows: list[export.Row] = []
    failures = 0
    for number, file in enumerate(given, 1):
        try:
            analysis = analyze_flow_file(file)
            pattern = analysis.pattern
            print(json.dumps(pattern.to_dict()) if as_json else summary_of(pattern), flush=True)
            if table:
                rows += (
                    {"file": export.as_text_path(pattern.file), **asdict(x)}
                    for x in pattern.breaths
                )
            if plot:
                path = numbered_in_batch(plot, number, len(files))
                save_pattern_plot(path, analysis)
        except InputError as error:
            print_error(error)
            failures += 1
    if table and failures < len(files):
        export.save_table(table, rows, _COLUMNS)
    if not as_json and failures < len(files):
        print(NOTICE)
    raise typer.Exit(1 if failures else 0)
