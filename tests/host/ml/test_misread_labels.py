"""Labels that could be taken the wrong way are read rightly or refused, with what to do."""

import zipfile

import pytest

from lungwatch import InputError
from lungwatch_host.ml.corpus.reading import read_corpus
from tests.samples import recording_file


@pytest.fixture
def folder(tmp_path):
    for at in range(2):
        recording_file(tmp_path / f"{at}a.wav", at, 4)
    return tmp_path


def findings_under(folder, heading, cells):
    rows = "".join(f"{at}a.wav,P{at},{cell}\n" for at, cell in enumerate(cells))
    (folder / "labels.csv").write_text(f'file,person,"{heading}"\n{rows}')
    return [each.finding for each in read_corpus(folder, folder / "labels.csv").recordings]


@pytest.mark.parametrize(
    ("heading", "cells", "findings"),
    [
        ("Normal lung sounds", ("yes", "no"), ["normal", "abnormal"]),
        ("Sounds normal?", ("Y", "N"), ["normal", "abnormal"]),
        ("Chest clear on auscultation", ("1", "0"), ["normal", "abnormal"]),
        ("Normal (1=normal, 0=abnormal)", ("1", "0"), ["normal", "abnormal"]),
        ("Abnormal (0=normal)", ("1", "0"), ["abnormal", "normal"]),
        ("Wheeze on auscultation", ("yes", "no"), ["continuous", "normal"]),
        ("Wheeze (yes=1, no=0)", ("1", "0"), ["continuous", "normal"]),
        ("Finding (yes/no)", ("yes", "no"), ["abnormal", "normal"]),
        ("Finding (normal or wheeze)", ("wheeze", "none"), ["continuous", "normal"]),
        ("Abnormal findings", ("wheeze", "none"), ["continuous", "normal"]),
    ],
)
def test_yes_means_what_its_heading_says(folder, heading, cells, findings):
    assert findings_under(folder, heading, cells) == findings


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("No added sounds", ("yes", "no")),
        ("Sounds OK", ("yes", "no")),
        ("Result (yes = normal)", ("yes", "no")),
        ("Normal (0) / abnormal (1)", ("1", "0")),
        ("Normal (1 = abnormal)", ("1", "0")),
        ("Wheeze (0=yes, 1=no)", ("1", "0")),
        ("Wheeze", ("1", "2")),
    ],
)
def test_answers_that_could_be_either_way_round_are_refused(folder, heading, cells):
    with pytest.raises(InputError, match="could mean normal or abnormal"):
        findings_under(folder, heading, cells)


def test_an_empty_column_is_not_said_to_be_missing(folder):
    (folder / "labels.csv").write_text("file,Patient,finding\n0a.wav,,normal\n")
    with pytest.raises(InputError, match="the column 'Patient' is empty"):
        read_corpus(folder)


def test_one_cause_is_said_once_and_with_what_to_do(folder):
    with pytest.raises(InputError, match=r"2 skipped.*name it with --labels") as refusal:
        read_corpus(folder)
    assert str(refusal.value).count("no labels") == 1


@pytest.mark.parametrize("member", ["a/1.flac", "corrections.csv"])
def test_a_zip_archive_is_to_be_unpacked(tmp_path, member):
    with zipfile.ZipFile(tmp_path / "labels.zip", "w") as archive:
        archive.writestr(member, "")
    for arguments in [(tmp_path / "labels.zip",), (tmp_path, tmp_path / "labels.zip")]:
        with pytest.raises(InputError, match="ZIP archive; unpack it"):
            read_corpus(*arguments)
