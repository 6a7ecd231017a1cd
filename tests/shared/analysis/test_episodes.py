"""A sound that fills little of a long recording. All the breathing here is simulated."""

import numpy as np
import pytest

from lungwatch.analysis.episodes import find_episodes
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.outputs import SoundOutput
from lungwatch.analysis.sounds import tones
from lungwatch.baseline.rescoring import recording_key, rescore
from lungwatch.files.model_file import default_model
from lungwatch.kernels.arrays import Q8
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


def test_forty_seconds_of_crackles_in_half_an_hour_are_found_and_marked():
    examination = with_an_episode(simulate(Chest(crackles=0.2), 40, 1).sound, 1800)
    report = examination.report
    assert default_model().finding_of(examination._outputs.whole_scores)[0] == "normal"
    assert (report.finding, examination.profile.odds.crackles > 0) == ("discontinuous", True)
    assert_agrees_with_itself(report, default_model())
    assert len(report.marks) >= 10
    assert all(START_S - 1 < each.start_s < START_S + 40 for each in report.marks)


@pytest.mark.parametrize(("duration_s", "is_found"), [(60, True), (40, True), (8, False)])
def test_a_wheeze_in_a_night_must_last_to_be_an_episode(duration_s, is_found):
    model, start = default_model(), START_S * STEPS_PER_S
    log_odds = np.full((8 * 3600 * STEPS_PER_S, len(SoundOutput)), -5 * Q8, np.int16)
    steps = [at for at in range(start, start + duration_s * STEPS_PER_S) if at % 80 < 25]
    log_odds[np.ix_(steps, [SoundOutput.CONTINUOUS, SoundOutput.ANY])] = 3 * Q8
    assert model.finding_of(pooling.of_recording(log_odds))[0] == "normal"
    episodes = find_episodes(log_odds, np.ones(len(log_odds), bool), model)
    assert (episodes is not None) == is_found
    if is_found:
        assert model.finding_of(episodes.scores)[0] == "continuous"
        assert episodes.is_within[steps, 0].all()
        assert episodes.is_within.sum() <= (duration_s + 40) * STEPS_PER_S


def test_a_minute_of_a_wheeze_that_only_its_rhythm_gives_away_is_found_in_ten():
    report = with_an_episode(with_tone(simulate(Chest(), 60, 1), 0.4, 1500)[0], 600).report
    assert (report.finding, report.wheeze_pitch_hz) == ("continuous", pytest.approx(1500, rel=0.05))
    assert sum(START_S < each.start_s < START_S + 60 for each in report.marks) >= 15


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
