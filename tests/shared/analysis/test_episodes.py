"""A sound that fills little of a long recording. All the breathing here is simulated."""

import numpy as np
import pytest

from lungwatch.analysis.sounds import tones
from lungwatch.baseline.rescoring import recording_key, rescore
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import examine
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, as_recording, simulate
from tests.agreement import assert_agrees_with_itself
from tests.models import biased_model
from tests.shared.analysis.test_sound_ranges import with_tone

START_S = 95


def with_an_episode(episode, duration_s):
    sound = np.resize(simulate(Chest(), 60).sound, duration_s * RATE_HZ)
    sound[START_S * RATE_HZ :][: len(episode)] = episode
    return examine(as_recording(sound), default_model())


def assert_marks_only_the_episode(report, duration_s):
    assert_agrees_with_itself(report, default_model())
    assert len(report.marks) > duration_s / 5
    assert [x for x in report.marks if not START_S - 1 < x.start_s < START_S + duration_s] == []


@pytest.mark.parametrize(
    ("chest", "finding"), [({"wheeze": 0.2}, "continuous"), ({"crackles": 0.2}, "discontinuous")]
)
def test_forty_seconds_in_half_an_hour_are_found_and_marked(chest, finding):
    examination = with_an_episode(simulate(Chest(**chest), 40, 1).sound, 1800)
    assert examination.report.finding == finding
    assert examination._outputs.episodes
    assert_marks_only_the_episode(examination.report, 40)
    assert max(examination.profile.odds.wheeze, examination.profile.odds.crackles) > 0


def test_so_is_a_minute_of_a_wheeze_that_only_its_rhythm_gives_away():
    report = with_an_episode(with_tone(simulate(Chest(), 60, 1), 0.4, 1500)[0], 2400).report
    assert (report.finding, report.wheeze_pitch_hz) == ("continuous", pytest.approx(1500, rel=0.05))
    assert_marks_only_the_episode(report, 60)


def test_a_long_normal_recording_stays_normal():
    assert with_an_episode(simulate(Chest(), 60, 1).sound, 600).report.finding == "normal"


def test_kept_features_are_scored_again_as_the_sound_was():
    examination = with_an_episode(simulate(Chest(wheeze=0.25), 40, 1).sound, 180)
    key, kept = recording_key(examination.profile), examination.kept_features
    again = rescore(key, kept, biased_model())
    assert (again.finding, again.new.wheeze) == ("continuous", examination.profile.odds.wheeze)


@pytest.mark.parametrize("wheeze", [0, 0.6])
def test_tones_are_tracked_once(wheeze, monkeypatch):
    calls, track = [], tones._levels
    monkeypatch.setattr(tones, "_levels", lambda *given: calls.append(given[1]) or track(*given))
    examine(as_recording(simulate(Chest(wheeze=wheeze)).sound), default_model())
    assert len(calls) == len(set(calls)) == 2
