from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import soundfile

import lungwatch
from lungwatch import InputError
from lungwatch.api.results import Baseline
from lungwatch.baseline.pattern import usual_rates
from lungwatch.baseline.score import change_from
from lungwatch.files.model_file import assemble_model, default_model, save_model
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.samples import recording_file


@pytest.fixture
def made(tmp_path):
    def make(seed, **chest):
        return recording_file(tmp_path / f"{seed}.wav", seed, duration_s=30, **chest)

    return make


def change(path, baseline, **options):
    return lungwatch.analyze(path, baseline=baseline, **options).change


def test_it_says_what_changed_in_words_and_numbers(made):
    report = lungwatch.analyze(
        made(1, rate_per_min=26, wheeze=0.5), baseline=lungwatch.enrol(made(0))
    )
    sounds = [phase.sound for phase in report.phases if phase.phase == "expiration"]
    wheeze = f"wheeze in {sounds.count('wheeze')} of {len(sounds)} expirations"
    assert report.change.reasons[0] == f"{wheeze}, usually none"
    assert "rate 26, usually 18" in report.change.reasons
    assert report.change.parts.crackles < 0.5


def test_a_patient_who_always_crackles_changes_only_with_something_new(made):
    baseline = lungwatch.enrol(made(0, crackles=0.8))
    assert "crackles in 1 of 1 recordings" in baseline.warning
    for seed in range(1, 4):
        report = lungwatch.analyze(made(seed, crackles=0.8), baseline=baseline)
        assert (report.finding, report.change.changed) == ("discontinuous", False)
        assert report.change.reasons == ()
    assert change(made(4, crackles=0.8, wheeze=0.6), baseline).reasons[0].startswith("wheeze")
    assert change(made(1, crackles=0.8), lungwatch.enrol(made(5))).reasons[0].startswith("crackles")


def test_much_more_of_a_usual_sound_is_a_change(wheezy):
    (usual,) = lungwatch.enrol(wheezy)._content.recordings
    usual, today = (replace(usual, wheeze_share=share) for share in (0.05, 0.6))
    assert change_from([usual], today, today.phases).reasons == (
        "wheeze 60% of the time, usually 5%",
    )
    fainter = replace(usual, wheeze_share=0.58, odds=replace(usual.odds, wheeze=0))
    assert change_from([today], usual, usual.phases).parts.wheeze < 0.8
    assert change_from([today], fainter, usual.phases).parts.wheeze < 0.8


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("rate_per_min", 9, "rate 9, usually 18"),
        ("ie_ratio", 0.2, "I:E 1:5.0, usually 1:2.0"),
    ],
)
def test_slow_breathing_and_a_long_expiration_are_changes(made, name, value, words):
    (usual,) = lungwatch.enrol(made(0))._content.recordings
    usual = replace(usual, rate_per_min=18, ie_ratio=0.5)
    today = replace(usual, **{name: value})
    assert change_from([usual], today, today.phases).reasons == (words,)


def test_what_was_not_measured_has_no_part(well):
    (usual,) = lungwatch.enrol(well)._content.recordings
    today = replace(usual, rate_per_min=None, ie_ratio=None)
    found = change_from([usual], today, today.phases)
    assert (found.parts.rate, found.parts.ie_ratio, found.changed) == (None, None, False)
    assert found.notes[0] == "rate not compared, since it could not be measured"
    assert "the baseline has none" in change_from([today], usual, usual.phases).notes[1]


@pytest.mark.parametrize(("usual", "today"), [(18, 10), (10, 20)])
def test_few_slow_breaths_do_not_hide_a_changed_rate(made, usual, today):
    found = change(made(1, rate_per_min=today), lungwatch.enrol(made(0, rate_per_min=usual)))
    assert f"rate {today}, usually {usual}" in found.reasons


def test_one_odd_breath_hardly_moves_the_model_error(tmp_path, made):
    baseline, breathing = lungwatch.enrol(made(0)), simulate(Chest(), 30, seed=1)
    clean = change(write_sound(tmp_path / "clean.wav", breathing), baseline)
    odd = breathing.spans[7]
    breathing.sound[round(odd.start_s * 8000) :][:8000] += np.random.default_rng(0).normal(
        0, 0.005, 8000
    )
    noisy = change(write_sound(tmp_path / "noisy.wav", breathing), baseline)
    assert noisy.model_error == pytest.approx(clean.model_error, rel=0.3)


