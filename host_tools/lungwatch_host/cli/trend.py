"""lungwatch trend"""

import json
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.api.recordings import listed_files, load_baseline, load_model_or_default
from lungwatch.api.trend import trend_of
from lungwatch.command_line import print_error
from lungwatch.errors import printable
from lungwatch.files.sound.date_stamps import DateOrder
from lungwatch.files.sound.dates import dates_of
from lungwatch.presentation import report_table
from lungwatch.presentation.output_paths import check_can_be_saved
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.cli.sound_options import channel_number
from lungwatch_host.parallel import each_in_parallel


def trend(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="FOLDER...", help="One person's recordings: folders, or files."),
    ],
    plot: Annotated[Path | None, typer.Option(help="Draw to this PNG, SVG or PDF.")] = None,
    table: Annotated[
        Path | None, typer.Option("--csv", help="Save the table for a spreadsheet.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
    baseline: Annotated[Path | None, typer.Option(help="A file made by `lungwatch enrol`.")] = None,
    model: ModelOption = None,
    date_order: Annotated[
        DateOrder | None,
        typer.Option(
            metavar="ORDER",
            help="For a name such as 03-04-2026: day-first, month-first or year-first.",
            show_default="as the other names show",
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            help="Where they were recorded, such as Europe/Paris.",
            show_default="this computer's",
        ),
    ] = None,
    channel: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="The sound's channel, from 1.",
            show_default="where the breathing is",
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Files at once.", show_default="one a core")
    ] = None,
) -> None:
    """Follow one person's recordings over time, in a table and a chart."""
    files = listed_files(paths[0] if len(paths) == 1 else paths)
    if plot:
        from lungwatch.presentation.plots.figures import plot_format, save_figure

        plot_format(plot)
        check_can_be_saved(plot)
    if table:
        report_table.check_table_path(table, [*files, baseline, model, plot])
    found = trend_of(
        files,
        dates_of(files, date_order, timezone),
        load_baseline(baseline),
        load_model_or_default(model),
        channel_number(channel),
        partial(each_in_parallel, title="Analysing", jobs=jobs),
    )
    # Saved first, so that `| head` cannot cut them short.
    if table:
        found.table.save(table)
    if plot:
        save_figure(plot, found.plot())
    print(json.dumps(found.to_dict()) if as_json else found, flush=True)
    unread = [each for each in found.entries if each.error]
    if as_json:
        for each in unread:
            print_error(f"{printable(each.file)}: {each.error}")
    elif plot or table:
        for name, path in {"table": table, "chart": plot}.items():
            if path:
                print(f"Saved the {name} to {printable(path)}")
    else:
        print("For a chart, add --plot trend.png. For a spreadsheet, add --csv trend.csv.")
    raise typer.Exit(1 if unread else 0)
