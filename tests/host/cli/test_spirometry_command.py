import json
from typing import get_args

import pytest

import lungwatch
from lungwatch.flow.spirometry import Fault
from lungwatch.presentation.spirometry_summary import FAULTS
from tests.flow_data import write_table
from tests.processes import in_process, run_in_process
from tests.spirometry_data import blow, recorded, tidal


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, outward in (("good", blow()), ("clipped", blow().clip(max=4)), ("quiet", tidal(5))):
        write_table(tmp_path / f"{name}.csv", -60 * recorded(outward), 100)
    write_table(tmp_path / "again.csv", -59 * recorded(blow()), 100)


def test_one_blow_given_twice_is_not_taken_for_two_that_agree():
    result = run_in_process("spirometry", "good.csv", "again.csv", "good.csv", "--one-sitting")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == "good.csv: it holds the same blows as good.csv\n"


def test_a_batch_goes_on_past_a_bad_file():
    result = run_in_process("spirometry", "gone.csv", "good.csv", "clipped.csv", "quiet.csv")
    assert (result.returncode, result.stderr) == (1, "gone.csv: no such file or directory\n")
    for words in ("8.00 L/s (480 L/min)", "past the sensor's range", "no forced expiration found"):
        assert words in result.stdout


def test_one_sitting_as_json_and_a_plot(tmp_path):
    files = ["good.csv", "again.csv", "clipped.csv"]
    options = "--one-sitting", "--json", "--best-fev1", "4", "--plot", "a.svg"
    found = json.loads(in_process("spirometry", *files, *options))
    assert found == lungwatch.analyze_spirometry(files, best_fev1_l=4).to_dict()
    assert (found["fev1_grade"], found["fev1_percent_of_best"]) == ("B", 88)
    assert "Flow-volume" in (tmp_path / "a.svg").read_text()


def test_flow_points_to_spirometry_and_gives_no_tidal_figures():
    summary = in_process("flow", "good.csv", "--plot", "a.svg")
    assert "use `lungwatch spirometry`" in summary
    assert "mL" not in summary


def test_every_fault_has_words():
    assert set(FAULTS) == set(get_args(Fault))
