"""lungwatch compare"""

import json
from pathlib import Path
from typing import Annotated

import typer

import lungwatch
from lungwatch.presentation.report_summary import comparison_summary
from lungwatch.presentation.wording import NOTICE
from lungwatch_host.cli import flow_options
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.cli.sound_options import SoundChannelOption, channel_number, named_sound_channel

_NO_AGE = "the limits of the rate and the pulse are an adult's; give --age for a child"


def compare(
    before: Annotated[Path, typer.Argument(help="A sound file, such as from before a reliever.")],
    after: Annotated[Path, typer.Argument(help="The same patient and site, later that sitting.")],
    baseline: Annotated[Path | None, typer.Option(help="A file made by `lungwatch enrol`.")] = None,
    age: Annotated[
        float | None,
        typer.Option(metavar="YEARS", help="For the urgent limits.", show_default="an adult"),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
    flow_before: Annotated[Path | None, typer.Option(help="A flow file for BEFORE.")] = None,
    flow_after: Annotated[Path | None, typer.Option(help="A flow file for AFTER.")] = None,
    model: ModelOption = None,
    sound_channel: SoundChannelOption = None,
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Say whether breathing is better, the same or worse between two recordings of one sitting."""
    named = named_sound_channel(
        sound_channel,
        channel,
        bool(flow_before or flow_after),
        rate=rate,
        unit=unit,
        inspiration=inspiration,
    )
    first, second = (
        flow_options.flow_file(path, channel, rate, unit, inspiration) if path else None
        for path in (flow_before, flow_after)
    )
    comparison = lungwatch.compare(
        before,
        after,
        baseline,
        model=model,
        age_years=age,
        flow_before=first,
        flow_after=second,
        channel=channel_number(named),
    )
    if as_json:
        print(json.dumps(comparison.to_dict()))
    else:
        print(comparison_summary(comparison, _NO_AGE if age is None else None), NOTICE, sep="\n")
