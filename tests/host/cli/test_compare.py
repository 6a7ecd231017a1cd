import json
import re
import shutil
from dataclasses import replace

import pytest

import lungwatch
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.processes import in_process, run_in_process
from tests.samples import recording_file


@pytest.fixture(scope="module")
def wheezy(tmp_path_factory):
    path = tmp_path_factory.mktemp("before") / "[bold]a.wav"
    return recording_file(path, seed=1, wheeze=1, rate_per_min=26)


@pytest.fixture(scope="module")
def clear(tmp_path_factory):
    return recording_file(tmp_path_factory.mktemp("after") / "b.wav", seed=2, rate_per_min=16)


def test_the_summary_gives_the_verdict_and_each_sign_and_never_says_well(wheezy, clear, tmp_path):
    usual, obstructed = (
        recording_file(tmp_path / f"{wheeze}.wav", seed=3, wheeze=wheeze) for wheeze in (0, 1)
    )
    lungwatch.enrol(usual, prototypes={"obstructed": obstructed}).save(tmp_path / "baseline.json")
    said = in_process("compare", wheezy, clear, "--baseline", tmp_path / "baseline.json")
    assert said.startswith("Better\n")
    for name in ("Wheeze", "Rate", "Prototype"):
        assert re.search(f"{name} +better: ", said)
    assert f"{wheezy} (20.0 s, simulated)" in said
    assert "give --age for a child" in said
    assert not re.search(r"\b(well|healthy|fine)\b", said)


def test_the_json_is_the_functions_result(wheezy, clear):
    result = json.loads(in_process("compare", clear, wheezy, "--json"))
    assert result == lungwatch.compare(clear, wheezy).to_dict()
    assert (result["verdict"], result["signs"]["prototype"]) == ("worse", None)
    assert result["after"] == lungwatch.analyze(wheezy).to_dict()


def test_a_rate_that_is_normal_for_an_adult_is_too_slow_for_an_infant(wheezy, clear):
    said = in_process("compare", wheezy, clear, "--age", 0.5)
    assert said.startswith("Worse\n")
    assert "silent chest" in said


def test_a_copy_of_the_same_recording_is_said(wheezy, tmp_path):
    comparison = lungwatch.compare(wheezy, shutil.copy(wheezy, tmp_path / "copy.wav"))
    assert comparison.reasons == ("the two are the same recording",)
    assert comparison.cautions[0] == "wheeze is still heard"


def test_each_flow_file_goes_with_its_own_recording(tmp_path):
    for name, rate in (("a", 30), ("b", 15)):
        breathing = simulate(Chest(rate_per_min=rate))
        write_sound(tmp_path / f"{name}.wav", breathing)
        write_flow(tmp_path / f"{name}.csv", breathing)
    flows = "--flow-before", tmp_path / "a.csv", "--flow-after", tmp_path / "b.csv"
    sounds = tmp_path / "a.wav", tmp_path / "b.wav"
    result = json.loads(in_process("compare", *sounds, *flows, "--json"))
    assert [result[each]["flow"]["source"] for each in ("before", "after")] == ["measured"] * 2
    rate = result["signs"]["rate"]
    assert [rate["before"], rate["after"]] == pytest.approx([30, 15], abs=1)


@pytest.mark.parametrize("age", [-1, 131, float("nan"), float("inf"), "6"])
def test_an_impossible_age_is_refused(wheezy, clear, age):
    with pytest.raises(lungwatch.InputError, match="an age is 0 to 130 years"):
        lungwatch.compare(wheezy, clear, age_years=age)


def test_a_file_that_cannot_be_read_is_named(wheezy, tmp_path):
    result = run_in_process("compare", wheezy, tmp_path / "missing.wav")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith(f"{tmp_path / 'missing.wav'}: ")


def test_what_the_baseline_could_not_compare_is_said(wheezy, clear, tmp_path):
    content = lungwatch.enrol(clear)._content
    recordings = tuple(replace(each, rate_per_min=None) for each in content.recordings)
    lungwatch.Baseline(replace(content, recordings=recordings)).save(tmp_path / "baseline.json")
    said = in_process("compare", wheezy, clear, "--baseline", tmp_path / "baseline.json")
    assert "rate not compared, since the baseline has none" in said
