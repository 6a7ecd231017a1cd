"""lungwatch study"""

import json
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.errors import InputError, naming
from lungwatch.extras import needing_extra
from lungwatch.files.flow_logs import read_flow
from lungwatch.flow import arma
from lungwatch.flow.spirometry.recognition import forced_expirations, without_manoeuvres
from lungwatch.flow.trace import Flow
from lungwatch.presentation.output_paths import check_can_be_saved
from lungwatch_host.cli import flow_options
from lungwatch_host.progress import with_progress
from lungwatch_host.studies.giraldo.groups import read_groups


def study(
    groups: Annotated[
        Path, typer.Option(help="A table of file and group; optionally person, start_s and end_s.")
    ],
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(help="Flow files, or folders of them.", show_default="the table's folder"),
    ] = None,
    order: Annotated[
        int | None,
        typer.Option(min=1, max=arma.HIGHEST_ORDER, help="Of every model.", show_default="by GIC"),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw to this PNG, SVG or PDF.")] = None,
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Compare the poles and zeros of the flow between groups of people, as Giraldo et al. did."""
    with needing_extra("flow"):
        from lungwatch_host.studies.giraldo.study import common_order, study_of
        from lungwatch_host.studies.giraldo.study_output import print_study, save_study_plot
    from lungwatch.presentation.plots.figures import plot_format

    if plot:
        plot_format(plot)
        check_can_be_saved(plot)
    members = read_groups(groups, recordings or [groups.parent])

    @lru_cache(maxsize=1)
    def flow_of(path: Path) -> Flow:
        return read_flow(flow_options.flow_file(path, channel, rate, unit, inspiration))

    fits, simulated, blow_count = [], False, 0
    for member in with_progress(members, "Fitting"):
        flow = flow_of(member.path)
        simulated |= flow.simulated
        listed = flow.between(member.start_s, member.end_s)
        blows = forced_expirations(listed, is_expected=False)
        blow_count += len(blows)
        with naming(member.path):
            fit = arma.fits_of(arma.at_25_hz(without_manoeuvres(listed, blows)))
            if not fit:
                besides = ", besides forced expirations" if blows else ""
                raise InputError(
                    f"it has under 10 s of changing flow in the time that is listed{besides}"
                )
        fits.append(fit)
    order = order or common_order(fits)
    models = [each.models[order] for each in fits]
    result = study_of(members, fits, order)
    if blow_count:
        left_out = f"{blow_count} forced expiration(s) left out, with the deep breaths beside them"
        result = replace(result, notes=[*result.notes, left_out])
    if simulated:
        result = replace(result, notes=[*result.notes, "the recordings are simulated"])
    if as_json:
        print(json.dumps({"format": 1, **asdict(result)}))
    else:
        print_study(result)
    if plot:
        save_study_plot(plot, members, models, simulated)
