"""One spreadsheet of file, person and finding, as people write it."""

import shutil
import unicodedata
import zlib
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import soundfile

from lungwatch import InputError
from lungwatch.limits import MAX_LISTED_RECORDINGS
from lungwatch.presentation import report_table
from lungwatch_host.ml.corpus.finding_words import label_of
from lungwatch_host.ml.corpus.labels import Event
from lungwatch_host.ml.corpus.reading import read_corpus
from tests.samples import REPORT

TOP = "file,person,finding\n"
CLEAN = f"{TOP}a.wav,P01,normal\nb.wav,P02,wheeze\n"
RIGHT = {"a.wav": ("P01", "normal"), "b.wav": ("P02", "continuous")}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(sheet, *names):
    """Each name gets a sound of its own."""
    for name in names or RIGHT:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        noise = np.random.default_rng(zlib.crc32(name.encode())).integers(-999, 999, 16_000)
        soundfile.write(name, noise.astype(np.int16), 8000)
    if sheet:
        Path("labels.csv").write_text(sheet, encoding="utf-8")


def read(source=".", labels=None):
    corpus = read_corpus(Path(source), labels and Path(labels))
    found = {str(x.path): (x.person.partition("/")[2], x.finding) for x in corpus.recordings}
    return found, [f"{each.path}: {each.reason}" for each in corpus.skipped]


def test_it_is_used_in_the_folder_in_its_place_or_by_name():
    make(CLEAN)
    assert read() == read("labels.csv") == (RIGHT, [])
    Path(".away").mkdir()
    Path("labels.csv").rename(".away/mine.csv")
    assert read(".", ".away/mine.csv") == (RIGHT, [])


@pytest.mark.parametrize(
    "sheet",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace("\n", "\r\n"),
        f"Patient recordings, spring\n\n{CLEAN}{TOP},,\nTotal,2,\nChecked on 3 May\n",
        "Label,Age,Subject ID,Recording\nClear,5,P01,A\nWHEEZING,6,P02,b.WAV\n",
        "ID,PatientID,FileName,Diagnosis,Lung sound\n1,P01,a,asthma,normal\n2,P02,b,healthy,wheeze",
        "File,Patient,Patient age,Wheeze?,Crackles (y/n)\na,P01,5,no,no\nb,P02,6,yes,no\n",
        "audio,participant,wheeze,crackles\na,P01,0,0\nb,P02,1,0\n",
        f"{TOP}C:\\Users\\me\\study\\a.wav,P01,normal\n/Volumes/stick/b.m4a,P02,wheeze\n",
        f"{CLEAN}a,p01 ,healthy\n",
    ],
)
def test_as_people_write_it(sheet):
    make(sheet)
    assert read() == (RIGHT, [])


def test_a_workbook_whose_numbers_lost_their_zeros():
    make(None, "001.wav", "002.flac", "010.wav")
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Labels")
    for row in (["Recording", "Patient", "Abnormal"], [1, 7, False], [2.0, "007", True]):
        sheet.append(row)
    sheet.append(["10.0", "8", "yes"])
    book.save("labels.xlsx")
    Path("~$labels.xlsx").write_bytes(b"\0")
    expected = {"001.wav": "normal", "002.flac": "abnormal"}
    expected = {name: ("007", each) for name, each in expected.items()}
    assert read() == (expected | {"010.wav": ("8", "abnormal")}, [])


def test_names_with_folders_and_accents():
    stored = unicodedata.normalize("NFD", "Zoë é.wav")
    rows = "1,P01,normal\n1.wav,P02,wheeze\nD:\\x\\Visit\\1.wav,P03,both\nzoë É,P04,crackles\n"
    make(f"{TOP}{rows}P05/2.wav,P05,normal\n", "p01/1.wav", "P02/1.wav", "visit/1.wav", stored)
    make(None, "P02/2.wav")
    assert read() == (
        {
            "p01/1.wav": ("P01", "normal"),
            "P02/1.wav": ("P02", "continuous"),
            "visit/1.wav": ("P03", "both"),
            stored: ("P04", "discontinuous"),
        },
        ["labels.csv: row 6: no recording is named 'P05/2.wav'", "P02/2.wav: no row in labels.csv"],
    )


def test_a_spreadsheet_given_alone_can_lead_out_of_its_folder():
    make(None)
    Path("lists").mkdir()
    Path("lists/test.csv").write_text(f"{TOP}..\\b.wav,P02,wheeze\n")
    assert read("lists/test.csv") == ({"b.wav": RIGHT["b.wav"]}, [])


