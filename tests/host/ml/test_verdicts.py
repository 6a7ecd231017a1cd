"""What `evaluate` says of each file, and of a few people."""

import csv
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from scipy.stats import binomtest

import lungwatch_host
from lungwatch import InputError
from lungwatch.files.model_file import default_model
from lungwatch_host.ml.corpus.labels import Labelled
from lungwatch_host.ml.evaluation import summary, verdicts
from lungwatch_host.ml.evaluation.figures import figures
from lungwatch_host.ml.evaluation.predictions import Prediction
from lungwatch_host.ml.evaluation.training_overlap import training_overlap
from tests.processes import run, run_in_process
from tests.samples import REPORT, UNUSABLE, recording_file

PERSON = "=<b>P2</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, well, wheezy):
    folder = tmp_path_factory.mktemp("hers")
    shutil.copy(well, folder / "a.wav")
    shutil.copy(wheezy, folder / "b.wav")
    recording_file(folder / "c.wav", seed=2, wheeze=0.5)
    rows = f"a,P1,normal\nb,{PERSON},no wheeze\nc,P3,abnormal\nd.wav,P4,wheeze\n"
    (folder / "labels.csv").write_text(f"file,person,finding\n{rows}")
    return folder


def prediction(label, said, abnormal=0.5, person="1", name="a.wav"):
    finding = None if label == "poor" else label
    labels = Labelled(Path(name), "spreadsheet", f"spreadsheet/{person}", finding)
    report = replace(REPORT, finding=said, abnormal=abnormal) if said else UNUSABLE
    return Prediction(replace(labels, is_poor=label == "poor" or None), report)


def test_the_surest_mistakes_come_first():
    cases = [
        ("normal", None, 0, "refused"),
        ("poor", "normal", 0.1, "not refused"),
        ("both", "continuous", 0.99, "wrong kind"),
        ("normal", "both", 0.6, "false alarm"),
        ("abnormal", "normal", 0.2, "missed"),
        ("normal", "continuous", 0.9, "false alarm"),
        ("abnormal", "discontinuous", 0.9, "right"),
        ("poor", None, 0, "right"),
    ]
    files = [verdicts.result_of(prediction(*case[:3])) for case in cases]
    assert [each.verdict for each in files] == [case[3] for case in cases]
    assert verdicts.misjudged(files) == tuple(files[5::-1])
    assert summary.listed_rows(files[:1])[0][3] == "refused: no contact"


def test_a_long_list_is_cut_and_says_so():
    files = [verdicts.result_of(prediction("normal", "both"))] * 2000
    assert len(summary.listed_rows(files)) == 20
    assert "2000 (2000 falsely flagged)" in summary.title_of_list(files)


def test_all_right_in_a_few_people_proves_little_and_abnormal_counts():
    found = [prediction("abnormal", "both", 0.9, person) for person in "111223"]
    found += [prediction("normal", "normal", 0.1, person) for person in "456789"]
    scored = figures(found)
    estimates = scored["spreadsheet.recordings"].scores.estimates
    for name, people in (("sensitivity", 3), ("specificity", 6)):
        wilson = binomtest(people, people).proportion_ci(method="wilson")
        assert (estimates[name].value, estimates[name].high) == (1, 1)
        assert estimates[name].low == pytest.approx(wilson.low, abs=1e-4)
    assert estimates["score"].low < 0.7
    assert (estimates["area"].value, estimates["area"].low) == (1, None)
    calibration = scored["spreadsheet.recording_calibration"].scores
    assert calibration.estimates["calibration_error"].value == pytest.approx(0.1)
    text = " ".join(summary.in_plain_words(list(map(verdicts.result_of, found)), scored))
    for words in ("from 3 people, it found 6, missed 0", "between 44% and 100%", "So few people"):
        assert words in text


@pytest.mark.parametrize(
    ("trained_on", "dataset", "name", "overlap"),
    [
        ("9 of kauh", "spreadsheet", "a.wav", "none"),
        ("9 of kauh", "spreadsheet", "BP7_N,N,P,81,F.wav", "likely"),
        ("9 of kauh", "sprsound", "a.wav", "none"),
        ("9 of icbhi_cycles", "icbhi", "a.wav", "likely"),
        ("9 of hf_lung_clips", "spreadsheet", "steth_20270101_10_00_00.wav", "none"),
        ("9 of kauh, 9 of corrections", "spreadsheet", "a.wav", "possible"),
        ("something", "kauh", "a.wav", "possible"),
    ],
)
def test_whether_training_can_have_included_these_people(trained_on, dataset, name, overlap):
    model = replace(default_model(), trained_on=trained_on)
    assert training_overlap(model, [Labelled(Path(name), dataset, f"{dataset}/1")])[0] == overlap


def test_the_function_prints_nothing_and_gives_the_commands_result(folder, tmp_path, capfd):
    result = lungwatch_host.evaluate(str(folder), jobs=1)
    assert capfd.readouterr() == ("", "")
    (wrong,) = result.misjudged
    assert (wrong.file, wrong.person) == (str(folder / "b.wav"), PERSON)
    assert (wrong.label, wrong.said, wrong.abnormal > 0.5) == ("normal", "continuous", True)
    assert repr(result).endswith("3 recordings of 3 people; 1 misjudged; 1 skipped>")
    assert "&lt;b&gt;P2" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert "not trained on your people" in str(result)

    table = tmp_path / "out.csv"
    command = run_in_process("evaluate", folder / "labels.csv", "--json", "--csv", table)
    assert json.loads(command.stdout) == result.to_dict()
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert [(row["verdict"], row["person"]) for row in rows] == [
        ("right", "P1"),
        ("false alarm", f"'{PERSON}"),
        ("right", "P3"),
        ("skipped", ""),
    ]


def test_a_new_model_cannot_learn_kinds_that_no_label_names(folder, tmp_path):
    result = run_in_process("train", folder / "labels.csv", "--out", tmp_path / "model.json")
    assert (result.returncode, "name the kind of some" in result.stderr) == (1, True)


def test_the_table_never_replaces_her_labels(folder, tmp_path):
    quoted = tmp_path / "labels.csv"
    quoted.write_text('"file","person","finding"\n', "utf-8-sig")
    result = run_in_process("evaluate", folder, "--csv", quoted)
    assert (result.returncode, "not a table of this kind" in result.stderr) == (1, True)


def test_a_script_needs_no_guard_and_loads_nothing_until_it_is_used(folder, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import sys, lungwatch_host\n"
        "print('numpy' in sys.modules)\n"
        "print(lungwatch_host.evaluate(sys.argv[1], jobs=2).people)\n"
    )
    result = run(sys.executable, script, folder)
    assert (result.stdout, result.stderr) == ("False\n3\n", "")


@pytest.mark.parametrize(
    "arguments",
    [
        {"source": None},
        {"source": "absent"},
        {"source": "a\0b"},
        {"labels": ["a"]},
        {"labels": "absent.csv"},
        {"model": 3},
        {"jobs": 0},
        {"folds": 1},
        {"folds": 2.5},
        {"folds": 2, "leave_out": 3},
        {"seed": 1},
        {"held_out": "no"},
    ],
)
def test_wrong_arguments(folder, arguments):
    with pytest.raises(InputError):
        lungwatch_host.evaluate(**{"source": folder} | arguments)
