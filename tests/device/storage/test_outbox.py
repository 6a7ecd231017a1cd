import sqlite3
from contextlib import closing

import pytest

from lungwatch import InputError
from lungwatch_device.storage import space
from lungwatch_device.storage.database import OutboxDatabase
from lungwatch_device.storage.outbox import DiskOutbox
from tests.samples import NOW_S, moment, reading

pytestmark = pytest.mark.device

DAY_S = 86400


@pytest.fixture
def outbox(tmp_path):
    with closing(DiskOutbox(tmp_path, "assignment")) as opened:
        yield opened


def save(outbox, *keys):
    return [outbox.add(reading(), str(key))[0] for key in keys]


def query(tmp_path, sql):
    with closing(sqlite3.connect(tmp_path / "outbox.db")) as db, db:
        return db.execute(sql).fetchall()


def test_readings_and_their_numbering_outlive_the_process(tmp_path, outbox):
    (first,) = save(outbox, "a")
    with closing(DiskOutbox(tmp_path, "assignment")) as reopened:
        (second,) = save(reopened, "b")
        assert reopened.reading(first.id) == first
        assert (reopened.is_saved("a"), reopened.is_saved("c")) == (True, False)
    assert (second.stream_id, second.sequence) == (first.stream_id, 2)


def test_a_measurement_is_not_marked_saved_unless_its_reading_is(tmp_path, outbox):
    with closing(OutboxDatabase(tmp_path / "outbox.db")) as bare, pytest.raises(TypeError):
        bare.save(reading(taken=object()), "a")
    assert not outbox.is_saved("a")
    assert save(outbox, "a")[0].sequence == 1


def test_only_confirmed_readings_go_and_only_after_30_trusted_days(tmp_path, outbox):
    _, confirmed = save(outbox, "a", "b")
    outbox.confirm([confirmed.id])
    for days, trusted in [(-9000, False), (0, True), (9000, False), (29, True)]:
        outbox.tidy(moment(unix_time_s=NOW_S + days * DAY_S, trusted=trusted))
        assert query(tmp_path, "SELECT count(*) FROM readings") == [(2,)]
    outbox.tidy(moment(unix_time_s=NOW_S + 31 * DAY_S))
    assert query(tmp_path, "SELECT sequence FROM readings") == [(1,)]
    assert save(outbox, "c")[0].sequence == 3


def test_a_newer_outbox_is_left_alone(tmp_path, outbox):
    query(tmp_path, "PRAGMA user_version = 2")
    with pytest.raises(InputError, match="upgrade Lungwatch"):
        DiskOutbox(tmp_path, "assignment")
    assert not list(tmp_path.glob("*damaged*"))


def test_the_last_patients_audio_does_not_outlive_the_assignment(tmp_path, outbox):
    outbox.add_audio(save(outbox, "a")[0], b"sound")
    for assignment, count in (("assignment", 1), ("next", 0)):
        with closing(DiskOutbox(tmp_path, assignment)) as reopened:
            assert len(reopened.audio) == len(list(tmp_path.rglob("*.flac"))) == count
            assert reopened.count_unconfirmed() == 1


def test_other_peoples_files_beside_the_audio_are_left_alone(tmp_path):
    (tmp_path / "audio/mine").mkdir(parents=True)
    (mine := tmp_path / "audio/mine/1_a.flac").touch()
    DiskOutbox(tmp_path, "assignment").close()
    assert mine.exists()


def test_waiting_audio_has_a_limit_on_a_large_disk_too(outbox, monkeypatch):
    monkeypatch.setattr(space, "_MOST_AUDIO_BYTES", 10)
    saved = save(outbox, *"abcd")
    for each in saved:
        outbox.add_audio(each, b"sound")
    outbox.tidy(moment())
    assert (len(outbox.audio), outbox.audio.oldest_id) == (2, saved[2].id)


def test_tidying_reads_only_the_readings_that_it_changes(outbox):
    database, statements = outbox._database._db, []
    database.set_trace_callback(statements.append)
    outbox.tidy(moment())
    database.set_trace_callback(None)
    changes = [each for each in statements if "readings" in each]
    plans = [database.execute(f"EXPLAIN QUERY PLAN {each}").fetchone()[3] for each in changes]
    assert [plan.split()[0] for plan in plans] == ["SEARCH"] * 2
