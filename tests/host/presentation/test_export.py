import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import lungwatch
from lungwatch import InputError
from lungwatch.analysis.report import SOUNDS, Mark, Phase
from lungwatch.presentation import report_table as export
from lungwatch.presentation import wording
from lungwatch.presentation.plots.figures import save_figure
from lungwatch.presentation.plots.report import report_figure
from lungwatch.presentation.report_summary import summary_of
from lungwatch.triage.corrections import corrected
from lungwatch_host.ml.corpus import label_export
from lungwatch_host.ml.corpus.labels import Event
from lungwatch_host.ml.corpus.reading import read_corpus
from tests.processes import LUNGWATCH, run
from tests.samples import IN_A_HOME, REPORT, UNUSABLE

EVERY_SOUND = replace(
    REPORT,
    phases=tuple(
        Phase(n, n + 0.9, ("inspiration", "expiration")[n % 2], sound, 0.5)
        for n, sound in enumerate(SOUNDS)
    ),
    marks=(
        Mark(2.1, 2.8, "wheeze", pitch_hz=150),
        Mark(5.1, 5.4, "crackles", count=6),
    ),
)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def recording(well):
    return Path(shutil.copy(well, "a.wav"))


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def checked(recording):
    """As a person who agrees with every label would leave it."""
    labels = recording.with_suffix(".txt")
    labels.write_text(labels.read_text().split("\n", 1)[1])
    (each,) = read_corpus(Path()).recordings
    return each


def test_a_batch_gives_one_table_and_a_track_each(recording):
    soundfile.write("silent.wav", np.zeros(40_000), 8000)
    files = ["a.wav", "silent.wav", "absent.wav"]
    assert run(LUNGWATCH, "analyze", *files, "--csv", "out.csv", "--labels").returncode == 1
    heard, silent, absent = rows = table("out.csv")
    assert [row["file"] for row in rows] == files
    report = lungwatch.analyze(recording)
    assert (heard["finding"], float(heard["rate_per_min"])) == (report.finding, report.rate_per_min)
    assert (silent["reasons"], absent["error"]) == ("no contact", "no such file or directory")
    for row in (silent, absent):
        assert row["usable"] == "False"
        assert {row[n] for n in ("finding", "abnormal", "rate_per_min", "wheeze_share")} == {""}
    assert sorted(Path().glob("*.txt")) == [Path("a.txt"), Path("silent.txt")]
    assert Path("a.txt").read_text() == label_export.label_track(report)


@pytest.mark.parametrize("name", ["=1+1.wav", "-a.wav", "@a.wav", " +1.wav", "0012", "MAR-1"])
def test_a_name_is_never_a_formula_a_number_or_a_date(name):
    export.save_table(Path("out.csv"), [export.row_of(name, replace(REPORT, model_version="=A1"))])
    (row,) = table("out.csv")
    assert (row["file"], row["model_version"]) == (f"./{name}", "'=A1")


def test_a_name_keeps_its_script_and_its_cell():
    name = 'Zoë;=1,"肺".wav'
    export.save_table(Path("out.csv"), [export.row_of(name, REPORT)])
    assert table("out.csv")[0]["file"] == name
    assert Path("out.csv").read_bytes().startswith(b'\xef\xbb\xbf"file"')


@pytest.mark.parametrize(
    ("path", "cause"),
    [("a.wav", "names a recording"), ("flow.csv", "one of the inputs"), ("no/a.csv", "folder")],
)
def test_the_table_replaces_no_input(path, cause):
    with pytest.raises(InputError, match=cause):
        export.check_table_path(Path(path), ["b.wav", Path("flow.csv").resolve(), None])


