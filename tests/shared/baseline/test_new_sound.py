from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy import signal

import lungwatch
from lungwatch.api.results import Baseline
from lungwatch.baseline.score import change_from
from lungwatch.triage.corrections import corrected
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.samples import recording_file

RATE_HZ = 8000
TIME_S = np.arange(30 * RATE_HZ) / RATE_HZ


def chest(seed, **settings):
    return simulate(Chest(**settings), 30, seed=seed).sound


def tone(hz, level=0.3):
    return level * chest(0).std() * np.sin(2 * np.pi * hz * TIME_S)


@pytest.fixture
def saved(tmp_path):
    def save(sound, rate_hz=RATE_HZ):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.wav"
        soundfile.write(path, sound, rate_hz, "FLOAT")
        return path

    return save


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("baseline")
    return lungwatch.enrol(
        [recording_file(folder / f"{n}.wav", n, duration_s=30) for n in range(3)]
    )


def resonance(sound):
    return sound + 3 * signal.lfilter(*signal.iirpeak(400, 1.5, fs=RATE_HZ), sound)


MOVES = {
    "quieter": lambda sound: sound / 10,
    "brighter": lambda sound: 5 * np.diff(sound),
    "duller": lambda sound: signal.lfilter(*signal.butter(2, 250, fs=RATE_HZ), sound),
    "a steep edge": lambda sound: signal.lfilter(*signal.butter(8, 700, fs=RATE_HZ), sound),
    "a resonance": resonance,
}


@pytest.mark.parametrize("move", MOVES.values(), ids=MOVES)
def test_moving_the_stethoscope_is_nothing_new(baseline, saved, move):
    still, moved = (
        lungwatch.analyze(saved(each), baseline=baseline).change
        for each in (chest(5), move(chest(5)))
    )
    assert moved.model_error == pytest.approx(still.model_error, rel=0.2)
    assert (moved.parts.spectrum < 0.1, moved.new_sounds) == (True, ())


@pytest.mark.parametrize("hz", [130, 400, 1000, 1450])
def test_it_says_where_a_tone_was_new(baseline, saved, hz):
    breathing = simulate(Chest(), 30, seed=5)
    spans = [each for each in breathing.spans if each.phase == "expiration"][2:5]
    is_on = np.any([(each.start_s < TIME_S) & (each.end_s > TIME_S) for each in spans], axis=0)
    found = lungwatch.analyze(
        saved(breathing.sound + tone(hz, 150 / hz) * is_on), baseline=baseline
    ).change
    assert {each.kind for each in found.new_sounds} == {"tone"}
    for span in spans:
        assert any(span.start_s < (a.start_s + a.end_s) / 2 < span.end_s for a in found.new_sounds)
    assert spans[0].start_s - 0.3 < found.new_sounds[0].start_s
    assert found.new_sounds[-1].end_s < spans[-1].end_s + 0.3


def test_a_high_tone_in_three_expirations_is_a_wheeze_and_a_beep_is_not(saved):
    breathing = simulate(Chest(), 30, seed=5)
    spans = [each for each in breathing.spans if each.phase == "expiration"][2:5]
    in_step = np.any([(each.start_s < TIME_S) & (each.end_s > TIME_S) for each in spans], axis=0)
    beeps = (TIME_S % 1 < 0.5) & (TIME_S < 12)
    sounds = (breathing.sound + tone(1450, 0.1) * is_on for is_on in (in_step, beeps))
    assert [lungwatch.analyze(saved(each)).finding for each in sounds] == ["continuous", None]


def test_crackles_are_new_as_bursts_in_the_inspirations(baseline, saved):
    report = lungwatch.analyze(saved(chest(5, crackles=0.8)), baseline=baseline)
    inspirations = [each for each in report.phases if each.phase == "inspiration"]
    bursts = [each for each in report.change.new_sounds if each.kind == "bursts"]
    assert len(bursts) >= len(inspirations) / 2
    for each in bursts:
        assert any(a.start_s <= each.start_s and each.end_s <= a.end_s for a in inspirations)


def test_a_steady_tone_is_new_only_if_the_prototype_lacks_it(baseline, saved):
    today = saved(chest(5) + tone(600))
    new = lungwatch.analyze(today, baseline=baseline).change
    assert (new.changed, new.parts.spectrum > 1) == (True, True)
    humming = lungwatch.enrol(saved(chest(6) + tone(600)))
    usual = lungwatch.analyze(today, baseline=humming).change
    assert (usual.changed, usual.new_sounds) == (False, ())
    wheezy = lungwatch.analyze(saved(chest(5, wheeze=0.4) + tone(600)), baseline=humming).change
    assert wheezy.parts.spectrum > 1


