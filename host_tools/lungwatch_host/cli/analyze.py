"""lungwatch analyze"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

import lungwatch
from lungwatch.api.recordings import (
    analyze_listed,
    load_model_or_default,
)
from lungwatch.command_line import print_error
from lungwatch.errors import InputError, printable
from lungwatch.files.sound.folders import expand_folders
from lungwatch.presentation import report_table, wording
from lungwatch.presentation.output_paths import numbered_in_batch
from lungwatch.presentation.report_summary import summary_of
from lungwatch_host.cli import flow_options
from lungwatch_host.cli.sound_options import SoundChannelOption, channel_number, named_sound_channel
from lungwatch_host.ml.corpus import label_export
from lungwatch_host.parallel import each_in_parallel

ModelOption = Annotated[
    Path | None, typer.Option(help="A model made by `lungwatch train`, instead of the default.")
]


@dataclass(frozen=True)
class _FileResult:
    """It has both a report and an error if only the plot failed."""

    report: lungwatch.Report | None
    error: InputError | None


def analyze(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Sound files, or folders of them.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="One line of JSON a file.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw to this PNG, SVG or PDF; numbered for a batch.")
    ] = None,
    baseline: Annotated[Path | None, typer.Option(help="A file made by `lungwatch enrol`.")] = None,
    flow: Annotated[Path | None, typer.Option(help="A flow file, recorded with the sound.")] = None,
    model: ModelOption = None,
    table: Annotated[
        Path | None, typer.Option("--csv", help="Save the findings to this table, a row a file.")
    ] = None,
    labels: Annotated[
        bool, typer.Option("--labels", help="Save Audacity labels beside each file, as NAME.txt.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace existing label files.")] = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Files at once.", show_default="one a core")
    ] = None,
    sound_channel: SoundChannelOption = None,
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Find the breaths in recordings, and what is heard in them."""
    named = named_sound_channel(
        sound_channel, channel, bool(flow), rate=rate, unit=unit, inspiration=inspiration
    )
    channel_given = channel_number(named)
    if force and not labels:
        raise InputError("--force replaces label files, so it needs --labels")
    found = expand_folders(files)
    if flow and len(found) > 1:
        raise InputError(f"--flow belongs to one recording, got {len(found)}")
    # Checked first, so that a bad option is reported once and not for each file.
    flow_file = flow_options.flow_file(flow, channel, rate, unit, inspiration) if flow else None
    sound_model = load_model_or_default(model)
    usual = lungwatch.Baseline.load(baseline) if baseline else None
    if plot:
        from lungwatch.presentation.plots.figures import plot_format, save_figure

        plot_format(plot)
    if table:
        report_table.check_table_path(table, [*files, flow, baseline, model])

    def analyse_file(numbered: tuple[int, str]) -> _FileResult:
        number, file = numbered
        report = None
        try:
            report = analyze_listed(
                file, sound_model, flow_file, usual, channel_given, keeps_sound=bool(plot)
            )
            if plot:
                path = numbered_in_batch(plot, number, len(found))
                save_figure(path, report.plot())
        except InputError as error:
            return _FileResult(report, error)
        return _FileResult(report, None)

    rows = []
    has_report = has_error = False
    labelled: dict[Path, str] = {}
    results = each_in_parallel(analyse_file, list(enumerate(found, 1)), "Analysing", jobs)
    with _warning_if_cut_short(table):
        for result, file in zip(results, found, strict=True):
            if report := result.report:
                has_report = True
                rows.append(report_table.row_of(file, report))
                text = json.dumps(report.to_dict()) if as_json else summary_of(report)
                print(text, flush=True)
                if labels:
                    try:
                        _claim_labels(file, labelled)
                        label_export.save_labels(Path(file), report, force)
                    except InputError as error:
                        print_error(error)
                        has_error = True
            elif result.error:
                rows.append(report_table.failed_row(file, result.error))
            if result.error:
                print_error(result.error)
                has_error = True
    if table:
        report_table.save_table(table, report_table.with_dates(rows))
    if has_report and not as_json:
        if usual:
            print(wording.CHANGE_NOTE)
        print(wording.NOTICE)
    raise typer.Exit(1 if has_error else 0)


@contextmanager
def _warning_if_cut_short(table: Path | None) -> Iterator[None]:
    """An interrupted run writes no table, since part of one could pass for the whole."""
    try:
        yield
    except (KeyboardInterrupt, BrokenPipeError):
        if table:
            print_error(f"{printable(table)}: not written, since the run was cut short")
        raise


def _claim_labels(file: str, labelled: dict[Path, str]) -> None:
    """Refuses a file whose labels would have the name of an earlier one's: a.wav after a.flac."""
    first = labelled.setdefault(Path(file).absolute().with_suffix(""), file)
    if first != file:
        raise InputError(
            printable(f"{file}: its labels would replace those of {first}; rename one")
        )
