import csv
import json
import re
import shutil

import pytest

import lungwatch_host
from lungwatch.errors import InputError
from lungwatch.files.model_file import default_model
from lungwatch_host.studies.broersen.detectors import Detection, trial_of
from lungwatch_host.studies.broersen.expirations import expirations_in
from lungwatch_host.studies.broersen.group import group_result, mcnemar
from lungwatch_host.studies.broersen.subjects import commonest_states, subject_folders
from tests.processes import run_in_process
from tests.samples import recording_file

APART, SWAPPED, ONE_SIDED = (
    Detection(ratios) for ratios in (((2, 8), (3,)), ((0.5,), (0.5,)), ((4,), (0.5,)))
)


def state(folder, *seeds, duration_s=16, **chest):
    folder.mkdir(parents=True)
    for seed in seeds:
        recording_file(folder / f"{seed}.wav", seed, duration_s, rate_per_min=24, **chest)
    return folder


def trial(first, second):
    return trial_of(*(expirations_in(each, default_model()) for each in (first, second)))


def test_every_subject_gets_a_row_and_those_that_fail_do_not_stop_the_rest(tmp_path):
    top = tmp_path / "study"
    state(top / "=1+1 $_$" / "well", 1, 2)
    state(top / "=1+1 $_$" / "obstructed", 3, 4, corner_hz=330, wheeze=1)
    state(top / "one file" / "Well", 5, duration_s=25)
    state(top / "one file" / "OBSTRUCTED", 6, duration_s=25, corner_hz=330, wheeze=1)
    state(top / "short" / "well", 7, duration_s=8)
    state(top / "short" / "obstructed")
    state(top / "unfinished" / "well")
    (top / "vanished").symlink_to(tmp_path / "nowhere")
    state(top / ".hidden" / "well")
    (top / "notes.txt").touch()
    table, plot = tmp_path / "verdicts.csv", tmp_path / "verdicts.svg"

    result = run_in_process("broersen", top, "--csv", table, "--plot", plot, "--jobs", 1)

    assert result.returncode == 1
    assert "State 1 is well, and state 2 is obstructed" in result.stdout
    assert "Tested: 2 of 5 subjects" in result.stdout
    for detector in ("published", "sliding"):
        assert re.search(f"{detector} +2 of 2 +16% to 100% +2 of 2 +0.25", result.stdout)
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert [
        (x["subject"], x["sliding_told_apart"], x["tests_share_a_recording"]) for x in rows
    ] == [
        ("'=1+1 $_$", "True", "False"),
        ("one file", "True", "True"),
        ("short", "", ""),
        ("unfinished", "", ""),
        ("vanished", "", ""),
    ]
    causes = ("8 expirations are needed", "one folder named 'obstructed', found 0", "no such file")
    for row, cause in zip(rows[2:], causes, strict=True):
        assert cause in row["error"]
        assert row["error"] in result.stderr
    assert "short (not tested)" in plot.read_text()


def test_only_the_sliding_detector_ignores_where_the_stethoscope_was(tmp_path):
    """Each test has the other state's spectrum, so only its wheeze says which state it is."""
    for name, wheeze, corners_hz in (("well", 0, (200, 300)), ("obstructed", 1, (300, 200))):
        for day, corner_hz in enumerate(corners_hz):
            state(tmp_path / name / str(day), 2 * wheeze + day, wheeze=wheeze, corner_hz=corner_hz)
    detections = trial(tmp_path / "well", tmp_path / "obstructed").detections
    assert detections["sliding"].is_told_apart
    assert not detections["published"].is_told_apart


def test_a_copy_of_the_prototypes_recording_is_no_test(tmp_path):
    well, other = state(tmp_path / "well", 1), state(tmp_path / "other", 2, 3)
    shutil.copy(well / "1.wav", well / "copy.wav")
    with pytest.raises(InputError, match="not counting copies of a recording"):
        trial(well, other)


def test_both_states_must_be_nearer_their_own_prototype():
    assert (APART.mean_ratios, APART.right, APART.tests) == (pytest.approx([4, 3]), 3, 3)
    assert [each.is_told_apart for each in (APART, SWAPPED, ONE_SIDED)] == [True, False, False]