def test_it_flags_a_sound_that_the_network_does_not_hear(baseline):
    reference = baseline._content.recordings
    usual = reference[0]
    for errors, words in (({"tones": 400}, "whistling"), ({"bursts": 900}, "clicking")):
        today = replace(usual, errors=replace(usual.errors, **errors))
        assert words in change_from(reference, today, today.phases).reasons[-1]


def test_a_usual_wheeze_is_not_new(saved):
    baseline = lungwatch.enrol([saved(chest(seed, wheeze=0.5)) for seed in (1, 2)])
    found = lungwatch.analyze(saved(chest(3, wheeze=0.5)), baseline=baseline).change
    assert (found.changed, found.new_sounds) == (False, ())


def without_errors(baseline):
    content = baseline._content
    recordings = tuple(replace(each, errors=None, phase_count=None) for each in content.recordings)
    return Baseline(replace(content, recordings=recordings))


def test_an_older_baseline_takes_other_peoples_errors_unless_it_has_the_sound(baseline, saved):
    today = saved(chest(3, wheeze=0.5))
    assert lungwatch.analyze(today, baseline=without_errors(baseline)).change.parts.spectrum > 1
    wheezy = without_errors(lungwatch.enrol(saved(chest(1, wheeze=0.5))))
    found = lungwatch.analyze(today, baseline=wheezy).change
    assert not found.changed
    assert "does not say how loud its wheeze or crackles were" in found.notes[0]


def test_being_nearer_the_obstructed_prototype_counts_and_is_a_reason(saved):
    well, today = [saved(chest(seed)) for seed in (1, 2)], saved(chest(4, wheeze=0.3))
    states = {"obstructed": saved(chest(3, wheeze=0.5))}
    plain, known = (
        lungwatch.analyze(today, baseline=lungwatch.enrol(well, prototypes=each)).change
        for each in (None, states)
    )
    assert (plain.parts.prototype, known.nearest.name) == (None, "obstructed")
    assert known.parts.prototype > 0.6
    assert known.score >= plain.score
    assert "nearer to this patient's obstructed sound" in known.reasons


def test_a_prototype_that_sounds_like_the_well_one_raises_nothing(saved):
    baseline = lungwatch.enrol(saved(chest(1)), prototypes={"obstructed": saved(chest(2))})
    for seed in range(3, 6):
        found = lungwatch.analyze(saved(chest(seed)), baseline=baseline).change
        assert found.parts.prototype < 0.2
        assert found.nearest.ratio < 1.2


def test_a_long_recording_keeps_few_marks_and_a_small_profile(baseline, saved):
    path = saved(np.tile(chest(5, wheeze=0.5), 5))
    assert len(lungwatch.analyze(path, baseline=baseline).change.new_sounds) <= 40
    (profile,) = lungwatch.enrol(path)._content.recordings
    assert (len(profile.phases), profile.breaths > 40) == (10, True)


@pytest.mark.parametrize("corner_hz", [130, 260, 330, 500])
def test_a_moved_stethoscope_is_never_clearly_nearer_to_a_flare(saved, corner_hz):
    flare = saved(chest(2, rate_per_min=30, corner_hz=260))
    baseline = lungwatch.enrol(saved(chest(1)), prototypes={"obstructed": flare})
    found = lungwatch.analyze(saved(chest(3, corner_hz=corner_hz)), baseline=baseline).change
    assert not found.nearest.is_clear


def test_a_chance_that_has_hardly_risen_is_no_reason(baseline):
    usual = baseline._content.recordings[0]
    usual = replace(usual, odds=replace(usual.odds, wheeze=-1.8))
    today = replace(usual, errors=replace(usual.errors, tones=300))
    (reason,) = change_from([usual], today, today.phases).reasons
    assert reason == "a whistling or humming sound that is new for this patient"


def test_ruling_a_sound_out_takes_the_model_error_with_it(baseline, saved):
    report = lungwatch.analyze(saved(chest(4, wheeze=0.5)), baseline=baseline)
    assert report.change.parts.spectrum > 1
    change = corrected(report, "normal").change
    assert (change.changed, change.reasons, change.new_sounds) == (False, (), ())


@pytest.mark.parametrize("tones", [20, 42, 150, 2000])
@pytest.mark.parametrize("log_odds", [-3, -1, -0.5, 0, 0.2, 0.5, 3])
def test_nothing_has_changed_from_a_baseline_of_itself(baseline_file, tones, log_odds):
    own = Baseline.load(baseline_file)._content.recordings[0]
    for crackles in (-3, -1, 0, 3):
        odds = replace(own.sound_odds, wheeze=log_odds, crackles=crackles)
        errors = replace(own.errors, tones=tones, bursts=tones)
        today = replace(own, odds=odds, errors=errors)
        assert not change_from([today], today, today.phases).changed