def test_a_models_labels_count_only_once_a_person_has_checked_them(recording):
    label_export.save_labels(recording, EVERY_SOUND, force=False)
    with pytest.raises(InputError, match="a model's own labels"):
        read_corpus(Path())
    # The model's guesses at a kind of wheeze or a grade of crackle are not offered as labels.
    plain = {"rhonchi": "wheeze", "stridor": "wheeze", "coarse_crackle": "fine_crackle"}
    expected = [
        Event(p.start_s, p.end_s, plain.get(p.sound, p.sound), p.phase) for p in EVERY_SOUND.phases
    ]
    expected = [replace(each, is_graded=each.sound != "fine_crackle") for each in expected]
    assert list(checked(recording).events) == expected


def test_a_models_labels_do_not_hide_the_publishers(recording):
    public = recording.rename("BP7_N,N,P,81,F.wav")
    label_export.save_labels(public, EVERY_SOUND, force=False)
    (each,) = read_corpus(Path()).recordings
    assert (each.dataset, each.finding) == ("kauh", "normal")


def test_a_refused_recording_reads_back_as_poor(recording):
    label_export.save_labels(recording, UNUSABLE, force=False)
    each = checked(recording)
    assert (each.is_poor, each.finding) == (True, None)


def test_corrections_are_replaced_only_by_force(recording):
    label_export.save_labels(recording, REPORT, force=False)
    label_export.save_labels(recording, REPORT, force=False)
    corrected = Path("a.txt").read_text().replace("normal", "wheeze")
    Path("a.txt").write_text(corrected)
    with pytest.raises(InputError, match=r"a\.txt: it exists.*--force"):
        label_export.save_labels(recording, REPORT, force=False)
    assert Path("a.txt").read_text() == corrected
    label_export.save_labels(recording, REPORT, force=True)
    assert Path("a.txt").read_text() == label_export.label_track(REPORT)


def test_only_the_models_unlikely_finding_is_called_possible():
    unlikely = replace(REPORT, finding="discontinuous", abnormal=0.49)
    assert wording.describe_finding(unlikely) == "possibly crackles"
    assert wording.describe_finding(replace(unlikely, abnormal=0.5)) == "crackles"
    assert wording.describe_finding(corrected(unlikely, "both")) == "wheeze and crackles"


def test_the_summary_tells_nothing_heard_from_nothing_measured():
    heard = replace(EVERY_SOUND, wheeze_share=0.18, wheeze_pitch_hz=150, crackles_per_breath=1.5)
    assert wording.describe_wheeze(replace(heard, finding="normal")).startswith("doubtful: 18%")
    heard = replace(heard, finding="both")
    assert wording.describe_wheeze(heard) == "18% of the time, near 150 Hz (at 2.1 s)"
    assert wording.describe_crackles(heard) == "1.5 a breath (at 5.1 s)"
    quiet = replace(REPORT, wheeze_share=0, crackles_per_breath=0)
    for describe in (wording.describe_wheeze, wording.describe_crackles):
        assert (describe(quiet), describe(UNUSABLE)) == ("none marked", "not measured")
    ratios = [wording.describe_ie_ratio(each) for each in (0.5, 1.5, None)]
    assert ratios == ["1:2.0", "1.5:1", "not measured"]


def test_the_pulse_coughs_and_interference_reach_the_summary_the_table_and_the_plot():
    report = replace(IN_A_HOME, file="a.wav")
    assert str(summary_of(report)).splitlines()[7:10] == [
        "  Pulse    88 a minute",
        "  Coughs   2 heard",
        "  Left out talking for 4.0 s, coughing for 0.9 s",
    ]
    unheard = str(summary_of(replace(REPORT, file="a.wav")))
    assert "Pulse    not measured\n  Coughs   not measured\n  Change" in unheard

    export.save_table(Path("out.csv"), [export.row_of("a.wav", x) for x in (report, REPORT)])
    cells = [(row["heart_rate_per_min"], row["coughs"]) for row in table("out.csv")]
    assert cells == [("88.4", "2"), ("", "")]

    save_figure(Path("a.svg"), report_figure(report, None))
    drawn = Path("a.svg").read_text()
    assert "Pulse: 88 a minute      Coughs: 2 heard" in drawn
    assert (drawn.count("<!-- talking -->"), drawn.count("<!-- coughing -->")) == (1, 2)
