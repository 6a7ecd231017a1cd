import csv
import json
import os
import shutil
from dataclasses import replace
from datetime import date, time, timedelta

import numpy as np
import pytest
import soundfile
from matplotlib.dates import date2num
from matplotlib.text import Text

import lungwatch
from lungwatch.api.results import Baseline
from lungwatch.files.sound.dates import RecordingDate
from lungwatch.presentation.timeline import TrendEntry, in_time_order
from tests.processes import run_in_process
from tests.samples import REPORT, UNUSABLE, recording_file

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UNDATED = "=1+1 <b>$x^$.wav"
IN_ORDER = [
    "1 March 2026.wav",
    "20260302_071500.wav",
    "2026-03-02 at 7.15 PM.wav",
    "2026-03-03.wav",
    "2026-03-04.wav",
    "05.03.2026.wav",
    "25.03.2026.wav",
    UNDATED,
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trend") / "chest"
    folder.mkdir()
    for seed, name in enumerate(IN_ORDER):
        wheeze = 1 if name == "05.03.2026.wav" else 0
        recording_file(folder / name, seed, duration_s=15, wheeze=wheeze)
    soundfile.write(folder / "2026-03-03.wav", np.zeros(40_000), 4000)
    (folder / "2026-03-04.wav").write_text("no sound")
    return folder


@pytest.fixture(scope="module")
def baseline(folder):
    return lungwatch.enrol([folder / each for each in IN_ORDER[:2]])


@pytest.fixture(scope="module")
def trend(folder, baseline):
    return lungwatch.trend(folder, baseline)


def panel(figure, label):
    return next(each for each in figure.axes if each.get_ylabel().startswith(label))


def points_in(axes):
    marked = [x for x in axes.lines if x.get_marker() in ("o", "D")]
    return sorted(tuple(point) for line in marked for point in line.get_xydata())


def pieces_of_line(axes):
    """The number of points in each unbroken piece."""
    is_drawn = "".join(" " if np.isnan(y) else "x" for y in axes.lines[0].get_ydata())
    return [len(each) for each in is_drawn.split()]


def made_up(days, report=REPORT, source="name"):
    start = date(2024, 1, 1)
    dates = [RecordingDate(start + timedelta(each), None, source) for each in days]
    entries = [TrendEntry(f"{at}.wav", when, report) for at, when in enumerate(dates)]
    return lungwatch.Trend("chest", tuple(entries), has_baseline=False)


def test_every_file_has_a_row_in_the_order_of_time(trend):
    table = trend.table
    assert [os.path.basename(each) for each in table["file"]] == IN_ORDER  # noqa: PTH119
    assert [each and each.day for each in table["date"]] == [1, 2, 2, 3, 4, 5, 25, None]
    assert table["time"][:3] == [None, "07:15:00", "19:15:00"]
    assert table["date_source"] == [*["name"] * 7, None]
    assert table["finding"][2:6] == ["normal", None, None, "continuous"]
    assert table["rate_per_min"][3:5] == table["wheeze_share"][3:5] == [None, None]
    assert (table[3]["reasons"], table[4]["error"][:16]) == ("no contact", "not a sound file")
    assert "a copy" in table[7]["why_undated"]


def test_a_report_is_that_of_analyze(trend, folder, baseline):
    assert trend.entries[5].report == lungwatch.analyze(folder / IN_ORDER[5], baseline=baseline)


def test_the_baselines_own_recordings_get_no_score(trend):
    assert trend.table["in_baseline"] == [True, True, *[False] * 6]
    assert trend.table["changed"][:6] == [None, None, False, None, None, True]
    assert len(points_in(panel(trend.plot(), "Change"))) == 3
    assert str(trend).count("in baseline") == 2
    own = trend.entries[0].report
    for shown in (str(own), own._repr_html_()):
        assert "no baseline given" not in shown
        assert "the baseline was made from this recording" in shown


def test_a_copy_of_one_is_known_by_its_sound_or_else_doubted(folder, baseline, tmp_path):
    shutil.copy(folder / IN_ORDER[0], tmp_path / "2026-04-01.wav")
    samples, rate_hz = soundfile.read(folder / IN_ORDER[1])
    soundfile.write(tmp_path / "2026-03-02.ogg", samples, rate_hz)
    found = lungwatch.trend(tmp_path, baseline)
    assert found.table["in_baseline"] == [None, True]
    assert "2026-03-02.ogg: may be one of the baseline's own" in str(found)


def test_another_models_baseline_casts_doubt_up_to_its_last_day(folder, baseline, tmp_path):
    for name in ("2026-02-20.wav", "2026-03-09.wav"):
        shutil.copy(folder / IN_ORDER[2], tmp_path / name)
    older = Baseline(replace(baseline._content, model_version="older"))
    assert lungwatch.trend(tmp_path, older).table["in_baseline"] == [None, False]


def test_the_chart_draws_only_what_was_measured_and_bridges_nothing(trend):
    figure = trend.plot()
    for label in ("Probability", "Breaths", "Wheeze", "Crackles"):
        axes = panel(figure, label)
        days = [int(x - date2num(date(2026, 2, 28))) for x, _ in points_in(axes)]
        assert days == [1, 2, 2, 5, 25]
        assert pieces_of_line(axes) == [3, 1, 1]
    texts = [each.get_text() for each in figure.findobj(Text)]
    assert {"Undated", UNDATED, "Not usable", "Could not be read"} <= set(texts)
    assert figure.get_suptitle().strip() == (
        "chest: 8 simulated recordings, 2026-03-01 to 2026-03-25 "
        "(1 not usable, 1 unreadable, 1 undated)"
    )


@pytest.mark.parametrize(
    ("days", "pieces"),
    [
        ([0], [1]),
        ([0, 0, 0], [3]),
        ([0, 1, 2, 3, 8, 9], [4, 2]),
        ([0, 7, 14, 28], [3, 1]),
        ([0, 365, 1095], [1, 1, 1]),
    ],
)
def test_a_line_breaks_at_a_long_gap_and_no_point_hides_another(days, pieces):
    figure = made_up(days).plot()
    figure.draw_without_rendering()
    axes = panel(figure, "Breaths")
    places = {x for x, _ in points_in(axes)}
    assert (pieces_of_line(axes), len(places)) == (pieces, len(days))
    assert axes.get_xlim()[0] < min(places) <= max(places) < axes.get_xlim()[1]


def test_pulse_and_coughs_have_panels_only_if_heard():
    def labels(report):
        return {each.get_ylabel().split("\n")[0] for each in made_up([0], report).plot().axes}

    assert not {"Pulse", "Coughs", "Change from"} & labels(replace(REPORT, coughs=0))
    assert {"Pulse", "Coughs"} <= labels(replace(REPORT, coughs=2, heart_rate_per_min=90))


def test_with_nothing_usable_nothing_is_drawn_as_zero():
    figure = made_up([0, 1], replace(UNUSABLE, coughs=0)).plot()
    figure.draw_without_rendering()
    assert [points_in(each) for each in figure.axes] == [[]] * 5


def test_a_date_from_a_file_time_is_marked():
    found = made_up([0, 1], source="file time")
    assert panel(found.plot(), "Breaths").lines[-1].get_markerfacecolor() == "white"
    assert "0.wav, 1.wav: dated by when the file was last written" in str(found)


def test_a_day_is_ordered_by_the_true_time_or_else_by_its_names():
    day = date(2026, 10, 25)
    repeated = [
        TrendEntry("b", RecordingDate(day, time(2, 15), "metadata", None, 4500)),
        TrendEntry("a", RecordingDate(day, time(2, 45), "metadata", None, 2700)),
    ]
    assert [each.file for each in in_time_order(repeated)] == ["a", "b"]
    names = ["morning", "take 2", "take 10", "evening"]
    untimed = [TrendEntry(each, RecordingDate(day)) for each in sorted(names)]
    assert [each.file for each in in_time_order(untimed)] == names


def test_it_shows_itself_with_names_as_text_and_never_says_well(trend):
    html = trend._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
    for text in (html, str(trend), repr(trend)):
        assert "simulated" in text
        assert not {"well", "healthy", "fine"} & set(text.lower().replace(".", " ").split())


def test_the_command_prints_a_table_and_says_how_to_get_the_chart(folder):
    result = run_in_process("trend", folder, "--jobs", "1")
    lines = result.stdout.splitlines()
    assert [each.split()[0] for each in lines[2:5]] == ["Date", "2026-03-01", "2026-03-02"]
    assert "not usable: no contact" in lines[6]
    assert "could not be read" in lines[7]
    assert lines[10].startswith("undated")
    assert "--plot trend.png" in lines[-1]
    assert result.returncode == 1


def test_the_command_saves_what_the_library_gives(folder, baseline, trend, tmp_path, monkeypatch):
    baseline.save(tmp_path / "b.json")
    table, plot = tmp_path / "t.csv", tmp_path / "t.pdf"
    options = "--baseline", tmp_path / "b.json", "--csv", table, "--plot", plot, "--json"
    monkeypatch.chdir(folder)
    result = run_in_process("trend", ".", *options, "--jobs", "2")
    assert json.loads(result.stdout) == json.loads(
        json.dumps(trend.to_dict()).replace(f"{folder}/", "")
    )
    assert result.stderr.startswith("2026-03-04.wav: not a sound file")
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert [each["date"] for each in rows[-2:]] == ["2026-03-25", ""]
    assert rows[-1]["file"] == f"./{UNDATED}"
    assert plot.read_bytes().startswith(b"%PDF")


def test_the_users_word_settles_the_order_and_the_zone(folder, tmp_path):
    for name in ("03-04-2026.wav", "20260301T230000Z.wav"):
        shutil.copy(folder / IN_ORDER[0], tmp_path / name)
    assert "say which with --date-order" in run_in_process("trend", tmp_path).stdout
    options = "--date-order", "day-first", "--timezone", "Asia/Tokyo", "--json"
    found = json.loads(run_in_process("trend", tmp_path, *options).stdout)["recordings"]
    assert [each["date"] for each in found] == ["2026-03-02", "2026-04-03"]


def test_enrol_and_analyze_date_files_in_the_same_way(folder, baseline):
    assert baseline._content.days == ("2026-03-01", "2026-03-02")
    assert lungwatch.analyze_folder(folder / IN_ORDER[5])["date"] == [date(2026, 3, 5)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--plot", "a.jpg"], "must end in"),
        (["--plot", "no/a.png"], "does not exist"),
        (["--csv", "a.wav"], "names a recording"),
    ],
)
def test_a_wrong_output_is_refused_before_the_work(folder, options, cause):
    result = run_in_process("trend", folder, *options)
    assert (result.stdout, cause in result.stderr) == ("", True)