def test_the_model_error_answers_at_another_pace(made):
    baseline = lungwatch.enrol(made(0), prototypes={"obstructed": made(1, wheeze=0.5)})
    fast = change(made(2, rate_per_min=32, corner_hz=400), baseline)
    assert (fast.reasons, fast.notes, fast.new_sounds) == (("rate 32, usually 18",), (), ())
    wheezy = change(made(3, rate_per_min=32, wheeze=0.6), baseline)
    assert (fast.nearest.name, wheezy.nearest.name) == ("well", "obstructed")
    assert wheezy.model_error > 3 * fast.model_error


def test_and_at_another_flow(tmp_path):
    def files(name, seed, deeper, **chest):
        breathing = simulate(Chest(**chest), seed=seed)
        breathing.flow_l_min[:] *= deeper
        sound = write_sound(tmp_path / f"{name}.wav", breathing)
        return sound, write_flow(tmp_path / f"{name}.csv", breathing)

    sound, flow = files("usual", 0, 1)
    baseline = lungwatch.enrol(sound, flows=flow)
    sound, flow = files("deep", 1, 2, wheeze=0.5)
    deep = change(sound, baseline, flow=flow)
    assert (deep.parts.spectrum > 1, deep.notes) == (True, ())


@pytest.mark.parametrize("has_prototype", [False, True])
def test_the_score_rises_all_the_way_as_the_patient_worsens(made, has_prototype):
    states = {"obstructed": made(1, wheeze=0.3)} if has_prototype else None
    baseline = lungwatch.enrol([made(seed) for seed in (10, 11, 12)], prototypes=states)
    course = [
        (18, 0),
        (19, 0.15),
        (22, 0.3),
        (26, 0.45),
        (30, 0.6),
        (36, 0.7),
        (48, 0.8),
        (64, 0.9),
    ]
    scores = [change(made(2, rate_per_min=a, wheeze=b), baseline).score for a, b in course]
    assert scores == sorted(scores)
    assert scores[0] < 1 < scores[1]


def test_a_change_in_the_inspirations_takes_nothing_from_a_wheeze(well, wheezy):
    (usual,), (today,) = (lungwatch.enrol(each)._content.recordings for each in (well, wheezy))
    phases = tuple(
        replace(each, reflection=(0,) * 25) if each.phase == "inspiration" else each
        for each in today.phases
    )
    harsh = replace(today, phases=phases, errors=replace(today.errors, bursts=300))
    before, after = (change_from([usual], each, each.phases) for each in (today, harsh))
    assert after.parts.wheeze == before.parts.wheeze
    assert after.score >= before.score


@pytest.mark.parametrize("breaths", [2, 3, 4, 12])
def test_short_clips_give_a_believable_band_of_rates(well, breaths):
    (usual,) = lungwatch.enrol(well)._content.recordings
    clips = [replace(usual, rate_per_min=rate, phase_count=2 * breaths) for rate in (19, 22, 26)]
    slowest, fastest = usual_rates(clips)
    assert 11 < slowest < 19
    assert 26 < fastest < 41


@pytest.mark.parametrize("method", ["sliding", "averaged", "selected"])
def test_the_nearest_prototype_is_named_with_its_ratio(tmp_path, made, method):
    states = {" Obstructed": [made(1, corner_hz=330)], "dull": made(2, corner_hz=130)}
    lungwatch.enrol(made(0), prototypes=states, prototypes_from=method).save(tmp_path / "b.json")
    for seed, name, corner_hz in ((3, "well", 200), (4, "obstructed", 330), (5, "dull", 130)):
        nearest = change(made(seed, corner_hz=corner_hz), tmp_path / "b.json").nearest
        least, second, _ = sorted(nearest.model_errors.values())
        assert (nearest.name, nearest.model_errors[name]) == (name, least)
        assert nearest.ratio == pytest.approx(second / least, rel=0.02)
        assert nearest.ratio > 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (lambda path: {"prototypes": {"Well": path}}, "already a prototype named 'well'"),
        (lambda _: {"prototypes": {"worse": []}}, "'worse' needs at least one recording"),
        (lambda _: {"prototypes_from": "mean"}, "'averaged' or 'selected'"),
        (lambda _: {"site": " "}, "1 to 64 characters"),
        (lambda _: {"days": []}, "a day for each of 1 recordings, got 0"),
        (lambda _: {"days": ["Monday"]}, "must be a datetime.date"),
        (lambda _: {"days": date(2990, 1, 1)}, "2990-01-01, is in the future"),
        (lambda path: {"prototypes": [path]}, "recordings by name"),
    ],
)
def test_bad_options_name_their_cause(well, options, cause):
    with pytest.raises(InputError, match=cause):
        lungwatch.enrol(well, **options(well))


