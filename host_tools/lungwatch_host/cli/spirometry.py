"""lungwatch spirometry"""

from typing import Annotated

import typer

from lungwatch.api.results import SpirometryReport
from lungwatch.api.spirometry import Person, read_blows, report_on
from lungwatch.files.flow_logs import FlowFile
from lungwatch.files.sound.folders import refuse_folder
from lungwatch.presentation.spirometry_summary import summary_of
from lungwatch_host.cli import flow_options
from lungwatch_host.cli.flow_batch import Batch, files_in


def spirometry(
    files: flow_options.FilesArgument,
    as_json: Annotated[bool, typer.Option("--json", help="One line of JSON a sitting.")] = False,
    plot: flow_options.PlotOption = None,
    one_sitting: Annotated[
        bool, typer.Option("--one-sitting", help="Take the best of all the files together.")
    ] = False,
    best_peak_flow: Annotated[
        float | None, typer.Option(metavar="L/MIN", help="The personal best peak flow.")
    ] = None,
    best_fev1: Annotated[
        float | None, typer.Option(metavar="LITRES", help="The personal best FEV1.")
    ] = None,
    young_child: Annotated[
        bool, typer.Option("--young-child", help="Grade by the limits for ages up to six.")
    ] = False,
    jobs: flow_options.JobsOption = None,
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Measure forced expirations: FEV1, FVC and peak flow, and whether each blow is acceptable."""
    person = Person(
        best_peak_flow_l_min=best_peak_flow, best_fev1_l=best_fev1, is_young_child=young_child
    )
    found = files_in(files, unit)
    given = [flow_options.flow_file(each, channel, rate, unit, inspiration) for each in found]
    sittings = [given] if one_sitting else [[each] for each in given]

    def analyse(sitting: list[FlowFile]) -> SpirometryReport:
        for each in sitting:
            refuse_folder(str(each.path))
        return report_on(sitting, [read_blows(each) for each in sitting], person)

    _, has_error = Batch(as_json, plot, jobs).run(sittings, analyse, summary_of, lambda *_: None)
    raise typer.Exit(1 if has_error else 0)
