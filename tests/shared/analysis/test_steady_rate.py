"""A rate is given only if it holds through the recording. All the breathing here is simulated."""

import numpy as np
import pytest

from lungwatch.analysis.breathing.breaths import Breaths, Span
from lungwatch.analysis.breathing.from_sound import join_chunks
from lungwatch.analysis.breathing.steadiness import BREATHING_STOPS, RATE_CHANGES
from lungwatch.files.model_file import default_model
from lungwatch.flow.trace import Flow
from lungwatch.pipeline import examine
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, as_recording, simulate


def sound_of(*parts):
    """Each part is a rate and its seconds. At a rate of 0 there is only the body's rumble."""
    sounds = [
        simulate(Chest(rate or 0.0001), length_s, seed).sound
        for seed, (rate, length_s) in enumerate(parts, 1)
    ]
    return np.concatenate(sounds)


def report_on(sound, flow=None):
    return examine(as_recording(sound), default_model(), flow).report


@pytest.mark.parametrize("first_s", [10, 15, 20])
@pytest.mark.parametrize(("first", "second"), [(20, 90), (90, 20), (16, 50), (40, 12), (12, 24)])
def test_a_rate_that_changes_is_not_given(first, second, first_s):
    report = report_on(sound_of((first, first_s), (second, 30 - first_s)))
    assert (report.rate_per_min, report.ie_ratio) == (None, None)
    assert RATE_CHANGES in report.notes


def test_breathing_at_half_the_rate_is_noticed_though_its_phases_come_at_the_rate():
    assert report_on(sound_of((30, 15), (60, 15))).rate_per_min is None


@pytest.mark.parametrize(
    "parts",
    [
        [(16, 10), (0, 20)],
        [(0, 20), (16, 10)],
        [(30, 18), (0, 12)],
        [(30, 14), (0, 12), (30, 14)],
        [(16, 40), (0, 20)],
        [(16, 52), (0, 18)],
        [(16, 25), (0, 12), (16, 25)],
        [(6, 40), (0, 20)],
        [(7, 20), (0, 20), (7, 20)],
    ],
    ids=str,
)
def test_breathing_that_stops_gets_no_rate(parts):
    report = report_on(sound_of(*parts))
    assert (report.rate_per_min, report.ie_ratio) == (None, None)
    assert BREATHING_STOPS in report.notes
    assert report.lowest("rate_per_min") == pytest.approx(max(rate for rate, _ in parts), abs=1)


@pytest.mark.parametrize(
    "parts",
    [[(20, 7), (60, 6)], [(30, 20), (6, 12)], [(6, 30), (24, 30)], [(6, 40), (24, 20)]],
    ids=str,
)
def test_a_change_is_noticed_in_a_brief_recording_or_beside_slow_breaths(parts):
    report = report_on(sound_of(*parts))
    assert (report.rate_per_min, report.notes) == (None, (RATE_CHANGES,))
    assert report.highest("rate_per_min") == pytest.approx(max(parts)[0], rel=0.07)


def test_a_long_recording_keeps_its_usual_rate_and_says_where_that_does_not_hold():
    paused = report_on(sound_of((16, 200), (0, 25), (16, 30)))
    assert paused.rate_per_min == pytest.approx(16, abs=0.5)
    assert paused.notes[0].startswith("no breath is heard for a time between 19")
    hurried = report_on(sound_of((16, 195), (40, 65)))
    assert hurried.rate_per_min == pytest.approx(16, abs=0.5)
    assert hurried.notes[0].startswith("the breathing has another rate between 195 and 260 s")
    assert hurried.highest("rate_per_min") == pytest.approx(40, abs=1)


def test_a_pause_that_noise_fills_is_shown_as_time_that_was_not_judged():
    sound = sound_of((20, 15), (0, 15), (20, 10))
    sound[15 * RATE_HZ : 30 * RATE_HZ] += np.random.default_rng(0).normal(0, 0.01, 15 * RATE_HZ)
    (unjudged,) = report_on(sound).interference
    assert (unjudged.start_s, unjudged.end_s) == pytest.approx((15, 30), abs=0.5)


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("breathing_s", [6, 12, 18])
@pytest.mark.parametrize(("wheeze", "finding"), [(0, None), (0.5, "continuous")])
def test_a_chest_that_falls_silent_is_never_normal(breathing_s, is_first, wheeze, finding):
    breathing = simulate(Chest(24, wheeze, heart_rate_per_min=100), breathing_s, 1).sound
    silent = 0.2 * simulate(Chest(0.0001, heart_rate_per_min=100), 30 - breathing_s, 2).sound
    report = report_on(np.concatenate([silent, breathing] if is_first else [breathing, silent]))
    assert (report.finding, report.rate_per_min, report.ie_ratio) == (finding, None, None)
    assert BREATHING_STOPS in report.notes or report.quality.reasons == ("no breathing found",)


@pytest.mark.parametrize(
    "parts", [[(20, 12), (0, 5), (20, 13)], [(19, 15), (22, 15)], [(20, 27), (60, 3)]], ids=str
)
def test_a_brief_gap_or_a_small_change_keeps_the_rate(parts):
    report = report_on(sound_of(*parts))
    assert report.rate_per_min == pytest.approx(20, rel=0.12)
    assert report.notes == ()


def test_a_cough_keeps_the_rate():
    sound = sound_of((20, 30))
    sound[14 * RATE_HZ : 15 * RATE_HZ] += np.random.default_rng(0).normal(0, 0.2, RATE_HZ)
    assert report_on(sound).rate_per_min == pytest.approx(20, rel=0.05)


def test_two_chunks_at_different_rates_get_the_note():
    sound = np.concatenate([sound_of((12, 20)), np.zeros(RATE_HZ), sound_of((40, 20))])
    assert RATE_CHANGES in report_on(sound).notes


def test_one_unsteady_chunk_among_many_keeps_the_rate():
    spans = (Span(0, 60, "inspiration"),)
    steady, unsteady = Breaths(spans, 16), Breaths(spans, why_no_rate=BREATHING_STOPS)
    assert join_chunks([steady, steady, unsteady]).rate_per_min is None
    many = join_chunks([steady, steady, steady, unsteady])
    assert (many.rate_per_min, many.why_no_rate) == (16, None)


def test_a_measured_flow_keeps_its_rate_whatever_the_sound_does():
    flow_l_min = simulate(Chest(20), 30, 1).flow_l_min[:: RATE_HZ // 100]
    flow = Flow(np.arange(len(flow_l_min)) / 100, flow_l_min)
    report = report_on(sound_of((20, 15), (90, 15)), flow)
    assert report.rate_per_min == pytest.approx(20, rel=0.05)
    assert RATE_CHANGES not in report.notes


def test_a_measured_flow_gives_its_ie_ratio_where_no_breath_is_heard():
    flow_l_min = simulate(Chest(20), 30, 1).flow_l_min[:: RATE_HZ // 100]
    flow = Flow(np.arange(len(flow_l_min)) / 100, flow_l_min)
    report = report_on(np.zeros(30 * RATE_HZ), flow)
    assert report.ie_ratio == pytest.approx(0.4 / 0.6, abs=0.05)
