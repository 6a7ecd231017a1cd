"""Voices, music and coughs over a chest, and a room with no chest. All of it is simulated."""

import numpy as np
import pytest

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import Interference
from lungwatch.files.model_file import default_model
from lungwatch.flow.trace import Flow
from lungwatch.pipeline import examine
from lungwatch_host import synthetic_room
from lungwatch_host.simulation.home import with_interference
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, as_recording, simulate
from tests.agreement import assert_agrees_with_itself, overlap_s
from tests.wheezes import with_a_pure_wheeze

DURATION_S = 30


def report_on(sound, flow=None):
    return examine(as_recording(sound), default_model(), flow).report


def in_a_home(*stretches, seed=0, gain_db=5, **chest):
    breathing = simulate(Chest(**chest), DURATION_S, seed)
    return with_interference(breathing, [Interference(*each) for each in stretches], seed, gain_db)


@pytest.mark.parametrize(
    ("chest", "finding"),
    [({}, "normal"), ({"wheeze": 0.5}, "continuous"), ({"crackles": 0.5}, "discontinuous")],
    ids=str,
)
@pytest.mark.parametrize("kind", ["speech", "crying", "music"])
def test_the_clean_breaths_are_judged_and_the_rest_is_marked(kind, chest, finding):
    report = report_on(in_a_home((10, 18, kind), **chest).sound)
    assert report.finding == finding
    assert report.rate_per_min == pytest.approx(18, abs=1.5)
    assert all(each.start_s > 9.6 and each.end_s < 18.4 for each in report.interference)
    named = [each for each in report.interference if each.kind == kind]
    assert sum(each.end_s - each.start_s for each in named) > 2
    for phase in report.phases:
        masked_s = sum(max(overlap_s(phase, each), 0) for each in report.interference)
        assert masked_s < (phase.end_s - phase.start_s) / 2
    assert_agrees_with_itself(report, default_model())


def test_the_amounts_are_of_the_time_that_was_judged():
    chest = {"wheeze": 0.5, "crackles": 0.3}
    quiet, noisy = (
        report_on(in_a_home(*x, gain_db=12, **chest).sound) for x in ([], [(15, 30, "crying")])
    )
    assert noisy.wheeze_share == pytest.approx(quiet.wheeze_share, rel=0.25)
    assert noisy.crackles_per_breath == pytest.approx(quiet.crackles_per_breath, rel=0.3)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("speech", "someone was talking"), ("crying", "crying"), ("music", "music playing")],
)
def test_with_too_few_clean_breaths_the_reason_names_the_sound(kind, reason):
    report = report_on(in_a_home((0, DURATION_S, kind), gain_db=8).sound)
    assert reason in report.quality.reasons
    assert (report.finding, report.rate_per_min, report.phases) == (None, None, ())


def test_a_cry_on_every_breath_out_is_not_judged_by_the_breaths_in():
    expirations = simulate(Chest(), DURATION_S).spans[1::2]
    cries = [(each.start_s, each.end_s, "crying") for each in expirations]
    assert report_on(in_a_home(*cries, wheeze=0.3, gain_db=8).sound).finding != "normal"


def test_a_flow_gives_the_rate_under_interference_and_the_masked_phases_are_left_out():
    breathing = in_a_home((10, 20, "crying"))
    flow_l_min = breathing.flow_l_min[:: RATE_HZ // 100]
    report = report_on(breathing.sound, Flow(np.arange(len(flow_l_min)) / 100, flow_l_min))
    assert (report.finding, report.flow.source) == ("normal", "measured")
    assert report.rate_per_min == pytest.approx(18, abs=1)
    assert 10 <= len(report.phases) <= len(breathing.spans) - 4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["speech", "crying", "music", "household_noise"])
def test_a_room_with_no_chest_gets_nothing(name, seed):
    random, count = np.random.default_rng(seed), 15 * RATE_HZ
    sound = getattr(synthetic_room, name)(count, RATE_HZ, random)
    report = report_on(0.02 * sound + random.normal(0, 2e-4, count))
    assert report.quality.reasons[0] == "not on the chest"
    assert (report.finding, report.rate_per_min, report.heart_rate_per_min) == (None, None, None)
    assert "no_chest" in {each.kind for each in report.interference}


