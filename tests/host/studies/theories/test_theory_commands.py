import json
import shutil
import sys

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from lungwatch import InputError
from lungwatch_host.cli.main import app_for
from lungwatch_host.studies.theories.breaths import CLASSES
from lungwatch_host.studies.theories.theory_file import LEARNED_PATH, load_theories, save_theories


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def theories(*arguments):
    result = CliRunner().invoke(
        app_for(["theories"]), ["theories", *map(str, arguments)], catch_exceptions=False
    )
    assert result.exit_code == 0
    return result


def test_the_supplied_theories_are_consistent_and_say_something():
    text = theories("check").stdout
    assert text.count(": consistent") == 3
    assert all(text.count(f"  {name}: ") == 3 for name in CLASSES)
    assert "always holds" not in text


def test_the_supplied_file_is_as_this_release_would_write_it(tmp_path):
    learned_from = json.loads(LEARNED_PATH.read_text())["learned_from"]
    save_theories(tmp_path / "again.json", load_theories(LEARNED_PATH), learned_from)
    assert (tmp_path / "again.json").read_text() == LEARNED_PATH.read_text()


def test_learn_then_check_new_breaths(tones):
    assert "48 pairs of breaths of 12 people" in theories("learn", tones).stdout
    soundfile.write("new.wav", 0.1 * np.sin(2 * np.pi * 220 * np.arange(8000) / 8000), 8000)
    one = theories("check", "--theories", "theories.json", "new.wav").stdout.splitlines()
    assert one[0].startswith("sensor_a: wheezes holds, ")
    assert one[1:] == ["sensor_b: needs 2 breaths", "fused: needs 2 breaths"]
    two = theories("check", "--theories", "theories.json", "new.wav", "new.wav").stdout
    assert two.count("wheezes holds") == two.count("holds") == 3


def test_the_experiment_separates_tones_and_lists_what_it_skips(tones, tmp_path):
    folder = shutil.copytree(tones, tmp_path / "corpus")
    (folder / "100_1b1_Tc_sc_Meditron.wav").write_text("not sound")
    with (folder / "101_1b1_Tc_sc_Meditron.txt").open("a") as labels:
        labels.write("50\t51\t0\t0\n")
    (folder / "unlabelled.wav").touch()
    result = theories("experiment", folder)
    for cause in ("not a sound file", "50 to 51 s: too short", "unlabelled.wav: no labels"):
        assert cause in result.stderr
    assert "46 pairs of breaths of 11 people" in result.stdout
    assert "chance: 75%" in result.stdout
    table = [line.strip("| ").split("|") for line in result.stdout.splitlines()[4:15]]
    levels, *errors = np.array(table, dtype=float).T
    assert levels.tolist() == [2.5 * step for step in range(11)]
    assert all(error[0] < 10 for error in errors)
    assert sum(error[-1] for error in errors) > sum(error[0] for error in errors)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["learn", "absent"], "absent: no such file"),
        (["learn", ".", "-o", "absent/out.json"], "its folder does not exist"),
        (["learn", ".", "-o", "."], "it is a folder"),
        (["experiment", "."], "no person has two labelled breaths"),
        (["check", "a", "b", "c"], "got 3 breaths, the theories take at most 2"),
        (["check", "101_1b1_Tc_sc_Meditron.wav"], "Meditron.wav: it is silent"),
    ],
)
def test_a_command_refuses(tmp_path, arguments, cause):
    soundfile.write("101_1b1_Tc_sc_Meditron.wav", np.zeros(4000), 4000)
    (tmp_path / "101_1b1_Tc_sc_Meditron.txt").write_text("0\t1\t0\t0\n")
    with pytest.raises(InputError, match=cause):
        theories(*arguments)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "lungwatch_host.studies.theories.packets")
    monkeypatch.setitem(sys.modules, "pywt", None)
    with pytest.raises(InputError, match=r"install lungwatch\[train\]"):
        theories("check")


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("format", 2, "format 2.*upgrade"),
        ("front_end_version", 0, "made for front end 0"),
        ("theories", {}, "damaged"),
        ("level", 10**9, "mine: x: no coefficient has level"),
        ("position", 16, "position 16"),
        ("sensor", -1, "sensors count from 0"),
        ("high", 0, "expected low below high"),
        ("wheezes", ["x"], "mine: wheezes: 'x' compares nothing"),
        ("wheezes", ["x >= 1"], "got 'x >'"),
        ("wheezes", ["y <= 1"], "uses y, which is not a constant"),
        ("wheezes", ["5 <= x <= 4"], "'wheezes' can never hold"),
    ],
)
def test_an_edited_file_is_refused(tmp_path, key, value, cause):
    constant = {"sensor": 0, "level": 3, "band": 0, "position": 0, "low": 0, "high": 1}
    relations = {"wheezes": ["x <= 1"]}
    mine = {"constants": {"x": constant}, "relations": relations}
    file = json.loads(LEARNED_PATH.read_text()) | {"theories": {"mine": mine}}
    next(part for part in (file, constant, relations) if key in part)[key] = value
    (tmp_path / "edited.json").write_text(json.dumps(file))
    with pytest.raises(InputError, match=f"^edited.json: .*{cause}"):
        theories("check", "--theories", "edited.json")
