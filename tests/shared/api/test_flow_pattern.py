import json

import edfio
import numpy as np
import pytest

from lungwatch import InputError, analyze_flow
from tests import flow_data
from tests.flow_data import quiet_breathing, write_table

TIME_S = np.arange(3000) / 50
NOISE = np.random.default_rng(0).normal(size=3000)


@pytest.fixture
def pattern_of(tmp_path):
    return lambda flow, rate_hz=50: analyze_flow(write_table(tmp_path / "a.csv", flow, rate_hz))


def test_the_figures_of_known_breathing(pattern_of):
    found = json.loads(json.dumps(pattern_of(quiet_breathing()).to_dict(), allow_nan=False))
    expected = {
        "rate_per_min": 15,
        "tidal_volume_ml": 500,
        "minute_ventilation_l_min": 7.5,
        "rapid_shallow_index": 30,
        "peak_inspiration_l_min": 35.3,
        "peak_expiration_l_min": 28,
        "peak_hz": 0.25,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.02)
    assert found["ie_ratio"] == pytest.approx(0.5, abs=0.03)
    assert found["period_variation"] < 0.01
    assert found["pauses"] == []
    times = [found["breaths"][3][name] for name in ("start_s", "inspiration_s", "expiration_s")]
    assert times == pytest.approx([13, 4 / 3, 8 / 3], abs=0.05)


@pytest.mark.parametrize(
    "fault",
    [40 + 0 * TIME_S, TIME_S / 4 - 5, 6 * np.sin(2 * np.pi * 1.17 * TIME_S), 3 * NOISE],
    ids=["offset", "drift", "ripple", "noise"],
)
def test_it_stands_up_to_faults(pattern_of, fault):
    pattern = pattern_of(quiet_breathing() + fault)
    assert [each.start_s for each in pattern.breaths] == pytest.approx(range(1, 60, 4), abs=0.35)
    assert pattern.tidal_volume_ml == pytest.approx(500, rel=0.04)


def test_a_pause_is_found_through_ripple_and_slows_no_rate(pattern_of):
    flow = quiet_breathing() * ((TIME_S < 21) | (TIME_S > 41))
    pattern = pattern_of(flow + 2 + 3 * np.sin(2 * np.pi * 1.17 * TIME_S))
    (pause,) = pattern.pauses
    assert (pause.start_s, pause.duration_s) == pytest.approx((20, 21), abs=0.5)
    assert (len(pattern.breaths), round(pattern.rate_per_min)) == (10, 15)
    assert max(each.expiration_s or 0 for each in pattern.breaths) < 3


def test_no_airflow_at_the_end_is_said(pattern_of):
    assert "no airflow for 40 s" in pattern_of(quiet_breathing() * (TIME_S < 21)).notes[0]


def test_neither_a_sigh_nor_earlier_depth_hides_shallow_breaths(pattern_of):
    sigh = quiet_breathing(volume_ml=100) * np.where((TIME_S > 21) & (TIME_S < 25), 25, 1)
    assert len(pattern_of(sigh).breaths) == 15
    tiring = np.where(TIME_S < 25, quiet_breathing(), quiet_breathing(60, 40, 70))
    assert len(pattern_of(tiring).breaths) == pytest.approx(6 + 23, abs=1)


@pytest.mark.parametrize("start", range(0, 300, 50))
def test_an_offset_is_found_in_a_breath_and_a_half(pattern_of, start):
    flow = quiet_breathing(20, 10)[start : start + 480] + 5
    assert pattern_of(flow).tidal_volume_ml == pytest.approx(500, rel=0.06)


def test_a_scrap_after_a_gap_does_no_harm(tmp_path):
    lines = write_table(tmp_path / "a.csv", quiet_breathing()).read_text().splitlines()
    (tmp_path / "a.csv").write_text("\n".join(lines[:2840] + lines[2870:]))
    assert len(analyze_flow(tmp_path / "a.csv").breaths) == 14


