"""lungwatch spirometry"""

import json
from typing import Annotated

import typer

from lungwatch.api.spirometry import Person, read_blows, report_on
from lungwatch.command_line import print_error
from lungwatch.errors import InputError
from lungwatch.presentation.output_paths import numbered_in_batch
from lungwatch.presentation.spirometry_summary import summary_of
from lungwatch.presentation.wording import NOTICE
from lungwatch_host.cli import flow_options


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
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Measure forced expirations: FEV1, FVC and peak flow, and whether each blow is acceptable."""
    person = Person(
        best_peak_flow_l_min=best_peak_flow, best_fev1_l=best_fev1, is_young_child=young_child
    )
    given = [flow_options.flow_file(each, channel, rate, unit, inspiration) for each in files]
    sittings = [given] if one_sitting else [[each] for each in given]
    if plot:
        from lungwatch.presentation.plots.figures import plot_format, save_figure

        plot_format(plot)
    failures = 0
    for number, sitting in enumerate(sittings, 1):
        try:
            flows = [read_blows(each) for each in sitting]
            report = report_on(sitting, flows, person)
            print(json.dumps(report.to_dict()) if as_json else summary_of(report), flush=True)
            if plot:
                save_figure(numbered_in_batch(plot, number, len(sittings)), report.plot())
        except InputError as error:
            print_error(error)
            failures += 1
    if not as_json and failures < len(sittings):
        print(NOTICE)
    raise typer.Exit(1 if failures else 0)
