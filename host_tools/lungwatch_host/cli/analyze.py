"""lungwatch analyze"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import lungwatch
from lungwatch.api.recordings import model_at, read_beside, report_on
from lungwatch.command_line import complain
from lungwatch.errors import InputError, printable
from lungwatch_host.cli import flow_options
from lungwatch_host.cli.folders import check_is_no_folder, with_folders_opened
from lungwatch_host.ml.corpus import label_export
from lungwatch_host.parallel import each_in_parallel
from lungwatch_host.presentation import report_table as export
from lungwatch_host.presentation import wording
from lungwatch_host.presentation.output_paths import numbered_in_batch

_Outcome = tuple[lungwatch.Report | None, InputError | None]
ModelOption = Annotated[
    Path | None, typer.Option(help="A model made by `lungwatch train`, instead of the default.")
]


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
    channel: flow_options.Channel = None,
    rate: flow_options.Rate = None,
    unit: flow_options.Unit = None,
    inspiration: flow_options.Inspiration = None,
) -> None:
    """Find the breaths in recordings, and what is heard in them."""
    found = with_folders_opened(files)
    if flow and len(found) > 1:
        raise InputError(f"--flow belongs to one recording, got {len(found)}")
    # Checked first, so that a bad option is reported once and not for each file.
    flow_file = flow_options.flow_file(flow, channel, rate, unit, inspiration) if flow else None
    sound_model = model_at(model)
    usual = lungwatch.Baseline.load(baseline) if baseline else None
    if plot:
        from lungwatch_host.presentation.report_plot import plot_format, save_plot

        plot_format(plot)
    if table:
        export.check_table_path(table, [*files, flow, baseline, model])

    def analysed(numbered: tuple[int, str]) -> _Outcome:
        number, file = numbered
        report = None
        try:
            check_is_no_folder(file)
            recording = read_beside(Path(file), flow_file)
            report = report_on(file, recording, sound_model, flow_file, usual)
            if plot:
                path = numbered_in_batch(plot, number, len(found))
                save_plot(path, recording, report)
        except InputError as error:
            return report, error
        return report, None

    rows, reports, failures = [], 0, 0
    labelled: dict[Path, str] = {}
    outcomes = each_in_parallel(analysed, list(enumerate(found, 1)), "Analysing", jobs)
    with _saying_if_unsaved(table):
        for (report, error), file in zip(outcomes, found, strict=True):
            if report:
                reports += 1
                rows.append(export.row_of(file, report))
                print(
                    json.dumps(report.to_dict()) if as_json else _summary(report, usual), flush=True
                )
                try:
                    if labels:
                        _claim_labels(file, labelled)
                        label_export.save_labels(Path(file), report, force)
                except InputError as refusal:
                    complain(refusal)
                    failures += 1
            elif error:
                rows.append(export.failed_row(file, error))
            if error:
                complain(error)
                failures += 1
    if table:
        export.save_table(table, rows)
    if not as_json and reports:
        print(f"{wording.CHANGE_NOTE}\n{wording.NOTICE}" if usual else wording.NOTICE)
    raise typer.Exit(1 if failures else 0)


@contextmanager
def _saying_if_unsaved(table: Path | None) -> Iterator[None]:
    """Part of a table could pass for the whole."""
    try:
        yield
    except (KeyboardInterrupt, BrokenPipeError):
        if table:
            complain(f"{printable(table)}: not written, since the run was cut short")
        raise


def _claim_labels(file: str, labelled: dict[Path, str]) -> None:
    first = labelled.setdefault(Path(file).absolute().with_suffix(""), file)
    if first != file:
        raise InputError(
            printable(f"{file}: its labels would replace those of {first}; rename one")
        )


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
        *(("Note", printable(each)) for each in wording.notes_on(report)),
    ]
    return "\n".join([heading, *(f"  {name:<8} {text}" for name, text in lines), ""])
