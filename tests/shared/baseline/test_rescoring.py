from dataclasses import replace

import numpy as np
import pytest

from lungwatch.analysis.report import Interference
from lungwatch.baseline.profile import SoundOdds
from lungwatch.baseline.rescoring import (
    Rescoring,
    carried_over,
    recording_key,
    rescore,
    rescored,
    samples_of,
)
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import examine
from lungwatch.protocol.messages import READING
from lungwatch_host.simulation.home import with_interference
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, as_recording, simulate
from tests.models import biased_model
from tests.samples import reading
from tests.wheezes import with_a_pure_wheeze


def sound_of(seed=0, duration_s=20, **chest):
    return simulate(Chest(**chest), duration_s, seed).sound


def examined(sound, model=None):
    return examine(as_recording(sound), model or default_model())


def with_crying(**chest):
    return with_interference(
        simulate(Chest(**chest), 30), [Interference(10, 18, "crying")], 0, 5
    ).sound


def with_a_dropout(**chest):
    return np.concatenate([sound_of(**chest), np.zeros(2 * RATE_HZ), sound_of(1, wheeze=0.4)])


def carried(examination, model):
    profile = examination.profile
    rescoring = rescore(recording_key(profile), examination.kept_features, model)
    return carried_over([profile], [rescoring])[0]


@pytest.mark.parametrize("make", [sound_of, with_crying, with_a_dropout])
@pytest.mark.parametrize("chest", [{}, {"wheeze": 0.5}])
def test_kept_features_give_just_what_the_new_model_gives_for_the_sound(make, chest):
    sound = make(**chest)
    old, fresh = examined(sound, biased_model(-9, 9)), examined(sound)
    profile = carried(old, default_model())
    assert (profile.odds, profile.finding) == (fresh.profile.odds, fresh.profile.finding)
    assert profile.finding != old.profile.finding
    assert make is not with_crying or fresh.report.interference


def test_a_files_samples_are_still_scored_over_every_step():
    """Or the interference in a stored sample would pass for a difference between the models."""
    examination, model = examined(with_crying(wheeze=0.5)), default_model()
    samples = samples_of([examination.features], model)
    assert samples[0].odds != examination.profile.odds
    (profile,) = rescored([examination.profile], samples, biased_model())
    assert replace(profile.odds, model_version=model.version) == examination.profile.odds
    assert profile.odds.model_version != model.version


def test_a_long_recording_keeps_three_minutes_and_takes_their_shift():
    examination = examined(np.tile(sound_of(), 20))
    kept = examination.kept_features
    assert not kept.is_whole
    assert 100 < sum(each.duration_s for each in kept.chunks) <= 181
    shift = carried(examination, biased_model(crackles=3)).odds.crackles
    assert shift - examination.profile.odds.crackles == pytest.approx(3, abs=0.02)


def test_the_longest_measurement_is_kept_whole():
    assert examined(np.tile(sound_of(), 9)).kept_features.is_whole


def test_a_profile_with_no_features_takes_the_mean_shift_of_its_own_model():
    def rescoring(profile, shift):
        new = SoundOdds("new", profile.odds.wheeze + shift, profile.odds.crackles - shift)
        return Rescoring(recording_key(profile), profile.odds, new, "both")

    a, b, c = (examined(sound_of(seed)).profile for seed in range(3))
    older = replace(c, odds=replace(c.odds, model_version="older"))
    first, second, third, fourth = carried_over(
        [a, b, c, older], [rescoring(a, 1), rescoring(b, 3)]
    )
    assert (first.odds, second.odds) == (rescoring(a, 1).new, rescoring(b, 3).new)
    assert (third.odds, third.finding) == (rescoring(c, 2).new, c.finding)
    assert fourth == older
    assert carried_over([a, replace(b, odds=None)], []) == [a, replace(b, odds=None)]


def test_a_recording_keeps_its_key_through_a_clinic_that_drops_newer_fields():
    profile, other = (examined(sound_of(seed)).profile for seed in range(2))
    sent = READING.decode(READING.encode(reading(profile=replace(profile, errors=None))))
    assert recording_key(sent.profile) == recording_key(profile) != recording_key(other)


def test_a_wheeze_that_only_its_rhythm_gave_away_stays_usual_under_a_new_model():
    examination = examined(with_a_pure_wheeze(700, 4))
    assert examination.kept_features.was_wheeze_missed
    profile = carried(examination, biased_model(-9))
    assert profile.odds.wheeze == examination.profile.odds.wheeze
    assert profile.finding == examination.profile.finding == "continuous"
