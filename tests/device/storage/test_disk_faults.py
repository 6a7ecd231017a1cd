"""A damaged outbox, and a disk that is really full."""

import json
import os
import sqlite3
import sys
from contextlib import closing

import pytest

from lungwatch.files.durable import write_durably
from lungwatch_device.storage import recovery
from lungwatch_device.storage.outbox import DiskOutbox
from tests.processes import succeed
from tests.samples import reading

pytestmark = pytest.mark.device

PAGE = 4096
COUNT = 60


def filled(folder):
    with closing(DiskOutbox(folder, "assignment")) as store:
        saved = [store.add(reading(notes=("x" * 400,)), f"key {n}")[0] for n in range(COUNT)]
        store.confirm([each.id for each in saved[:10]])
    return saved


def unconfirmed(store):
    return list(map(store.reading, store.oldest_unconfirmed(1000)))


def zero_a_page(data):
    at = len(data) // PAGE // 2 * PAGE
    return data[:at] + bytes(PAGE) + data[at + PAGE :]


@pytest.mark.parametrize(
    ("damage", "least_rescued"),
    [
        (lambda data: bytes(len(data)), 0),
        (lambda data: b"", 0),
        (lambda data: b"not a database" + data[14:], 0),
        (lambda data: data[: len(data) * 3 // 4], 25),
        (zero_a_page, 45),
    ],
    ids=["all zero", "empty", "header", "cut short", "one page"],
)
def test_a_damaged_outbox_is_set_aside_reported_and_rescued(tmp_path, damage, least_rescued):
    saved, path = filled(tmp_path), tmp_path / "outbox.db"
    path.write_bytes(damaged := damage(path.read_bytes()))
    for _ in range(2):
        with closing(DiskOutbox(tmp_path, "assignment")) as store:
            assert "set aside as outbox.damaged-1.db" in store.faults[0]
            rescued = [each for each in unconfirmed(store) if each.stream_id == saved[0].stream_id]
            new, is_saved = store.add(reading(), None)
            assert is_saved
            assert unconfirmed(store)[-1] == new
    assert [each for each in saved[10:] if each in rescued] == rescued
    assert len(rescued) >= least_rescued
    assert new.stream_id != saved[0].stream_id
    assert (tmp_path / "outbox.damaged-1.db").read_bytes() == damaged


def test_damage_that_shows_only_in_use_is_mended_then(tmp_path, monkeypatch):
    monkeypatch.setattr(recovery, "_MOST_CHECKED_BYTES", 0)
    saved, path = filled(tmp_path), tmp_path / "outbox.db"
    with closing(sqlite3.connect(path)) as db:
        ((page,),) = db.execute("SELECT rootpage FROM sqlite_schema WHERE name = 'unconfirmed'")
    with path.open("r+b") as file:
        file.seek((page - 1) * PAGE)
        file.write(bytes(PAGE))
    with closing(DiskOutbox(tmp_path, "assignment")) as store:
        assert not store.faults
        assert unconfirmed(store) == saved[10:]
        assert store.is_saved("key 3")
        assert "damaged" in store.faults[0]


def test_a_file_and_its_folder_are_synced_around_the_rename(tmp_path, monkeypatch):
    path, steps, fsync = tmp_path / "file", [], os.fsync

    def noting(handle):
        steps.append((os.path.samestat(os.fstat(handle), tmp_path.stat()), path.exists()))
        fsync(handle)

    monkeypatch.setattr(os, "fsync", noting)
    write_durably(path, b"data")
    assert steps == [(False, False), (True, True)]


def test_the_outbox_syncs_each_commit(tmp_path):
    with closing(DiskOutbox(tmp_path, "assignment")) as store:
        assert store._database._db.execute("PRAGMA synchronous").fetchall() == [(3,)]


@pytest.fixture
def on_a_small_disk(tmp_path, program):
    """Runs a story from `small_disk` in a namespace where it may mount its own."""

    def told(story):
        command = (sys.executable, "-m", "tests.device.storage.small_disk", story, tmp_path)
        return json.loads(succeed(program("unshare"), "--map-root-user", "--mount", *command))

    return told


def test_on_a_filling_disk_the_oldest_audio_goes_and_no_reading(on_a_small_disk):
    found = on_a_small_disk("filling")
    assert found["readings"] == list(range(1, 41))
    assert 0 < len(found["audio"]) < 40
    assert found["audio"] == found["readings"][-len(found["audio"]) :]
    assert f"the audio of {40 - len(found['audio'])} reading(s) was dropped" in found["faults"][0]


def test_when_another_program_takes_the_last_byte_readings_are_still_saved(on_a_small_disk):
    found = on_a_small_disk("taken")
    assert found["audio"] == []
    assert found["saved"] == [True] * len(found["saved"])
    assert found["readings"] == list(range(found["readings"][0], 1 + len(found["saved"])))
    assert 1 < found["readings"][0] <= found["confirmed"] + 1
    assert "nearly full" in found["faults"][1]


def test_what_the_disk_refuses_is_sent_from_memory_and_saved_later(on_a_small_disk):
    found = on_a_small_disk("refusing")
    assert found["saved"] == [True, False, False, True]
    assert found["offered"] == [[1, 2, 3], [3]]
    assert "cannot be saved" in found["meanwhile"][-1]
    assert (found["readings"], found["unconfirmed"]) == ([1, 2, 3, 4], [3, 4])
    assert not any("cannot be saved" in fault for fault in found["faults"])


def test_features_make_way_for_readings_and_a_baselines_go_last(on_a_small_disk):
    found = on_a_small_disk("featured")
    assert all(found["saved"])
    assert (found["left"][0], found["left"][-1]) == (["0", "1"], [])
    assert found["unconfirmed"] == list(range(1, 1 + len(found["saved"])))


def test_with_no_clinic_a_full_disk_keeps_about_as_many_readings_as_it_had(on_a_small_disk):
    found = on_a_small_disk("standalone")
    assert all(found["saved"])
    assert (found["readings"][-40:], found["unconfirmed"]) == (list(range(111, 151)), [])


def test_no_flipped_bit_in_the_header_or_schema_stops_the_device(tmp_path):
    with closing(DiskOutbox(tmp_path, "assignment")) as store:
        store.add(reading(), "key")
    whole = (tmp_path / "outbox.db").read_bytes()
    for at in [*range(16, 100), *range(whole.index(b"CREATE"), PAGE, 7)]:
        (folder := tmp_path / str(at)).mkdir()
        (folder / "reserve").symlink_to(tmp_path / "reserve")
        (folder / "outbox.db").write_bytes(whole[:at] + bytes([whole[at] ^ 128]) + whole[at + 1 :])
        with closing(DiskOutbox(folder, "assignment")) as store:
            new, is_saved = store.add(reading(), "other")
            assert (at, is_saved, unconfirmed(store)[-1]) == (at, True, new)


def test_a_reading_outlives_a_disk_that_cannot_even_be_read(tmp_path):
    with closing(DiskOutbox(tmp_path, "assignment")) as store:
        first, _ = store.add(reading(), None)
        store._database._db.set_progress_handler(lambda: True, 1)
        second, is_saved = store.add(reading(), None)
        assert (second.sequence, is_saved, unconfirmed(store)) == (2, False, [second])
        assert "cannot be saved" in store.faults[0]
        store._database._db.set_progress_handler(None, 0)
        store.confirm([])
        assert (unconfirmed(store), store.faults) == ([first, second], [])