@pytest.mark.parametrize(
    ("label", "cells"),
    [
        ("normal", "Healthy|clear|no|No wheeze|no wheeze or crackles overall|non-wheeze"),
        ("normal", "no wheeze, rhonchi or crackles|no added sounds|clear, no wheeze|NAD"),
        ("continuous", "wheeze|rhonchi|stridor|continuous|mild exp. wheeze (left)|CAS"),
        ("continuous", "wheeze, no crackles|rhonchi without wheeze|abnormal: wheeze"),
        ("discontinuous", "Fine crackles|discontinuous|no wheeze but crackles|coarse_crackle"),
        ("both", "both|wheeze and crackles|crackles+wheeze|Wheeze/Crackles|CAS & DAS"),
        ("abnormal", "abnormal|YES|not normal|wheeze or crackles|abnormal, no wheeze"),
        ("poor", "poor quality|Poor|poor_quality (crying)|too poor to judge"),
    ],
)
def test_findings(label, cells):
    assert {cell: label_of(cell) for cell in cells.split("|")} == dict.fromkeys(
        cells.split("|"), label
    )


@pytest.mark.parametrize(
    ("cause", "cells"),
    [
        ("a diagnosis", "asthma|COPD|Heart failure|asthma, wheeze"),
        ("unknown finding", "wheeze?|possible wheeze|wheeze (absent)|wheeze-free|wheeze -|weeze"),
        ("plainly", "no wheeze, crackles|no wheeze and crackles|normal, wheeze|not clear|fine"),
        ("plainly", "no breath sounds|wheeze: no|wheeze, no wheeze|not both"),
        ("a code", "1|2.0"),
    ],
)
def test_what_is_not_plainly_a_finding_is_refused(cause, cells):
    for cell in cells.split("|"):
        with pytest.raises(InputError, match=cause):
            label_of(cell)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("c.wav,P03,asthma", "c.wav: labels.csv, row 4: 'asthma' is a diagnosis"),
        ("c.wav,,normal", "c.wav: labels.csv, row 4: the person is missing"),
        ("c.wav,N/A,normal", "row 4: the person is missing"),
        ("c.wav,#REF!,normal", "row 4: the person is missing"),
        ("c.wav,P03,", "row 4: the finding is missing"),
        ("c.wav,P03,wheeze,crackles", "row 4: the finding runs on"),
        ("c.wav,P03,normal\nc.wav,P03,wheeze", "rows 4 and 5 conflict"),
        ("c.wav,P03,normal\nc.wav,P04,normal", "rows 4 and 5 conflict"),
        ("c,P03,normal", "row 4: 2 recordings are named 'c', such as c.flac and c.wav"),
        ("d.wav,P03,normal", "labels.csv: row 4: no recording is named 'd.wav'"),
        (",P03,normal", "labels.csv: row 4: the file is missing"),
    ],
)
def test_a_row_that_cannot_be_used_is_named_with_its_cause(rows, cause):
    make(CLEAN + rows, *RIGHT, "c.wav", "c.flac")
    found, skipped = read()
    assert found == RIGHT
    assert cause in skipped[0]
    assert "c.flac: no row in labels.csv" in skipped


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("file,finding\na.wav,normal\n", "no column says whose"),
        ("file,person\na.wav,P01\n", "no column says what was heard"),
        ("a.wav,P01,normal\n", "expected a row of headings"),
        (TOP, "no rows under them"),
        (f"{TOP}x.wav,P01,normal\n", "row 2: no recording is named 'x.wav'"),
        ("file,person,finding 1,finding 2\na,P01,normal,wheeze\n", "could each be the finding"),
        ("file,id,name,finding\na,1,P,normal\nb,2,P,normal\n", "could each be the person"),
        (TOP + "a,b,c\n" * (MAX_LISTED_RECORDINGS + 1), "too many rows: over 20,000"),
        (TOP + " " * (4 << 20), "too large: over 4 MB"),
    ],
    ids=range(9),
)
@pytest.mark.parametrize("source", [".", "labels.csv"])
def test_a_spreadsheet_that_labels_nothing_says_why(sheet, cause, source):
    make(sheet)
    with pytest.raises(InputError, match=cause):
        read(source)