@pytest.fixture
def keener(tmp_path):
    """A model that hears more crackles in everything."""

    def saved(log_odds):
        model = default_model()
        recording = model.calibrations.recording
        biases = np.add(recording.biases, [0, 256 * log_odds, 256 * log_odds])
        recording = replace(recording, biases=tuple(biases.tolist()))
        calibrations = replace(model.calibrations, recording=recording)
        save_model(tmp_path / "keener.json", assemble_model("", model.networks, calibrations))
        return tmp_path / "keener.json"

    return saved


def test_a_new_model_scores_the_baseline_again(made, keener):
    baseline, model, today = lungwatch.enrol([made(0), made(1)]), keener(9), made(2)
    report = lungwatch.analyze(today, baseline=baseline, model=model)
    assert (report.finding, report.change.changed, report.change.notes) == (
        "discontinuous",
        False,
        (),
    )
    assert change(made(3, wheeze=0.6), baseline, model=model).changed


def test_a_baseline_that_cannot_be_scored_again_still_serves_a_keener_model(made, keener):
    baseline = Baseline(replace(lungwatch.enrol(made(0, crackles=0.5))._content, samples=()))
    usual = change(made(1, crackles=0.5), baseline, model=keener(2))
    assert not usual.changed
    assert "another model made the baseline" in usual.notes[0]
    assert change(made(2, crackles=0.5, wheeze=0.6), baseline, model=keener(2)).changed


def test_a_long_recording_gives_a_small_baseline(tmp_path, well, keener):
    sound, rate_hz = soundfile.read(well)
    soundfile.write(tmp_path / "long.wav", np.tile(sound, 10), rate_hz)
    lungwatch.enrol(tmp_path / "long.wav").save(tmp_path / "b.json")
    assert (tmp_path / "b.json").stat().st_size < 300_000
    assert not change(well, tmp_path / "b.json", model=keener(9)).changed


def test_a_far_rate_that_few_breaths_cannot_prove_is_said(well):
    (usual,) = lungwatch.enrol(well)._content.recordings
    brief = replace(usual, rate_per_min=1.6 * usual.rate_per_min, phase_count=6)
    found = change_from([usual], brief, brief.phases)
    assert found.parts.rate < 1
    assert "too few breaths to be sure" in found.notes[0]


def test_a_wheeze_in_half_of_the_baselines_recordings_hides_no_later_one(made):
    baseline = lungwatch.enrol([made(0), made(1, wheeze=0.5)])
    assert "will count as a change" in baseline.warning
    assert change(made(2, wheeze=0.3), baseline).reasons[0].startswith("wheeze in")
    assert not change(made(3), baseline).changed


def test_another_models_scores_hide_neither_a_new_wheeze_nor_more_of_a_usual_one(well, wheezy):
    (clear,), (today,) = (lungwatch.enrol(each)._content.recordings for each in (well, wheezy))
    keen = replace(today.odds, model_version="another", wheeze=20)
    today = replace(today, errors=None)
    assert change_from([replace(clear, odds=keen)], today, today.phases).parts.wheeze > 1
    slight = replace(today, odds=keen, wheeze_share=0.02)
    assert change_from([slight], replace(today, wheeze_share=0.5), today.phases).parts.wheeze > 1
    assert not change_from([replace(today, odds=keen)], today, today.phases).changed
