import shutil
from datetime import date

import numpy as np
import pytest
import soundfile

import lungwatch
from lungwatch import InputError
from tests.processes import run_in_process
from tests.samples import recording_file


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    folder = tmp_path_factory.mktemp("week")
    for day in (1, 3, 5):
        recording_file(folder / f"2026-03-0{day}.wav", day, 12)
    return folder


@pytest.fixture
def folder(week, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(week, tmp_path / "mine").relative_to(tmp_path)


def test_a_folder_gives_the_baseline_of_its_files_dated_by_their_names(folder):
    baseline = lungwatch.enrol(folder)
    days = [date(2026, 3, day) for day in (1, 3, 5)]
    assert baseline == lungwatch.enrol(sorted(folder.iterdir()), days=days)
    assert baseline.standing == "established"
    assert run_in_process("enrol", folder).stderr == ""
    assert lungwatch.Baseline.load("baseline.json") == baseline


def test_a_day_holds_for_a_whole_folder_or_for_each_of_its_files(folder):
    assert lungwatch.enrol(folder, days=date(2026, 1, 2))._content.days == ("2026-01-02",)
    days = [date(2026, 1, 2), None, date(2026, 1, 4)]
    expected = ("2026-01-02", "2026-01-04", "2026-03-03")
    assert lungwatch.enrol(folder, days=days)._content.days == expected
    with pytest.raises(InputError, match="a day for each of 3 recordings, got 2"):
        lungwatch.enrol(folder, days=days[:2])


def test_the_day_of_a_copy_is_not_taken_for_the_recordings(folder):
    for number, file in enumerate(sorted(folder.iterdir())):
        shutil.copyfile(file, folder / f"{'abc'[number]}.wav")
        file.unlink()
    assert "the day of 3 recordings is not known" in run_in_process("enrol", folder).stderr
    assert lungwatch.Baseline.load("baseline.json")._content.days == ()


def test_a_bad_memo_in_a_folder_is_named_and_left_out(folder):
    expected = lungwatch.enrol(folder)._content
    soundfile.write(folder / "2026-03-02 Zoe.wav", np.zeros(40_000), 8000)
    (folder / "2026-03-04.wav").write_text("no sound")
    shutil.copy(folder / "2026-03-05.wav", folder / "2026-03-06.wav")
    with pytest.warns(UserWarning, match="left out") as caught:
        baseline = lungwatch.enrol(folder)
    assert (baseline._content.recordings, baseline._content.days) == (
        expected.recordings,
        expected.days,
    )
    assert list(baseline.left_out) == [2, 4, 6]
    assert baseline.left_out[6] == "the same recording as number 5"
    result = run_in_process("enrol", folder)
    assert result.returncode == 0
    assert result.stderr.splitlines() == [str(each.message) for each in caught]
    assert "02 Zoe.wav: left out: not usable for a baseline: no contact" in result.stderr
    assert "Zoe" not in (folder.parent / "baseline.json").read_text()
    with pytest.raises(InputError, match=r"Zoe\.wav: not usable"):
        lungwatch.enrol(sorted(folder.iterdir()))


def test_a_folder_with_nothing_usable_gives_every_cause_and_no_baseline(folder):
    for file in folder.iterdir():
        file.write_text("no sound")
    result = run_in_process("enrol", folder)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 3)
    assert not (folder.parent / "baseline.json").exists()


def test_a_flare_inside_the_folder_is_no_part_of_the_well_state(folder, wheezy):
    expected = lungwatch.enrol(folder, prototypes={"obstructed": wheezy})
    (flare := folder / "flare").mkdir()
    shutil.copy(wheezy, flare)
    (flare / "bad.wav").write_text("no sound")
    result = run_in_process("enrol", folder, "--prototype", f"obstructed={flare}")
    assert result.stderr.startswith("mine/flare/bad.wav: left out: ")
    assert lungwatch.Baseline.load("baseline.json") == expected


def test_what_cannot_be_enrolled_is_refused_before_any_sound_is_read(folder):
    assert "one of the recordings" in (
        run_in_process("enrol", folder, "-o", folder / "2026-03-01.wav", "--force").stderr
    )
    with pytest.raises(InputError, match="a flow belongs to one recording"):
        lungwatch.enrol(folder, flows=["a.csv"] * 3)
    for number in range(58):
        (folder / f"{number}.wav").touch()
    with pytest.raises(InputError, match="up to 60 recordings, got 61; choose"):
        lungwatch.enrol(folder)
    with pytest.raises(InputError, match="'obstructed' takes up to 60"):
        lungwatch.enrol("absent.wav", prototypes={"obstructed": folder})