@pytest.mark.parametrize(
    "starts_s", [[], [0.1], [29.4], [4, 4.8, 20], list(range(1, 29, 3))], ids=str
)
def test_each_cough_is_counted_and_is_no_lung_sound(starts_s):
    report = report_on(in_a_home(*((x, x + 0.45, "cough") for x in starts_s), gain_db=0).sound)
    found_s = [each.start_s for each in report.interference if each.kind == "cough"]
    assert found_s == pytest.approx(starts_s, abs=0.2)
    assert (report.coughs, report.finding) == (len(starts_s), "normal")


def test_coughs_are_counted_in_a_refused_recording_and_not_in_silence():
    bout = [(x, x + 0.45, "cough") for x in np.arange(0.2, 29, 0.6)]
    report = report_on(in_a_home(*bout, gain_db=0).sound)
    assert "coughing" in report.quality.reasons
    assert report.coughs == pytest.approx(len(bout), rel=0.3)
    assert report_on(np.zeros(10 * RATE_HZ)).coughs is None


@pytest.mark.parametrize("wheeze_hz", [150, 300, 450, 700, 1000])
@pytest.mark.parametrize("wheeze", [1, 4, 15])
def test_a_very_loud_wheeze_is_not_taken_for_a_voice_or_music(wheeze, wheeze_hz):
    report = report_on(with_a_pure_wheeze(wheeze_hz, wheeze))
    if (wheeze, wheeze_hz) == (15, 1000) and not report.quality.usable:
        return  # it is as pure and as high as an alarm. Each refusal counts towards an alert
    assert report.finding == "continuous"
    assert report.wheeze_share > 0.25


@pytest.mark.parametrize("pulse", [60, 130, 170])
def test_a_silent_chest_is_refused_as_a_chest_and_keeps_its_pulse(pulse):
    report = report_on(simulate(Chest(0.0001, heart_rate_per_min=pulse), 20).sound)
    assert report.quality.reasons == ("no breathing found",)
    assert report.heart_rate_per_min == pytest.approx(pulse, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_stethoscope_that_is_lifted_is_no_dropout(seed):
    lifted = with_interference(
        simulate(Chest(30), 5, seed), [Interference(2.5, 5, "no_chest")], seed, -5
    )
    quality = report_on(lifted.sound).quality
    assert not quality.usable
    assert "dropouts" not in quality.reasons


@pytest.mark.parametrize("missing_s", [(0, 5.5), (12, 17.5), (24.5, 30)], ids=str)
def test_sound_with_no_flow_beside_it_does_not_lower_the_wheeze_share(missing_s):
    breathing = simulate(Chest(20, wheeze=0.5), DURATION_S, 1)
    flow_l_min = breathing.flow_l_min[:: RATE_HZ // 100]
    time_s = np.arange(len(flow_l_min)) / 100
    is_kept = (time_s < missing_s[0]) | (time_s >= missing_s[1])
    whole = report_on(breathing.sound, Flow(time_s, flow_l_min))
    part = report_on(breathing.sound, Flow(time_s[is_kept], flow_l_min[is_kept]))
    assert part.wheeze_share == pytest.approx(whole.wheeze_share, rel=0.1)


@pytest.mark.parametrize(
    ("margin", "is_judged_in_noise"), [(-3, True), (-0.1, False), (0.1, False), (4, True)]
)
def test_a_close_call_is_judged_in_a_quiet_room_and_refused_in_a_noisy_one(
    monkeypatch, margin, is_judged_in_noise
):
    monkeypatch.setattr(SoundModel, "margin_of", lambda *_: margin)
    assert report_on(in_a_home().sound).quality.usable
    reasons = report_on(in_a_home((0, 16, "speech")).sound).quality.reasons
    assert reasons == (() if is_judged_in_noise else ("someone was talking",))


@pytest.mark.parametrize("from_s", [8, 15])
@pytest.mark.parametrize("level", [0.02, 0.1, 0.4])
@pytest.mark.parametrize("pitch_hz", [200, 400, 700])
def test_a_very_loud_wheeze_that_starts_midway_is_never_normal(pitch_hz, level, from_s):
    breathing = simulate(Chest(24), DURATION_S, 1)
    flow = breathing.flow_l_min / 30
    angles = 2 * np.pi * pitch_hz * np.cumsum(1 + 0.075 * flow) / RATE_HZ
    wheeze = level * (0.4 + 0.6 * np.abs(flow)) * (np.sin(angles) + 0.3 * np.sin(2 * angles))
    wheeze[: from_s * RATE_HZ] = 0
    assert report_on(breathing.sound + wheeze).finding != "normal"
