"""Airflow from one recording's sound: calibrated by its own flow or a baseline, or relative."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lungwatch.airflow.by_phase import (
    MIN_CORRELATION,
    estimate_sizes,
    flow_at,
    frames_in,
    signed_flow,
)
from lungwatch.airflow.calibration import full_scale_of, run_front_end, whole_rate_hz
from lungwatch.airflow.comparison import (
    COMBINATION,
    Excerpt,
    Score,
    Trial,
    estimates_of,
    excerpt_of,
    relative_size,
    score_of,
    sweep,
)
from lungwatch.airflow.estimators import HOP, frame_times_s
from lungwatch.analysis.front_end import Recording
from lungwatch.analysis.inference import run_networks
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError, naming
from lungwatch.files.flow_logs import open_signal_file
from lungwatch.files.flow_logs.units import words_of
from lungwatch.flow.trace import Flow, pieces_of
from lungwatch.kernels.arrays import Floats
from lungwatch.pipeline import examine

Seconds = tuple[float, float]
L_MIN, RELATIVE = "L/min", "relative"
_CALIBRATING_SHARE = 0.6  # of the recording, unless a span is given
_MOVING_SHARE = 0.25  # of the peak flow: under this the sign is not scored
_SOUND_WORDS = frozenset({"sound", "audio", "mic", "microphone"})


@dataclass(frozen=True, eq=False)
class Comparison:
    measured: Floats
    calibration: Excerpt
    test: Excerpt
    estimates: dict[str, Floats]
    scores: dict[str, Score]
    sign_agreement: float | None  # in the test, while air moves and a phase is heard
    trials: list[Trial]


@dataclass(frozen=True, eq=False)
class Airflow:
    unit: str
    size: Floats  # |flow| at each frame
    flow: Floats  # the same with its sign; NaN where that is unknown
    comparison: Comparison | None = None


def relative_airflow(recording: Recording, model: SoundModel) -> Airflow:
    size = relative_size(recording.sound)
    return Airflow(RELATIVE, size, _signed_by_phase(size, recording, model))


def airflow_by_baseline(
    recording: Recording, model: SoundModel, baseline: BaselineContent
) -> Airflow:
    if not (weights := baseline.airflow):
        raise InputError(
            "the baseline has no airflow calibration: that takes `enrol --flow`, with sound that "
            f"follows the flow at a correlation of {MIN_CORRELATION} or more"
        )
    report = examine(recording, model).report
    if not report.quality.usable:
        raise InputError(f"not usable: {', '.join(report.quality.reasons)}")
    sizes = estimate_sizes(recording.sound, weights, report.phases)
    flow = signed_flow(len(recording.sound) // HOP, report.phases, sizes)
    return Airflow(L_MIN, np.abs(flow), flow)


def compared_airflow(
    recording: Recording,
    model: SoundModel,
    flow: Flow,
    spans_s: tuple[Seconds | None, Seconds | None],
    sweeps: bool,
) -> Airflow:
    """`spans_s` are those of the calibration and of the test. The flow is taken as recorded."""
    sound, end_s = recording.sound, recording.duration_s
    measured = flow_at(frame_times_s(len(sound) // HOP), pieces_of(flow))
    calibrating_s, testing_s = spans_s
    if calibrating_s is None:
        calibrating_s = (0, testing_s[0] if testing_s else _CALIBRATING_SHARE * end_s)
    if testing_s is None:
        testing_s = (calibrating_s[1], end_s)
    if calibrating_s[0] < testing_s[1] and testing_s[0] < calibrating_s[1]:
        raise InputError("the calibration and the test overlap, which would flatter the scores")
    calibration = excerpt_of(sound, measured, calibrating_s, "calibration")
    test = excerpt_of(sound, measured, testing_s, "test")
    estimates = estimates_of(sound, calibration)
    size = estimates[COMBINATION]
    with_sign = _signed_by_phase(size, recording, model)
    comparison = Comparison(
        measured,
        calibration,
        test,
        estimates,
        {name: score_of(each, test) for name, each in estimates.items()},
        _sign_agreement(with_sign, test),
        list(sweep(calibration)) if sweeps else [],
    )
    return Airflow(RELATIVE if flow.is_relative else L_MIN, size, with_sign, comparison)


def _sign_agreement(estimate: Floats, test: Excerpt) -> float | None:
    is_moving = np.abs(test.flow) > _MOVING_SHARE * test.size.max()
    products = (estimate[test.frames] * test.flow)[is_moving]
    products = products[np.abs(products) > 0]  # leaves out NaN too
    return round(float(np.mean(products > 0)), 3) if len(products) else None


def _signed_by_phase(size: Floats, recording: Recording, model: SoundModel) -> Floats:
    spans = run_networks(recording.sound, model.networks).breaths.spans
    return signed_flow(len(size), spans, [size[frames_in(each, len(size))] for each in spans])


def sound_among_signals(path: Path, channel: str | None, rate_hz: float | None) -> Recording:
    """The sound channel of a table, an EDF file or the like, which may hold the flow too."""
    with naming(path):
        source = open_signal_file(path, rate_hz)
        named = [each for each in source.signals if _SOUND_WORDS & set(words_of(each.name))]
        if channel is None and len(named) != 1:
            raise InputError(f"say which channel is the sound (--sound-channel): {source.listed()}")
        samples = (named[0] if channel is None else source.named(channel)).load()
        if rate_hz:
            samples = replace(samples, time_s=None, rate_hz=rate_hz)
        time_s, values = samples.times_s(), samples.values
        if len(values) < 2 or not np.isfinite(values).all() or time_s[-1] <= time_s[0]:
            raise InputError("samples of the sound are missing")
        rate = whole_rate_hz((len(values) - 1) / float(time_s[-1] - time_s[0]))
        if abs(time_s[0]) > 0.01:
            raise InputError(
                f"its times start at {time_s[0]:g} s; give the rate (--rate) to start at 0"
            )
        sound = run_front_end(values, rate, full_scale_of(values))
        return Recording(sound, simulated=source.simulated)
