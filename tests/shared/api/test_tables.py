import pickle
import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile

import lungwatch
from lungwatch import InputError
from tests.processes import run_in_process


@pytest.fixture
def folder(tmp_path, monkeypatch, well, wheezy):
    monkeypatch.chdir(tmp_path)
    (folder := Path("=mine")).mkdir()
    shutil.copy(well, folder / "2026-03-01.wav")
    shutil.copy(wheezy, folder / "2026-03-02.wav")
    (folder / "2026-03-03 <b>.wav").write_text("no sound")
    soundfile.write(folder / "silent.wav", np.zeros(40_000), 8000)
    return folder


def test_a_folder_has_a_row_for_each_file_and_saves_the_commands_table(folder, baseline_file):
    table = lungwatch.analyze_folder(folder, baseline_file)
    assert table["file"] == [str(each) for each in sorted(folder.iterdir())]
    assert table["finding"] == ["normal", "continuous", None, None]
    assert table["changed"] == [False, True, None, None]
    assert table["date"] == [date(2026, 3, 1), date(2026, 3, 2), date(2026, 3, 3), None]
    assert (table[2]["usable"], table.results[2], table[3]["reasons"]) == (
        False,
        None,
        "no contact",
    )
    assert "not a sound file" in table[2]["error"]
    assert table.results[1] == lungwatch.analyze(table[1]["file"], baseline=baseline_file)
    assert (table.columns[-1], repr(table)) == (
        "date",
        "<Table of 4 rows, 1 not usable, 1 not read>",
    )

    table.save("library.csv")
    run_in_process("analyze", folder, "--baseline", baseline_file, "--csv", "cli.csv", "--jobs", 1)
    assert Path("library.csv").read_bytes() == Path("cli.csv").read_bytes()
    assert pd.read_csv("cli.csv").loc[0, ["file", "date"]].tolist() == [
        "./=mine/2026-03-01.wav",
        "2026-03-01",
    ]

    frame = pd.DataFrame(table)
    assert list(frame.columns) == list(table.columns)
    assert frame["rate_per_min"].dtype == float
    assert frame["rate_per_min"].isna().tolist() == [False, False, True, True]
    assert lungwatch.table(table.results[:2]) == table[:2]
    assert pickle.loads(pickle.dumps(table)) == table

    html = table._repr_html_()
    assert [
        x for x in ("&lt;b&gt;", "not a sound file", "Research software") if x not in html
    ] == []
    assert "<b>" not in html


def test_a_missing_file_in_a_list_is_a_row_and_a_missing_folder_is_an_error(folder):
    table = lungwatch.analyze_folder([folder / "silent.wav", "absent.wav"])
    assert table["error"] == [None, "no such file or directory"]
    with pytest.raises(InputError, match="absent: no such file"):
        lungwatch.analyze_folder("absent")
    Path("empty").mkdir()
    with pytest.raises(InputError, match="empty: the folder holds no recordings"):
        lungwatch.analyze_folder("empty")


def test_a_table_never_replaces_what_it_was_made_from(tmp_path, results):
    (source := tmp_path / "night.csv").write_text("flow")
    table = lungwatch.table(replace(results["pattern"], file=str(source)))
    with pytest.raises(InputError, match="one of the inputs"):
        table.save(source)
    assert source.read_text() == "flow"


def test_a_table_never_takes_a_workbooks_place(folder, results):
    Path("mine.XLSX").write_text("labels")
    with pytest.raises(InputError, match=r"end its name in \.csv"):
        lungwatch.table(results["report"]).save("mine.XLSX")
    for command in ("analyze", "trend", "evaluate"):
        assert "end its name in" in run_in_process(command, folder, "--csv", "mine.XLSX").stderr
    assert Path("mine.XLSX").read_text() == "labels"


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        ("pattern", {"file": None, "breaths": 15, "pauses": 0, "rate_per_min": 15}),
        ("spirometry", {"blows": 1, "fvc_l": 4, "fvc_grade": "E", "pef_percent_of_best": None}),
        ("comparison", {"verdict": "better", "may_be_silent_chest": False}),
    ],
)
def test_other_results_make_tables_too(results, tmp_path, kind, cells):
    table = lungwatch.table(each for each in [results[kind]] * 2)
    assert {name: table[1][name] for name in cells} == pytest.approx(cells, abs=0.02)
    assert {type(cell) for cell in table[0].values()} <= {bool, int, float, str, type(None)}
    table.save(tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").shape == pd.DataFrame(table).shape


def test_a_flow_with_no_breaths_is_not_said_to_have_no_pauses():
    (row,) = lungwatch.table(lungwatch.analyze_flow(np.zeros(3000), rate_hz=50))
    assert (row["breaths"], row["pauses"], row["rate_per_min"]) == (0, None, None)


def test_a_table_is_of_one_kind_and_may_be_empty_or_long(results):
    with pytest.raises(InputError, match="one kind, got FlowPattern and Report"):
        lungwatch.table([results["report"], results["pattern"]])
    assert (len(lungwatch.table([])), lungwatch.table([])["finding"]) == (0, [])
    html = lungwatch.table([replace(results["report"], file=None)] * 1000)._repr_html_()
    assert (html.count("<tr>"), "1000 rows" in html, "first 60" in html) == (61, True, True)
