"""lungwatch airflow"""

import json
import math
import re
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.airflow.comparison import Trial
from lungwatch.airflow.estimators import FRAMES_PER_S, frame_times_s
from lungwatch.api import airflow as estimating
from lungwatch.api.recordings import load_model_or_default, read_flow_for, read_sound_channel
from lungwatch.api.results import Baseline
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.flow_logs.wav import is_wav_file
from lungwatch.files.sound.folders import could_be_a_recording
from lungwatch.kernels.arrays import Floats
from lungwatch.presentation import report_table as export
from lungwatch.presentation import wording
from lungwatch_host.cli import flow_options
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.cli.sound_options import channel_number, named_sound_channel
from lungwatch_host.presentation.columns import print_columns

_SPAN = re.compile(r"\s*(\d+\.?\d*)\s*[-:]\s*(\d+\.?\d*)\s*")


def airflow(
    file: Annotated[
        Path, typer.Argument(help="A sound file; or a flow file that holds sound too.")
    ],
    flow: Annotated[
        Path | None, typer.Option(help="The flow recorded with it; it may be the same file.")
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(help="Use the calibration of this baseline instead.")
    ] = None,
    calibrate: Annotated[
        str | None,
        typer.Option(
            metavar="FROM-TO", help="Seconds to learn from.", show_default="the first 60%"
        ),
    ] = None,
    test: Annotated[
        str | None,
        typer.Option(metavar="FROM-TO", help="Seconds to score.", show_default="the rest"),
    ] = None,
    sweep: Annotated[bool, typer.Option("--sweep", help="Try other parameters too.")] = False,
    sound_channel: Annotated[
        str | None, typer.Option(help="Its number from 1, or its name in a flow file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One line of JSON.")] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw to this PNG, SVG or PDF.")] = None,
    table: Annotated[Path | None, typer.Option("--csv", help="Save the estimate here.")] = None,
    model: ModelOption = None,
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Estimate airflow from sound. With no --flow or --baseline, the result is relative."""
    spans_s = _span_s(calibrate, "--calibrate"), _span_s(test, "--test")
    if flow and baseline:
        raise InputError("give --flow or --baseline, not both")
    if not flow and (sweep or any(spans_s)):
        raise InputError("--calibrate, --test and --sweep need --flow")
    if plot:
        from lungwatch.presentation.plots.figures import plot_format
        from lungwatch_host.presentation.airflow_plot import save_airflow_plot

        plot_format(plot)
    if table:
        export.check_table_path(table, [file, flow, baseline, model])
    flow_file = flow_options.flow_file(flow, channel, rate, unit, inspiration) if flow else None
    is_sound_file = could_be_a_recording(file) or is_wav_file(file)
    named = named_sound_channel(
        sound_channel,
        channel,
        bool(flow),
        rate=rate if is_sound_file else None,
        unit=unit,
        inspiration=inspiration,
    )
    if is_sound_file:
        recording = read_sound_channel(file, flow_file, channel=channel_number(named))
    elif baseline:
        raise InputError("a baseline's calibration holds only for sound files from the same sensor")
    else:
        recording = estimating.sound_among_signals(file, named, rate)
    measured = read_flow_for(recording, flow_file) if flow_file else None
    content = Baseline.load(baseline)._content if baseline else None
    sound_model = load_model_or_default(model)
    with naming(file):
        if measured:
            result = estimating.compared_airflow(recording, sound_model, measured, spans_s, sweep)
        elif content:
            result = estimating.airflow_by_baseline(recording, sound_model, content)
        else:
            result = estimating.relative_airflow(recording, sound_model)
    simulated = any(each.simulated for each in (recording, measured, content) if each)
    notes = measured.notes if measured else ()
    name = f"{printable(file)} (simulated)" if simulated else printable(file)
    title = f"{name}: airflow from sound, {result.unit}"
    if as_json:
        facts = {"format": 1, "file": str(file), "simulated": simulated, "notes": notes}
        print(json.dumps(facts | _as_json(result)))
    else:
        print(title, *(f"Note: {each}" for each in notes), sep="\n")
        _print_result(result)
    if table:
        _save_table(table, result)
    if plot:
        save_airflow_plot(plot, result, title)


def _span_s(text: str | None, option: str) -> estimating.Seconds | None:
    if text is None:
        return None
    span = _SPAN.fullmatch(text)
    if not span or not float(span[1]) < float(span[2]) < 1e9:
        raise InputError(f"{option} takes seconds, as in 2.4-6.7; got '{printable(text)}'")
    return float(span[1]), float(span[2])


def _as_json(result: estimating.Airflow) -> dict[str, object]:
    scores = sign_agreement = None
    trials = []
    if comparison := result.comparison:
        scores = {name: asdict(score) for name, score in comparison.scores.items()}
        sign_agreement = comparison.sign_agreement
        trials = [asdict(each) for each in comparison.trials]
    return {
        "unit": result.unit,
        "scores": scores,
        "sign_agreement": sign_agreement,
        "sweep": trials,
        "rate_hz": FRAMES_PER_S,
        "size": _listed(result.size),
        "flow": _listed(result.flow),
    }


def _print_result(result: estimating.Airflow) -> None:
    comparison = result.comparison
    if not comparison:
        if result.unit == estimating.RELATIVE:
            print(
                "Not calibrated: 1 is this recording's usual peak, and no volume can be read off."
            )
        else:
            print("A rough estimate, which moves with the stethoscope's place and pressure.")
        print(f"--plot draws it, and --csv saves it.\n{wording.NOTICE}")
        return
    print_columns(
        ["Estimator", "Correlation with |flow|", "Mean error"],
        ([name, f"{x.correlation:.3f}", f"{x.error:.0%}"] for name, x in comparison.scores.items()),
    )
    agreement = comparison.sign_agreement
    signs = "no phase was heard" if agreement is None else f"right {agreement:.0%} of the time"
    print(f"Scored on sound outside the calibration. The sign, from the phases: {signs}.")
    if comparison.trials:
        print("\nCorrelation, cross-validated within the calibration. * marks the default.")
        runs = groupby(comparison.trials, lambda each: (each.estimator, each.parameter))
        print_columns(
            ["Estimator", "Parameter", "Value: correlation"],
            ([*names, "  ".join(map(_describe_trial, run))] for names, run in runs),
        )
    print(wording.NOTICE)


def _describe_trial(trial: Trial) -> str:
    mark = "*" if trial.is_default else ""
    return f"{trial.value}{mark}: {trial.correlation:.2f}"


def _save_table(path: Path, result: estimating.Airflow) -> None:
    """Not headed flow_l_min, so that it is not read back as a measurement."""
    unit = "relative" if result.unit == estimating.RELATIVE else "l_min"
    columns = ("time_s", f"estimated_size_{unit}", f"estimated_signed_{unit}")
    rows = zip(
        *map(_listed, (frame_times_s(len(result.size)), result.size, result.flow)), strict=True
    )
    export.save_table(path, (dict(zip(columns, row, strict=True)) for row in rows), columns)


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(each) else round(each, 3) for each in values.tolist()]
