from dataclasses import replace

import numpy as np
import pytest

import lungwatch
from lungwatch import InputError, airflow
from lungwatch.airflow import estimators
from lungwatch.files.model_file import default_model
from lungwatch.flow.trace import Flow
from lungwatch.kernels.kalman import smoothed_coefficients
from lungwatch.pipeline import examine
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.synthetic_chest import Chest, _shaped_noise, as_recording, simulate

TIME_S = np.arange(32_000) / 4000
NOISE = np.random.default_rng(0).normal(size=len(TIME_S))


def test_the_kalman_smoother_solves_the_whole_least_squares_problem():
    order, hop, frames, step = 2, 5, 12, 0.01
    x = NOISE[: hop * frames]
    past = np.column_stack([np.pad(x, (lag, 0))[: len(x)] for lag in (1, 2)])
    seen = np.kron(np.eye(frames), np.ones((hop, order))) * np.tile(past, frames)
    walk = np.kron(np.diff(np.eye(frames), axis=0), np.eye(order))
    prior = np.diag([1 / 100] * order + [0] * order * (frames - 1))
    expected = np.linalg.solve(seen.T @ seen + walk.T @ walk / step + prior, seen.T @ x)
    assert smoothed_coefficients(x, order, hop, step).ravel() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["windowed", "fourier", "kalman"])
def test_each_ar_estimator_follows_a_known_coefficient(name):
    coefficient, x = 0.7 * np.sin(np.pi * TIME_S), NOISE.copy()
    for n in range(1, len(x)):
        x[n] += coefficient[n] * x[n - 1]
    found = estimators.features_of((x * 1e5).astype(np.int32), estimators.ESTIMATORS[name])[:, 0]
    assert np.abs(found - coefficient[20::40]).mean() < 0.08


def test_the_estimate_is_of_each_sample_in_the_flows_unit():
    flow = 0.5 * np.sin(np.pi * TIME_S)
    sound = 900 + NOISE * (1 + 100 * np.abs(flow) ** 1.5) + 50 * flow
    calibration = airflow.calibrate(sound[:16_000], flow[:16_000], 4000)
    estimate = calibration.estimate(sound[16_000:-7].tolist())
    assert np.abs(estimate - np.abs(flow[16_000:-7])).mean() < 0.03
    assert calibration.correlation > 0.95
    assert calibration.estimate(np.zeros(100)).max() < 0.05


def test_sound_that_says_nothing_of_the_flow_is_not_trusted():
    assert airflow.calibrate(NOISE, np.sin(np.pi * TIME_S), 4000).correlation < 0.4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((NOISE, NOISE[1:], 4000), "differ in length"),
        ((NOISE[:99], NOISE[:99], 4000), "too short"),
        ((NOISE, 0 * NOISE, 4000), "flow never changes"),
        ((NOISE * np.nan, NOISE, 4000), "not finite"),
        ((NOISE, NOISE, 25), "rate"),
    ],
)
def test_bad_arrays_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        airflow.calibrate(*arguments)


@pytest.mark.corpus
def test_the_paired_recording(corpus):
    sound, flow = np.loadtxt(corpus / "paired" / "tracheal.csv", delimiter=",", skiprows=1).T
    calibration = airflow.calibrate(sound[24_000:67_000], flow[24_000:67_000], 10_000)
    estimate = calibration.estimate(sound[67_000:101_000])
    assert np.corrcoef(estimate, np.abs(flow[67_000:101_000]))[0, 1] >= 0.96


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    folder, breathing = tmp_path_factory.mktemp("calibrated"), simulate(Chest(), 30)
    flow = write_flow(folder / "a.csv", breathing)
    lungwatch.enrol(write_sound(folder / "a.wav", breathing), flows=flow).save(folder / "b.json")
    return lungwatch.Baseline.load(folder / "b.json")._content


def report_of(baseline, louder=1, deeper=None, **chest):
    breathing = simulate(Chest(**chest), 20, seed=5)
    flow = None
    if deeper is not None:
        flow = Flow(np.arange(2000) / 100, breathing.flow_l_min[::80] * deeper)
    return examine(as_recording(breathing.sound * louder), default_model(), flow).against(baseline)


def test_a_baseline_with_flow_lets_sound_alone_give_volumes(baseline):
    report = report_of(baseline)
    assert (report.flow.source, report.flow.pauses) == ("estimated", None)
    assert report.flow.tidal_volume_ml == pytest.approx(425, rel=0.2)
    assert report.change.parts.flow < 0.1
    assert not report.change.changed


def test_shallow_breathing_is_a_change(baseline):
    change = report_of(baseline, deeper=0.4).change
    assert change.changed
    assert change.reasons[0].startswith(("tidal volume 1", "minute ventilation 3"))
    assert change.parts.spectrum < 0.1


def test_an_estimated_flow_is_named_as_one(baseline):
    change = report_of(baseline, louder=0.15).change
    assert "(estimated from sound)" in change.reasons[0]


def test_a_baseline_without_a_calibration_says_that_flow_was_not_compared(baseline):
    plain = replace(baseline, recordings=(replace(baseline.recordings[0], airflow=None),))
    report = report_of(plain)
    assert (report.flow, report.change.parts.flow) == (None, None)
    assert "flow not compared" in report.change.notes[0]


def test_a_long_pause_is_a_change(baseline):
    breathing = simulate(Chest(), 36, seed=5)
    is_breathing = np.abs(np.arange(len(breathing.sound)) / 8000 - 18.5) > 8.3
    quiet = 0.004 * _shaped_noise(len(is_breathing), 100, np.random.default_rng(0))
    flow = Flow(np.arange(3600) / 100, (breathing.flow_l_min * is_breathing)[::80])
    recording = as_recording(np.where(is_breathing, breathing.sound, quiet))
    report = examine(recording, default_model(), flow).against(baseline)
    assert report.flow.minute_ventilation_l_min < 4.5
    assert any(each.startswith("a pause of 1") for each in report.change.reasons)