def test_the_group_statistics_are_exact():
    result = group_result([APART] * 5 + [ONE_SIDED] * 2 + [SWAPPED])
    assert (result.told_apart, result.over_chance) == (5, 7)
    assert result.interval == pytest.approx((0.2449, 0.9148), abs=1e-4)
    assert result.p == pytest.approx(9 / 256)
    assert mcnemar([SWAPPED] * 6 + [APART], [APART] * 7) == (0, 6, pytest.approx(2 / 64))
    assert mcnemar([APART], [APART]) == (0, 0, 1)


def test_the_states_are_the_commonest_names_with_the_well_one_first(tmp_path):
    for folder in ("a/after", "a/before", "a/spirometry", "b/After", "b/before"):
        state(tmp_path / folder)
    assert commonest_states(tmp_path, subject_folders(tmp_path)) == ("before", "after")
    state(tmp_path / "b/spirometry")
    with pytest.raises(InputError, match="any of after, before, spirometry; name two"):
        commonest_states(tmp_path, subject_folders(tmp_path))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["missing"], "missing: no such file"),
        (["one/well"], "expected a folder for each subject"),
        (["one"], "for one subject, give their two folders"),
        ([".", "--states", "a", "A"], "two different names"),
        (["one", "one", "--states", "a", "b"], "belongs to a folder of subjects"),
        ([".", "--csv", "flow.csv"], "is not a table of this kind"),
        ([".", "--plot", "a.txt"], "must end in .png"),
        ([".", "--plot", "a.png"], "not drawn, since no subject could be tested"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    state(tmp_path / "one/well")
    state(tmp_path / "one/obstructed")
    (tmp_path / "flow.csv").write_text("time_s,flow_l_min\n")
    result = run_in_process("broersen", *words)
    assert result.returncode == 1
    assert cause in result.stderr


def test_a_copy_of_a_subject_is_not_counted_again(tmp_path):
    state(tmp_path / "a/healthy", 1, duration_s=25)
    state(tmp_path / "a/asthma", 2, duration_s=25, wheeze=1)
    shutil.copytree(tmp_path / "a", tmp_path / "a copy")
    result = run_in_process("broersen", tmp_path, "--jobs", 1)
    assert (result.returncode, "it has the same recordings as a" in result.stderr) == (1, True)
    assert "State 1 is healthy" in result.stdout
    assert "Tested: 1 of 2 subjects" in result.stdout


def test_the_function_prints_nothing_and_gives_the_commands_result(tmp_path, capfd):
    well = state(tmp_path / "<b>/well", 1, duration_s=25)
    other = state(tmp_path / "<b>/obstructed", 2, duration_s=25, corner_hz=330, wheeze=1)
    (well / "empty.wav").touch()
    state(tmp_path / "unfinished/well")
    study = lungwatch_host.before_after_study(tmp_path, jobs=2)
    alone = lungwatch_host.before_after_study(str(well), other)
    assert capfd.readouterr() == ("", "")
    assert alone.subjects[0].trial == study.subjects[0].trial
    assert study.misjudged == {"published": [], "sliding": []}
    assert [each.path.name for each in study.skipped] == ["empty.wav"]
    assert "2 subjects: 1 tested; told apart: 1 by the published" in repr(study)
    assert ("&lt;b&gt;" in study._repr_html_(), "<b>" in study._repr_html_()) == (True, False)
    assert study.plot().axes[1].get_title() == "Sliding detector: 1 of 1 told apart"
    assert json.loads(run_in_process("broersen", tmp_path, "--json").stdout) == study.to_dict()
    assert study.to_dict()["group"]["sliding"]["told_apart"] == 1
    assert len(json.loads(json.dumps(alone.to_dict(), allow_nan=False))["tables"]) == 6


@pytest.mark.parametrize(
    "arguments", [{"first": 1}, {"second": 1}, {"states": "ab"}, {"states": (1, 2)}, {"jobs": "2"}]
)
def test_wrong_arguments_to_the_function(tmp_path, arguments):
    state(tmp_path / "one/well")
    state(tmp_path / "one/obstructed")
    with pytest.raises(InputError):
        lungwatch_host.before_after_study(**{"first": tmp_path} | arguments)