def test_two_spreadsheets_must_agree():
    make(CLEAN)
    Path("again.tsv").write_text(CLEAN.replace(",", "\t"))
    assert read() == (RIGHT, [])
    Path("again.tsv").write_text(CLEAN.replace("wheeze", "normal"))
    with pytest.raises(InputError, match=r"both again\.tsv and labels\.csv hold labels"):
        read()


def test_one_person_under_several_spellings():
    people = ["P01", "p01 ", "P-1", "P10", "1-11", "11-1"]
    rows = "".join(f"{at},{person},normal\n" for at, person in enumerate(people))
    make(TOP + rows, *(f"{at}.wav" for at in range(6)))
    assert [person for person, _ in read()[0].values()] == [*["P-1"] * 3, *people[3:]]


@pytest.mark.parametrize("copy", ["c.wav", "c.flac"])
def test_people_who_share_a_recording_are_one_person(copy):
    make(f"{CLEAN}c,P03,normal\nd,P03,both\n", *RIGHT, "d.wav")
    soundfile.write(copy, *soundfile.read("a.wav", dtype="int16"))
    found, skipped = read()
    assert (found["a.wav"][0], found["d.wav"][0]) == ("P01 + P03", "P01 + P03")
    assert skipped == [f"{copy}: the same recording as a.wav"]


def test_copies_with_different_findings_are_both_left_out():
    make(f"{CLEAN}c,P01,wheeze\n")
    shutil.copy("a.wav", "c.wav")
    found, skipped = read()
    assert list(found) == ["b.wav"]
    assert ["with another finding" in each for each in skipped] == [True, True]


def test_a_public_sets_person_stays_one_person():
    first, second = "BP7_N,N,P,81,F.wav", "EP7_N,N,P,81,F.wav"
    make(f'{TOP}"{first}",P01,wheeze\n', first, second)
    found, _ = read()
    assert found == {first: ("7 + P01", "continuous"), second: ("7 + P01", "normal")}


def test_our_own_table_is_labels_only_with_a_person_and_by_name():
    make(None)
    report_table.save_table(Path("out.csv"), [report_table.row_of(x, REPORT) for x in RIGHT])
    with pytest.raises(InputError, match="no column says whose"):
        read("out.csv")
    lines = Path("out.csv").read_text("utf-8-sig").splitlines()

    def add(*cells):
        Path("out.csv").write_text("\n".join(map(",".join, zip(lines, cells, strict=True))))

    add("person", "P01", "P02")
    with pytest.raises(InputError, match="scored against itself"):
        read()
    assert read(".", "out.csv")[0] == {"a.wav": ("P01", "normal"), "b.wav": ("P02", "normal")}
    add("person,label", "P01,normal", "P02,wheeze")
    assert read("out.csv") == (RIGHT, [])
    make(CLEAN.replace("P0", "Q0"))
    assert read()[0]["a.wav"] == ("Q01", "normal")


def test_audacity_labels_beside_a_listed_file_give_its_events():
    make(
        f"{TOP}a,P01,normal\nb,P02,abnormal\nc,P03,\nd,P04,wheeze\n", *(f"{x}.wav" for x in "abcde")
    )
    for name in "abce":
        Path(f"{name}.txt").write_text("0.5\t1\twheeze\n")
    Path("d.txt").write_text("0\t0\tunchecked\n0.5\t1\tcrackles\n")
    wheeze = (Event(0.5, 1, "wheeze"),)
    assert [(x.finding, x.events) for x in read_corpus(Path()).recordings] == [
        ("continuous", wheeze),
        ("continuous", wheeze),
        ("continuous", ()),
    ]
    assert read()[1] == [
        "a.wav: labels.csv, row 2: it says normal, and a.txt says continuous",
        "e.wav: no row in labels.csv to say whose it is",
    ]


def test_lossy_sound_is_read_and_the_original_is_preferred():
    make(None, "a.mp3", "a.wav", "b.ogg")
    for name in "ab":
        Path(f"{name}.txt").write_text("0.5\t1\twheeze\n")
    found, skipped = read()
    assert (list(found), skipped) == (["a.wav", "b.ogg"], ["a.mp3: the same recording as a.wav"])


def test_a_faulty_spreadsheet_is_named_though_every_file_has_other_labels():
    make("file,finding\na.wav,normal\n", "a.wav")
    Path("a.txt").write_text("0.5\t1\twheeze\n")
    (note,) = read_corpus(Path()).notes
    assert "labels.csv was not read as labels: no column says whose" in note
