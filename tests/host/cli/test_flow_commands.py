import csv
import json

import numpy as np
import pytest

import lungwatch
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.flow_data import quiet_breathing, with_poles, write_table
from tests.processes import in_process, run_in_process


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pair(tmp_path):
    breathing = simulate(Chest(), 12)
    return write_sound(tmp_path / "a.wav", breathing), write_flow(tmp_path / "a.csv", breathing)


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_flow_goes_on_past_a_bad_file(tmp_path):
    write_table(tmp_path / "=a.csv", quiet_breathing(20))
    result = run_in_process("flow", "gone.csv", "=a.csv", "--csv", "b.csv", "--plot", "a.svg")
    assert (result.returncode, result.stderr) == (1, "gone.csv: no such file or directory\n")
    assert "Tidal volume   500 mL" in result.stdout
    assert [row["file"] for row in rows_of(tmp_path / "b.csv")] == ["./=a.csv"] * 5
    assert "Flow-volume loops" in (tmp_path / "a-2.svg").read_text()


def test_the_table_never_replaces_a_recording(tmp_path):
    first, second = (write_table(tmp_path / f"{n}.csv", quiet_breathing(20)) for n in "12")
    assert "not a table of this kind" in run_in_process("flow", "--csv", first, second).stderr
    assert first.read_text() == second.read_text()


def test_airflow_compares_sweeps_and_plots(pair, tmp_path):
    options = "--sweep", "--json", "--calibrate", "0-4", "--plot", "a.png"
    found = json.loads(in_process("airflow", pair[0], "--flow", pair[1], *options))
    assert list(found["scores"]) == ["windowed", "fourier", "kalman", "bands", "combination"]
    assert found["scores"]["combination"]["correlation"] > 0.75
    assert (found["unit"], found["simulated"]) == ("L/min", True)
    assert found["sign_agreement"] > 0.9
    assert {x["parameter"] for x in found["sweep"]} >= {"order", "overlap", "basis", "taper"}
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_airflow_is_relative_until_it_is_calibrated(pair, tmp_path):
    assert "Not calibrated" in in_process("airflow", pair[0], "--csv", "e.csv")
    assert max(float(x["estimated_size_relative"]) for x in rows_of(tmp_path / "e.csv")) < 2
    lungwatch.enrol(pair[0], flows=pair[1]).save("b.json")
    found = json.loads(in_process("airflow", pair[0], "--baseline", "b.json", "--json"))
    assert max(filter(None, found["flow"])) == pytest.approx(30, rel=0.3)
    assert "calibrated in inspiration" in in_process("baseline", "show", "b.json")


def test_airflow_is_never_scored_on_its_calibration(pair):
    split = "--calibrate", "0-8", "--test", "6-12"
    assert "overlap" in run_in_process("airflow", pair[0], "--flow", pair[1], *split).stderr


@pytest.mark.corpus
def test_the_combination_is_the_best_on_the_paired_recording(corpus):
    path, split = (
        corpus / "paired" / "tracheal.csv",
        ("--calibrate", "2.4-6.7", "--test", "6.7-10.1"),
    )
    options = "--rate", 10000, "--unit", "raw", "--inspiration", "positive", "--json"
    found = json.loads(in_process("airflow", path, "--flow", path, *split, *options))
    scores = {name: each["correlation"] for name, each in found["scores"].items()}
    assert scores["combination"] == max(scores.values()) >= 0.96
    assert found["unit"] == "relative"


def test_a_study_of_groups_with_known_poles(tmp_path):
    rows = ["Study of March", "", "Subject;Group;File;Start (s);End (s)"]
    for number in range(10):
        group, angle = ("Slow", 0.25) if number % 2 else ("fast", 0.4)
        write_table(tmp_path / f"{number}.csv", with_poles([(angle, 0.96)], number, 120), 25)
        rows.append(f"Simulated {number};{group};{number}.csv;;60,0")
    rows.append("simulated 1;SLOW;1.csv;60;")
    (tmp_path / "g.txt").write_text("\n".join(rows))
    found = json.loads(in_process("study", "--groups", "g.txt", "--json").splitlines()[-1])
    assert (found["people"], found["recordings"]) == (
        {"fast": 5, "Slow": 5},
        {"fast": 5, "Slow": 6},
    )
    means = [each["mean"] for each in found["spreads"]["pole 1 angle"].values()]
    assert means == pytest.approx([0.4, 0.25], abs=0.02)
    assert [x["p"]["pole 1 angle"] for x in found["tests"]] == pytest.approx(
        [0.009, 2 / 252], abs=1e-4
    )
    assert found["classifications"][0]["accuracy"] == 1


def test_one_person_is_never_classified_by_their_own_recordings(tmp_path):
    for name, angle in (("a", 0.25), ("b", 0.4)):
        write_table(tmp_path / f"{name}.csv", with_poles([(angle, 0.96)], 0, 60), 25)
    rows = (f"{x}.csv,{x},{x},{at},{at + 30}" for x in "ab" for at in np.arange(0, 60, 30))
    (tmp_path / "g.txt").write_text("\n".join(["file,group,person,start_s,end_s", *rows]))
    said = in_process("study", "--groups", "g.txt", "--plot", "s.png")
    assert "%" not in said.partition("leaving one person out")[2].partition("p-values")[0]
    assert "predicts nothing" in said


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("name,kind\n", "expected the columns file and group"),
        ("file,group\na.csv,x\n", "two groups"),
        ("file,group\na.csv,x\nb.csv,y\n", "line 3: no recording is named 'b.csv'"),
        ("file,group\na.csv,x\na.csv,y\n", "line 3: a.csv is listed twice"),
        ("file,group\na.csv,\n", "line 2: the group is missing"),
    ],
)
def test_a_bad_table_of_groups_is_refused(tmp_path, table, cause):
    (tmp_path / "a.csv").touch()
    (tmp_path / "g.txt").write_text(table)
    assert cause in run_in_process("study", "--groups", "g.txt").stderr
