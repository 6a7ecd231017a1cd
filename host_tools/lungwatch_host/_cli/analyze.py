"""lungwatch analyze"""

import json
from pathlib import Path
from typing import Annotated

import typer

import lungwatch
from lungwatch._command_line import complain
from lungwatch._errors import InputError, printable
from lungwatch._from_files import model_at, read_beside, report_on
from lungwatch_host import _export as export
from lungwatch_host import _wording as wording
from lungwatch_host._cli import flow_options

ModelOption = Annotated[
    Path | None, typer.Option(help="A model made by `lungwatch train`, instead of the default.")
]


def analyze(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="WAV or FLAC recordings.")],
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
    channel: flow_options.Channel = None,
    rate: flow_options.Rate = None,
    unit: flow_options.Unit = None,
    inspiration: flow_options.Inspiration = None,
) -> None:
    """Find the breaths in recordings, and what is heard in them."""
    if flow and len(files) > 1:
        raise InputError(f"--flow belongs to one recording, got {len(files)}")
    # Checked first, so that a bad option is reported once and not for each file.
    flow_file = flow_options.flow_file(flow, channel, rate, unit, inspiration) if flow else None
    sound_model = model_at(model)
    usual = lungwatch.Baseline.load(baseline) if baseline else None
    if plot:
        from lungwatch_host._plot import plot_format, save_plot

        plot_format(plot)
    if table:
        export.check_table_path(table, [*files, flow, baseline, model])

    rows = []
    analysed = failures = 0
    for number, file in enumerate(files, 1):
        report = None
        try:
            recording = read_beside(Path(file), flow_file)
            report = report_on(file, recording, sound_model, flow_file, usual)
            analysed += 1
            rows.append(export.row_of(file, report))
            print(json.dumps(report.to_dict()) if as_json else _summary(report, usual), flush=True)
            if plot:
                path = plot if len(files) == 1 else plot.with_stem(f"{plot.stem}-{number}")
                save_plot(path, recording, report)
            if labels:
                export.save_labels(Path(file), report, force)
        except InputError as error:
            complain(error)
            failures += 1
            if not report:
                rows.append(export.failed_row(file, error))
    if table:
        export.save_table(table, rows)
    if not as_json and analysed:
        print(f"{wording.CHANGE_NOTE}\n{wording.NOTICE}" if usual else wording.NOTICE)
    raise typer.Exit(1 if failures else 0)


def _summary(report: lungwatch.Report, baseline: lungwatch.Baseline | None) -> str:
    finding = wording.describe_finding(report)
    if report.finding:
        probability = wording.describe_probability(report.abnormal)
        finding = f"{report.finding}: {finding} (probability abnormal {probability})"
    rows = {
        "Finding": finding,
        "Wheeze": wording.describe_wheeze(report),
        "Crackles": wording.describe_crackles(report),
        "Rate": wording.describe_rate(report.rate_per_min),
        "I:E": wording.describe_ie_ratio(report.ie_ratio),
        "Phases": wording.describe_phases(report),
        **({"Flow": wording.describe_flow(report.flow)} if report.flow else {}),
        "Change": wording.describe_change(report.change) if baseline else "no baseline given",
    }
    mark = ", simulated" if report.simulated else ""
    heading = f"{printable(report.file)} ({report.duration_s:.1f} s{mark})"
    lines = [
        *rows.items(),
        *(("", printable(each)) for each in wording.change_details(report.change)),
        *(("Note", printable(each)) for each in (report.flow.notes if report.flow else ())),
    ]
    return "\n".join([heading, *(f"  {name:<8} {text}" for name, text in lines), ""])