def test_stacked_breaths_count_apart(pattern_of):
    inward = np.linspace(55, 5, 50)
    outward = -60 * np.exp(-np.arange(200) / 50)
    pattern = pattern_of(np.tile([*np.zeros(20), *inward, *inward, *outward], 8))
    assert [round(each.volume_ml, -2) for each in pattern.breaths] == [500] * 16


@pytest.mark.parametrize("flow", [0 * NOISE, 7 + 0 * NOISE, NOISE, 2 * np.sin(7 * TIME_S)])
def test_no_breathing_gives_no_figures(pattern_of, flow):
    pattern = pattern_of(flow)
    assert (pattern.breaths, pattern.rate_per_min, pattern.tidal_volume_ml) == ((), None, None)
    assert "no breathing found" in pattern.notes[-1]


def test_what_the_end_cut_off_is_not_measured(pattern_of):
    last = pattern_of(quiet_breathing(18.8)).breaths[-1]
    assert (round(last.volume_ml, -1), last.expiration_s, last.expired_ml) == (500, None, None)


def test_a_gap_is_no_pause_and_costs_no_memory(tmp_path):
    lines = (f"{t + 1e9 * (t > 30)},{x}" for t, x in zip(TIME_S, quiet_breathing(), strict=True))
    (tmp_path / "a.csv").write_text("\n".join(["time_s,flow_l_min", *lines]))
    pattern = analyze_flow(tmp_path / "a.csv")
    assert (pattern.pauses, round(pattern.rate_per_min), round(pattern.duration_s)) == ((), 15, 60)
    assert pattern.notes == ("1 gap in the samples left out",)


def test_sparse_samples_are_refused(pattern_of):
    with pytest.raises(InputError, match=r"a\.csv: too short"):
        pattern_of(NOISE, 1)


def test_known_poles_are_found_in_order(pattern_of):
    pattern = pattern_of(flow_data.with_poles([(1.03, 0.89), (0.27, 0.96)], 0), 25)
    assert 4 <= pattern.order <= 6
    angles = [each.angle_rad for each in pattern.poles]
    assert angles == sorted(angles)
    sharp = [(x.angle_rad, x.radius) for x in pattern.poles if x.angle_rad and x.radius > 0.85]
    assert np.ravel(sharp[:2]) == pytest.approx([0.27, 0.96, 1.03, 0.89], abs=0.025)
    assert pattern.peak_hz == pytest.approx(0.27 * 25 / 2 / np.pi, abs=0.15)
    assert all(each.radius < 1 for each in (*pattern.poles, *pattern.zeros))


@pytest.mark.corpus
def test_ventilator_logs_without_their_marks(corpus, tmp_path):
    scores = []
    for path in flow_data.ventilator_logs(corpus):
        log = flow_data.read_log(path)
        scores.append(flow_data.scored(log, tmp_path / "a.csv"))
    f1, errors = np.transpose(scores)
    assert f1.mean() >= 0.99
    assert errors.max() <= 0.01
    assert len(analyze_flow(path).breaths) == pytest.approx(len(log.starts_s), abs=3)


@pytest.mark.corpus
def test_a_cpap_machines_own_rate(corpus):
    nights = sorted((corpus / "resmed").glob("*BRP.edf"))
    own = [edfio.read_edf(str(x).replace("BRP", "PLD")).get_signal("RespRate.2s") for x in nights]
    rates = [analyze_flow(each).rate_per_min for each in nights]
    assert len(rates) == 2
    assert rates == pytest.approx([np.median(each.data) for each in own], abs=1)


@pytest.mark.corpus
def test_a_labchart_files_own_marks(corpus):
    path = corpus / "labchart" / "export.txt"
    marks_s, breaths = flow_data.labchart_marks_s(path), analyze_flow(path).breaths
    found = flow_data.matched(marks_s, [each.start_s for each in breaths])
    assert len(found) >= 0.98 * max(len(marks_s), len(breaths))
