"""One recording's flow, estimated from its sound: by its own flow, by a baseline, or relative."""

from dataclasses import dataclass

import numpy as np

from lungwatch.airflow.by_phase import LEAST_CORRELATION, flow_at, frames_in, signed, sizes_in
from lungwatch.airflow.estimators import HOP, frame_times_s
from lungwatch.analysis.front_end import Recording
from lungwatch.analysis.inference import listen
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch.flow.trace import Flow, pieces_of
from lungwatch.kernels.arrays import Floats
from lungwatch.pipeline import examine
from lungwatch_host.studies.yildirim import estimators
from lungwatch_host.studies.yildirim.estimators import Excerpt, Score, Trial

Seconds = tuple[float, float]
L_MIN, RELATIVE = "L/min", "relative"
_CALIBRATING_SHARE, _MOVING_SHARE = 0.6, 0.25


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
    size: Floats  # at each frame
    flow: Floats  # the same with its sign; NaN where that is unknown
    comparison: Comparison | None = None


def relative_airflow(recording: Recording, model: SoundModel) -> Airflow:
    size = estimators.relative_size(recording.sound)
    return Airflow(RELATIVE, size, _by_phases_heard(size, recording, model))


def airflow_by_baseline(
    recording: Recording, model: SoundModel, baseline: BaselineContent
) -> Airflow:
    if not (weights := baseline.airflow):
        raise InputError(
            "the baseline has no airflow calibration: that takes `enrol --flow`, with sound that "
            f"follows the flow at a correlation of {LEAST_CORRELATION} or more"
        )
    report = examine(recording, model).report
    if not report.quality.usable:
        raise InputError(f"not usable: {', '.join(report.quality.reasons)}")
    sizes = sizes_in(recording.sound, weights, report.phases)
    flow = signed(len(recording.sound) // HOP, report.phases, sizes)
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
    calibrating_s = calibrating_s or (0, testing_s[0] if testing_s else _CALIBRATING_SHARE * end_s)
    testing_s = testing_s or (calibrating_s[1], end_s)
    if calibrating_s[0] < testing_s[1] and testing_s[0] < calibrating_s[1]:
        raise InputError("the calibration and the test overlap, which would flatter the scores")
    calibration = estimators.excerpt_of(sound, measured, calibrating_s, "calibration")
    test = estimators.excerpt_of(sound, measured, testing_s, "test")
    estimates = estimators.estimates_of(sound, calibration)
    size = estimates[estimators.COMBINATION]
    with_sign = _by_phases_heard(size, recording, model)
    products = (with_sign[test.frames] * test.flow)[
        np.abs(test.flow) > _MOVING_SHARE * test.size.max()
    ]
    products = products[np.abs(products) > 0]
    comparison = Comparison(
        measured,
        calibration,
        test,
        estimates,
        {name: estimators.score_of(each, test) for name, each in estimates.items()},
        round(float(np.mean(products > 0)), 3) if len(products) else None,
        list(estimators.sweep(calibration)) if sweeps else [],
    )
    return Airflow(RELATIVE if flow.is_relative else L_MIN, size, with_sign, comparison)


def _by_phases_heard(size: Floats, recording: Recording, model: SoundModel) -> Floats:
    spans = listen(recording.sound, model.networks).breaths.spans
    return signed(len(size), spans, [size[frames_in(each, len(size))] for each in spans])
