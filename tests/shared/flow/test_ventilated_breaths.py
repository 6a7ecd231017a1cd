"""Breaths on a simulated ventilator, and in real breaths that were spliced into hard cases."""

import numpy as np
import pytest

from lungwatch import analyze_flow
from tests import flow_data
from tests.spliced_breaths import SPLICES, splice
from tests.ventilator import KINDS, Ventilation, score, simulate

# Where air is lost or gained within each breath, the flow cannot tell how much the lungs got.
UNBALANCED = ("leak", "more out", "air lost")


def assert_right(kind, cases):
    f1, *errors = np.transpose([score(each) for each in cases])
    rate_error, volume_error, ventilation_error = np.abs(errors).mean(axis=1)
    assert f1.mean() >= (0.95 if kind in ("disconnection", "Cheyne-Stokes") else 0.97)
    assert rate_error < 0.05
    allowed = 0.2 if any(each in kind for each in UNBALANCED) else 0.05
    assert volume_error < allowed
    assert ventilation_error < (0.15 if kind == "disconnection" else allowed)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_simulated_breathing(kind):
    assert_right(kind, [simulate(kind, seed, reach=0.7) for seed in range(3)])


@pytest.mark.parametrize("kind", [each for each in KINDS if each.startswith("double")])
def test_the_simulated_machine_does_trigger_twice(kind):
    assert np.mean(np.diff(simulate(kind, 0, reach=0.7).starts_s) < 1.5) > 0.3


@pytest.fixture(scope="module")
def logs(corpus):
    return {x.stem: flow_data.read_log(x) for x in flow_data.ventilator_logs(corpus)}


@pytest.mark.corpus
@pytest.mark.parametrize("kind", SPLICES)
def test_each_splice_of_real_breaths(logs, kind):
    assert_right(kind, [splice(log, kind, 0) for log in logs.values()])


@pytest.mark.corpus
def test_many_small_breaths_are_not_taken_for_ripples(logs):
    log = logs["c8aed3b6-446"]  # here a heartbeat triggers a third of the breaths
    starts_s = np.array([each - 50 for each in log.starts_s if 50 < each < 400])
    assert score(Ventilation(log.flow_l_min[2500:20_000], starts_s, 1 + starts_s)).f1 > 0.9


@pytest.mark.corpus
def test_an_offset_is_found_under_obstructed_expirations(logs):
    flow = logs["dbd6faca-312"].flow_l_min[30_000:42_000]
    plain, shifted = (analyze_flow(flow + offset, rate_hz=50) for offset in (0, 6))
    assert shifted.tidal_volume_ml == pytest.approx(plain.tidal_volume_ml, rel=0.05)


def half_sine(peak_l_min, duration_s):
    return peak_l_min * np.sin(np.linspace(0, np.pi, round(100 * duration_s)))


def pattern_of(tmp_path, flow):
    noisy = flow + np.random.default_rng(0).normal(0, 0.7, len(flow))
    return analyze_flow(flow_data.write_table(tmp_path / "a.csv", noisy, 100))


@pytest.mark.parametrize("rate_per_min", [8, 12, 20])
@pytest.mark.parametrize("slower", [0.8, 1, 1.4])
def test_a_breath_with_three_inward_lobes_is_one(tmp_path, rate_per_min, slower):
    swings = (70, 0.25), (-28, 0.35), (27, 0.2), (-17, 0.75), (8, 0.2), (-5, 0.35)
    breath = np.concatenate([half_sine(peak, slower * lasts_s) for peak, lasts_s in swings])
    breath = np.pad(breath, (6000 // rate_per_min - len(breath), 0))
    pattern = pattern_of(tmp_path, np.tile(breath, 10))
    assert pattern.rate_per_min == pytest.approx(rate_per_min, rel=0.01)
    assert pattern.tidal_volume_ml == pytest.approx(180 * slower, rel=0.05)


@pytest.mark.parametrize("mishap", [np.full(500, 150), np.array([-400])], ids=["open", "spike"])
def test_a_mishap_is_no_breath_and_spoils_no_volume(tmp_path, mishap):
    breaths = flow_data.quiet_breathing(60.5, rate_hz=100)[50:]
    flow = np.concatenate([breaths, mishap, breaths])
    pattern = analyze_flow(flow_data.write_table(tmp_path / "a.csv", flow, 100))
    assert [x.volume_ml for x in pattern.breaths] == pytest.approx([500] * 30, rel=0.05)
