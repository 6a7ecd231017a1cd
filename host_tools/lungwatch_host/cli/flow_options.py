"""The options that the commands for flow files share, such as for what a file does not say."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.files.flow_logs import FlowFile, Sign

_PANEL = "If the flow file does not say"


class _Sign(StrEnum):
    positive = "positive"
    negative = "negative"


FilesArgument = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...",
        help="CSV, TSV, EDF, WMEDF, WFDB, LabChart, PB-840 or WAV, or folders of them.",
    ),
]
PlotOption = Annotated[
    Path | None, typer.Option(help="Draw to this PNG, SVG or PDF; numbered for a batch.")
]
JobsOption = Annotated[
    int | None, typer.Option(min=1, help="Files at once.", show_default="one a core")
]
ChannelOption = Annotated[
    str | None, typer.Option(help="The flow's name, or its number from 1.", rich_help_panel=_PANEL)
]
RateOption = Annotated[
    float | None, typer.Option(metavar="HZ", help="Samples a second.", rich_help_panel=_PANEL)
]
UnitOption = Annotated[
    str | None,
    typer.Option(
        help="L/min, L/s or mL/s; L or mL for a volume; a multiple such as '120 L/min'; or raw.",
        rich_help_panel=_PANEL,
    ),
]
InspirationOption = Annotated[
    _Sign | None, typer.Option(help="The sign of breathing in.", rich_help_panel=_PANEL)
]


def flow_file(
    path: Path | str,
    channel: ChannelOption,
    rate: RateOption,
    unit: UnitOption,
    inspiration: InspirationOption,
) -> FlowFile:
    sign: Sign | None = None
    if inspiration:
        sign = "negative" if inspiration is _Sign.negative else "positive"
    return FlowFile(path, channel=channel, rate_hz=rate, unit=unit, inspiration=sign)
