import json
from pathlib import Path

import edfio
import numpy as np
import pytest
import soundfile

from tests.flow_data import quiet_breathing, write_table
from tests.processes import run_in_process
from tests.spirometry_data import blow, recorded

FLOW = quiet_breathing(16)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in/deep/er").mkdir(parents=True)
    return Path("in")


def files_of(result):
    return [json.loads(line)["file"] for line in result.stdout.splitlines()]


def write_edf(path, label, unit):
    edfio.Edf([edfio.EdfSignal(FLOW / 60, 50, label=label, physical_dimension=unit)]).write(path)


@pytest.mark.parametrize("jobs", [1, 2])
def test_recordings_are_found_at_any_depth_and_under_any_name(folder, jobs):
    import wfdb

    for name in ("a.CSV", "deep/log", "deep/er/b.001", ".hidden.csv"):
        write_table(folder / name, FLOW)
    wfdb.wrsamp("r", 50, ["L/min"], ["Flow"], FLOW[:, None], fmt=["16"], write_dir=folder)
    (folder / "plot.png").touch()
    result = run_in_process("flow", folder, "--json", "--jobs", jobs)
    assert (result.returncode, result.stderr) == (0, "")
    assert files_of(result) == ["in/a.CSV", "in/r.hea", "in/deep/log", "in/deep/er/b.001"]
    assert files_of(run_in_process("flow", "in/r.dat", "in/r.hea", "--json")) == ["in/r.hea"]


def test_what_is_not_read_is_named(folder):
    write_table(folder / "a.csv", FLOW)
    (folder / "notes.txt").write_text("The mask came off at two.\n")
    (folder / "night.005").write_bytes(bytes(range(256)))
    soundfile.write(folder / "rig.wav", FLOW / 100, 50)
    result = run_in_process("flow", folder, "--json")
    assert (result.returncode, files_of(result)) == (0, ["in/a.csv"])
    assert all(each in result.stderr for each in ("notes.txt", "night.005", "rig.wav", "--unit"))
    assert "in/rig.wav" in files_of(run_in_process("flow", folder, "--json", "--unit", "raw"))
    (folder / "b.xlsx").write_bytes(b"PK\3\4")
    (folder / "c.csv").write_text("Dear Sir\n")
    result = run_in_process("flow", folder, "--json")
    assert (result.returncode, files_of(result)) == (1, ["in/a.csv"])
    assert "b.xlsx: it is a workbook" in result.stderr
    assert "c.csv: not a flow file" in result.stderr


def test_a_cpap_card(folder):
    write_edf(folder / "deep/20260301_223617_BRP.edf", "Flow.40ms", "L/s")
    for name in ("deep/20260301_223617_PLD.edf", "deep/20260301_223610_EVE.edf", "STR.edf"):
        write_edf(folder / name, "TidVol.2s", "L")
    for name in ("Identification.tgt", "Journal.dat", "deep/20260301_223617_BRP.crc"):
        (folder / name).write_bytes(b"\0\1")
    result = run_in_process("flow", folder, "--json")
    assert (result.returncode, files_of(result)) == (0, ["in/deep/20260301_223617_BRP.edf"])
    assert result.stderr.count("\n") == 1
    assert "CPAP card" in result.stderr


def test_a_second_run_passes_over_the_first_ones_table_and_plots(folder):
    for name in "ab":
        write_table(folder / f"{name}.csv", FLOW)
    run_in_process("flow", folder, "--csv", "in/out.csv", "--plot", "in/p.svg")
    first = (folder / "out.csv").read_bytes()
    result = run_in_process("flow", folder, "--csv", "in/out.csv")
    assert (result.returncode, result.stderr) == (0, "in: passed over tables of results: out.csv\n")
    assert (folder / "out.csv").read_bytes() == first
    assert first.count(b"in/a.csv") == first.count(b"in/b.csv") == 4
    assert "b.csv" in (folder / "p-2.svg").read_text()
    assert "one of the inputs" in run_in_process("flow", folder, "--csv", "in/a.csv").stderr


@pytest.mark.parametrize("command", ["flow", "spirometry"])
def test_a_folder_without_recordings_is_refused(folder, command):
    result = run_in_process(command, folder)
    assert (result.returncode, result.stderr) == (1, "in: the folder holds no recordings\n")


def test_a_folder_of_blows_apart_and_as_one_sitting(folder):
    for name, fvc_l in (("1.csv", 4), ("deep/2.csv", 3.9)):
        write_table(folder / name, -60 * recorded(blow(fvc_l)), 100)
    apart = run_in_process("spirometry", folder, "--json").stdout.splitlines()
    assert np.round([json.loads(each)["fvc_l"] for each in apart], 1).tolist() == [4, 3.9]
    together = json.loads(run_in_process("spirometry", folder, "--json", "--one-sitting").stdout)
    assert together["files"] == ["in/1.csv", "in/deep/2.csv"]
