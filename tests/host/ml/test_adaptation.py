"""Adapting a model. A calibration that was pushed aside stands in for a strange stethoscope."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import lungwatch
import lungwatch_host
from lungwatch import InputError
from lungwatch.analysis.networks.calibration import ScoreCalibration
from lungwatch.files.model_file import assemble_model, default_model, load_model, save_model
from lungwatch.presentation.wording import describe_finding
from lungwatch_host.ml.adaptation.adapt import adapt_model
from lungwatch_host.ml.adaptation.recalibration import Case, recalibrated
from lungwatch_host.ml.corpus.corrections import CORRECTED, ENDING, Corrected
from lungwatch_host.ml.corpus.reading import read_corpus
from tests.processes import run, run_in_process
from tests.samples import REPORT, recording_file

PEOPLE = 8
# Its log odds of a wheeze are its first score, and it never hears crackles.
PLAIN = ScoreCalibration(((4096, 0, 0), (0, 0, 0), (0, 0, 0)), (0, -5120, -5120), 0.5)


def cases_of(count, share=0.5, offset=0.0, seed=0, **options):
    """Scores of two normal distributions 2 apart, whose log likelihood ratio is twice the score."""
    random = np.random.default_rng(seed)
    is_abnormal = np.arange(count) < share * count
    ratios = 2 * (random.normal(size=count) + np.where(is_abnormal, 1, -1)) + offset
    return [
        Case(f"p{at}", np.array([round(256 * ratio), 0, 0]), finding, **options)
        for at, (ratio, finding) in enumerate(
            zip(ratios, np.where(is_abnormal, "continuous", "normal"), strict=True)
        )
    ]


def boundary_of(calibration):
    """The least score that is called abnormal."""
    scores = np.arange(-20, 20, 0.02)
    return next(x for x in scores if calibration.predict(np.array([round(256 * x), 0, 0])).label)


@pytest.mark.parametrize("offset", [-4, -2, 0, 2, 4])
@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_the_boundary_follows_the_stethoscope_and_not_how_sick_the_people_are(offset, share):
    new = recalibrated(PLAIN, cases_of(2000, share, offset))
    assert boundary_of(new) == pytest.approx(offset, abs=0.3)
    assert new.threshold == pytest.approx(share, abs=0.01)
    others = cases_of(2000, share, offset, seed=1)
    assert np.mean([new.predict(x.scores).abnormal for x in others]) == pytest.approx(
        share, abs=0.03
    )


def test_few_cases_and_cases_of_one_person_move_it_less():
    many = cases_of(200, offset=4)
    of_two = [replace(each, person=each.finding) for each in many]
    moved = [boundary_of(recalibrated(PLAIN, x)) for x in (many, of_two, many[99:101], [])]
    assert moved == sorted(moved, reverse=True)
    assert moved[0] - moved[1] > 0.3


@pytest.mark.parametrize("size", [1, 8, 100])
def test_no_labels_turn_it_upside_down(size):
    flipped = [replace(each, scores=-size * each.scores) for each in cases_of(500)]
    new = recalibrated(PLAIN, flipped)
    assert new.weights[0][0] > 0


def test_plain_abnormal_counts_as_the_sound_that_is_heard():
    cases = cases_of(60, offset=-2)
    plain = [replace(x, finding="abnormal") if x.is_abnormal else x for x in cases]
    named, unnamed = (boundary_of(recalibrated(PLAIN, each)) for each in (cases, plain))
    assert unnamed == pytest.approx(named, abs=0.05)
    assert unnamed < -1


def test_corrected_false_alarms_do_not_make_it_deaf():
    cases = cases_of(1000, is_picked=True)
    alarms = [each for each in cases if each.scores[0] > 0]
    false = [each for each in alarms if not each.is_abnormal]
    for picked in (false + alarms[:2], alarms):
        new = recalibrated(PLAIN, picked)
        assert abs(boundary_of(new)) < 0.7
        assert new.threshold == PLAIN.threshold


@pytest.fixture(scope="module")
def jumpy(tmp_path_factory):
    """A model that hears something in every simulated chest."""
    old = default_model()
    recording = old.calibrations.recording
    pushed = replace(recording, biases=tuple(each + 7 * 128 for each in recording.biases))
    calibrations = replace(old.calibrations, recording=pushed)
    path = tmp_path_factory.mktemp("base") / "jumpy.json"
    save_model(path, assemble_model(old.trained_on, old.networks, calibrations))
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("recordings")
    for person in range(PEOPLE):
        for name, wheeze in (("well", 0), ("ill", 0.4)):
            path = root / f"{name}{person}.wav"
            recording_file(path, person, 8, wheeze=wheeze, corner_hz=200 + 10 * person)
    return root


def sheet(folder, tmp_path, well="normal", ill="wheeze", people=PEOPLE, more=""):
    rows = "".join(f"well{at}.wav,P{at},{well}\nill{at}.wav,P{at},{ill}\n" for at in range(people))
    (path := tmp_path / "labels.csv").write_text(f"file,person,finding\n{rows}{more}")
    return folder, "--labels", path, "--out", tmp_path / "new.json"


def test_the_command_mends_a_model_for_new_people_without_pytorch(jumpy, folder, well, tmp_path):
    script = (
        "import sys; sys.modules['torch'] = sys.modules['sklearn'] = None;"
        "from lungwatch_host.cli.main import main; main()"
    )
    result = run(sys.executable, "-c", script, "train", "--from", jumpy, *sheet(folder, tmp_path))
    assert result.returncode == 0, result.stderr
    (normal,) = (line for line in result.stdout.splitlines() if "Normal called" in line)
    assert [each for each in normal.split() if each.endswith("%")] == ["0.0%", "100.0%"]
    assert "The new model is better" in result.stdout
    assert "simulated" in result.stdout
    new = tmp_path / "new.json"
    assert lungwatch.analyze(well, model=jumpy).finding != "normal"
    assert lungwatch.analyze(well, model=new).finding == "normal"
    wheezy = recording_file(tmp_path / "a.wav", 99, wheeze=0.3)
    assert lungwatch.analyze(wheezy, model=new).finding == "continuous"
    assert load_model(new).trained_on.endswith("adapted to 16 of spreadsheet, 16 of them simulated")


@pytest.mark.parametrize(
    ("labels", "cause"),
    [({}, "no nearer"), ({"well": "wheeze", "ill": "normal"}, "above chance")],
)
def test_it_says_when_the_new_model_is_no_better(folder, tmp_path, labels, cause):
    result = run_in_process("train", "--from", "shipped", *sheet(folder, tmp_path, **labels))
    assert "The new model is no better" in result.stdout
    assert cause in result.stdout


def test_a_person_is_judged_by_a_model_that_never_saw_their_labels(jumpy, folder, tmp_path):
    recordings = read_corpus(folder, sheet(folder, tmp_path)[2]).recordings
    person = recordings[0].person
    swapped = {"normal": "continuous", "continuous": "normal"}
    changed = [
        replace(x, finding=swapped[x.finding]) if x.person == person else x for x in recordings
    ]
    one, other = (adapt_model(load_model(jumpy), each, 4, 0) for each in (recordings, changed))
    assert one.fold_models[person].version == other.fold_models[person].version
    assert one.model.version != other.model.version


def test_the_function_gives_the_commands_model_and_names_what_it_left(jumpy, folder, tmp_path):
    options = sheet(folder, tmp_path, people=3, more="ill3.wav,P3,poor\n")
    said = run_in_process("train", "--from", jumpy, *options)
    assert "ill3.wav: skipped: it is labelled poor" in said.stderr
    adaptation = lungwatch_host.adapt(folder, options[2], model=jumpy)
    adaptation.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "new.json").read_bytes()
    assert str(adaptation) in said.stdout
    assert "in 4 folds" in said.stdout
    assert "ill3.wav: it is labelled poor" in str(adaptation)


def test_marked_events_adapt_the_phases_too(jumpy, folder, tmp_path):
    for at in range(3):
        for name, sound in (("well", "normal"), ("ill", "wheeze")):
            (tmp_path / f"p{at}_{name}.wav").symlink_to(folder / f"{name}{at}.wav")
            (tmp_path / f"p{at}_{name}.txt").write_text(f"0\t4\t{sound}\n4\t8\t{sound}\n")
    adaptation = lungwatch_host.adapt(tmp_path, model=jumpy)
    assert (adaptation.comparison.recordings.items, adaptation.comparison.events.items) == (6, 12)
    assert adaptation.model.calibrations.span != default_model().calibrations.span


@pytest.mark.parametrize(
    ("labels", "options", "cause"),
    [
        ({"ill": "normal", "people": 2}, (), "labelled abnormal from at least 2 people, found 0"),
        ({"people": 1}, (), "labelled normal from at least 2 people, found 1"),
        ({}, ("--epochs", 3), "--epochs belongs to training from nothing"),
        ({}, ("--from", "none.json"), "none.json"),
    ],
)
def test_what_cannot_work_is_refused(folder, tmp_path, labels, options, cause):
    arguments = sheet(folder, tmp_path, **labels)
    result = run_in_process("train", "--from", "shipped", *arguments, *options)
    assert result.returncode == 1
    assert cause in result.stderr
    assert not (tmp_path / "new.json").exists()


def test_the_old_model_is_never_replaced(jumpy, folder, tmp_path):
    before = jumpy.read_bytes()
    result = run_in_process("train", "--from", jumpy, *sheet(folder, tmp_path), "--out", jumpy)
    assert "that is the old model" in result.stderr
    assert jumpy.read_bytes() == before


@pytest.mark.parametrize(
    "wrong", [{"source": None}, {"labels": 3}, {"model": 3}, {"folds": 1}, {"seed": "a"}]
)
def test_wrong_arguments(folder, wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        lungwatch_host.adapt(**{"source": folder} | wrong)


def write_corrections(folder, to, ill_people):
    for name, finding, people in (("well", "normal", PEOPLE), ("ill", "continuous", ill_people)):
        for at in range(people):
            (to / f"{name}{at}.wav").symlink_to(folder / f"{name}{at}.wav")
            CORRECTED.write(to / f"{name}{at}{ENDING}", Corrected(f"{at:012}", finding))


def test_corrections_alone_ask_for_confirmations(jumpy, folder, tmp_path):
    write_corrections(folder, tmp_path, ill_people=0)
    with pytest.raises(InputError, match="also confirm findings that were right"):
        lungwatch_host.adapt(tmp_path, model=jumpy)


@pytest.mark.parametrize("words", [(".", "--from", "--out", "a.json"), ("--from", ".")])
def test_a_forgotten_model_is_asked_for(words):
    assert "write --from shipped" in run_in_process("train", *words).stderr


def test_corrections_stay_picked_and_of_one_person_however_they_are_labelled(folder, tmp_path):
    write_corrections(folder, tmp_path, ill_people=2)
    expected = {(x.path, x.dataset, x.person) for x in read_corpus(tmp_path).recordings}
    (tmp_path / "ill0.txt").write_text("0\t4\twheeze\n")
    (tmp_path / "mine.csv").write_text("file,person,finding\nill1.wav,P1,crackles\n")
    recordings = read_corpus(tmp_path).recordings
    assert {(x.path, x.dataset, x.person) for x in recordings} == expected
    by_name = {each.path.stem: each for each in recordings}
    assert (len(by_name["ill0"].events), by_name["ill1"].finding) == (1, "discontinuous")
    recording_file(tmp_path / "own.wav", 99, 4)
    with (tmp_path / "mine.csv").open("a") as file:
        file.write("own.wav,P1,normal\n")
    people = {each.path.stem: each.person for each in read_corpus(tmp_path).recordings}
    assert people["own"] == people["ill1"] == people["well1"] != people["well0"]
    (tmp_path / "own.wav").unlink()
    said = str(lungwatch_host.evaluate(tmp_path, jobs=1))
    assert ("Clinicians pick" in said, "In other people like these" in said) == (True, False)


@pytest.mark.fleet
def test_a_clinics_corrections_come_back_to_its_devices(rig, jumpy, folder, tmp_path):
    (corrections := tmp_path / "corrections").mkdir()
    write_corrections(folder, corrections, ill_people=PEOPLE)
    new = tmp_path / "new.json"
    said = run_in_process("train", "--from", jumpy, corrections, "--out", new).stdout
    assert "The new model is better" in said
    rig.serve()
    rig.switch_on(device := rig.add("a"))
    assert "clear breathing" in rig.refusal("rollout", "start", jumpy, "--yes")
    rig.command("rollout", "start", new, "--yes")
    version = load_model(new).version
    rig.until(lambda: rig.device("a").status.model_version == version)
    rig.measure(device)
    (reading,) = rig.readings_of("Simulated a")
    assert (reading.report.model_version, reading.report.finding) == (version, "normal")


def test_normal_is_said_with_doubt_where_abnormal_is_likelier():
    report = replace(REPORT, finding="normal", abnormal=0.51)
    assert describe_finding(report).startswith("possibly no wheeze")
    assert describe_finding(replace(report, abnormal=0.5)).startswith("no wheeze")
