"""lungwatch flow"""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.api.flow_pattern import analyze_flow_file
from lungwatch.api.results import FlowPattern
from lungwatch.files.flow_logs import FlowFile
from lungwatch.files.sound.folders import refuse_folder
from lungwatch.flow.pattern import Breath
from lungwatch.presentation import report_table as export
from lungwatch.presentation.flow_summary import summary_of
from lungwatch_host.cli import flow_options
from lungwatch_host.cli.flow_batch import Batch, files_in

_COLUMNS = ("file", *(each.name for each in fields(Breath)))


def flow(
    files: flow_options.FilesArgument,
    as_json: Annotated[bool, typer.Option("--json", help="One line of JSON a file.")] = False,
    plot: flow_options.PlotOption = None,
    table: Annotated[
        Path | None, typer.Option("--csv", help="Save the breaths to this table, a row each.")
    ] = None,
    jobs: flow_options.JobsOption = None,
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Find the breaths in recordings of airflow, and their pattern."""
    found = files_in(files, unit)
    given = [flow_options.flow_file(each, channel, rate, unit, inspiration) for each in found]
    if table:
        export.check_table_path(table, found)
        export.check_is_our_table(table, _COLUMNS)

    def rows_of(file: FlowFile, pattern: FlowPattern) -> list[export.Row]:
        name = export.as_text_path(str(file.path))
        return [{"file": name, **asdict(each)} for each in pattern.breaths] if table else []

    rows, has_error = Batch(as_json, plot, jobs).run(given, _analyse, summary_of, rows_of)
    if table and rows:
        export.save_table(table, (row for of_file in rows for row in of_file), _COLUMNS)
    raise typer.Exit(1 if has_error else 0)


def _analyse(file: FlowFile) -> FlowPattern:
    refuse_folder(str(file.path))
    return analyze_flow_file(file)
