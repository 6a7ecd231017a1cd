"""What only the host reads is refused too, when it is too large or too deep."""

import shutil
import zipfile
from types import SimpleNamespace

import pytest

from lungwatch import InputError
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.updates.bundle import BUNDLE, Bundle, claimed_version, open_bundle
from lungwatch_host.admin.backup import MANIFEST, MANIFEST_FILE, Manifest
from lungwatch_host.admin.restore import restore
from lungwatch_host.clinic.patient_lists.sheet import read_sheet
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.worker.ingest.parsing import parse
from tests.samples import NOW_S

DEEP = "[" * 100_000


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", '{"event_annotation": [], "x": ' + DEEP, "nested too deeply"),
        ("a.txt", "1\t2\twheeze\n" * 10_001, "too many labels: over 10,000"),
        ("a.txt", "1\t2\t" + "(" * 100_000, "line 1: too long for a label"),
        ("a.txt", "1 poor (" * 100_000, "line 1: too long for a label"),
        ("a.txt", "\n" * (5 << 20), "too large: over 4 MB"),
    ],
    ids=["deep", "many", "long", "long and poor", "large"],
)
def test_label_files(tmp_path, well, name, text, cause):
    shutil.copy(well, tmp_path / "a.wav")
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_corpus(tmp_path)


@pytest.mark.parametrize(("rows", "cause"), [(5001, "1 to 5000 patients"), (1 << 19, "over 1 MB")])
def test_patient_lists(rows, cause):
    with pytest.raises(InputError, match=cause):
        read_sheet(b"Name\n" + b"A B\n" * rows, "", NOW_S)


def test_a_deep_message_is_set_aside_with_its_reason():
    payload = f'{{"kind":"reading","format":1,"x":{DEEP}'.encode()
    refused = parse(Message(topics.topic("pi", topics.READING), payload)).content
    assert "nested too deeply" in refused.reason


def test_a_bundle_whose_metadata_is_deep(clinic):
    data = BUNDLE.encode(Bundle(DEEP, {}))
    with pytest.raises(InputError, match="not signed"):
        open_bundle(data, clinic.trust.root, "a", None)
    assert claimed_version(data) == 0


@pytest.mark.parametrize(
    ("padding", "cause"), [(5 << 20, "too large: over 4 MB"), (0, "unpacks to 8 MB, and 1 MB")]
)
def test_a_backup_that_swells_is_not_unpacked(tmp_path, monkeypatch, padding, cause):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1 << 20))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MANIFEST_FILE, MANIFEST.encode(Manifest(0, {}, ())) + b" " * padding)
        archive.writestr("clinic.db", bytes(8 << 20))
    with pytest.raises(InputError, match=cause):
        restore(tmp_path / "a.zip", tmp_path / "clinic", None, False)
