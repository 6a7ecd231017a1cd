"""The patient's entries in the outbox, and on their way to the host."""

import sqlite3
from contextlib import closing

import pytest

from lungwatch.protocol import topics
from lungwatch.protocol.delivery.audio_upload import AudioUpload
from lungwatch.protocol.delivery.uplink import Uplink
from lungwatch.protocol.link import Receipt
from lungwatch.protocol.messages import CONFIRMATION, ENTRY, Confirmation
from lungwatch.protocol.orders import Orders
from lungwatch.triage.entries import Answers, EntryContent
from lungwatch_device.storage.outbox import DiskOutbox
from tests.samples import NOW_S, moment, reading
from tests.shared.protocol.test_delivery import STATUS

pytestmark = pytest.mark.device

WORRIED = EntryContent(answers=Answers(is_worried=True))


@pytest.fixture
def outbox(tmp_path):
    with closing(DiskOutbox(tmp_path, "assignment")) as opened:
        yield opened


def enter(outbox, id_, assignment_id="assignment"):
    return outbox.add_entry(id_, assignment_id, moment(), WORRIED, simulated=True)


class Line:
    def __init__(self, outbox):
        audio = AudioUpload(outbox.audio, outbox, "assignment")
        self.uplink = Uplink(outbox, self._publish, lambda: STATUS, audio, outbox.entries)

    def _publish(self, leaf, payload):
        if leaf != topics.STATUS:
            self._sent.append(ENTRY.decode(payload).id if leaf == topics.ENTRY else leaf)
        return Receipt(len(payload), 0, 0)

    def sent(self, at_s):
        self._sent = []
        for _ in range(10):
            self.uplink.send(moment(at_s))
        return self._sent

    def confirm(self, *ids):
        confirmation = Confirmation(stored=ids, wants_audio=True)
        self.uplink.on_confirmation(CONFIRMATION.encode(confirmation), moment())


def test_an_entry_goes_ahead_of_a_backlog_and_again_until_it_is_confirmed(outbox):
    for _ in range(5):
        outbox.add(reading(), None)
    line = Line(outbox)
    assert enter(outbox, "a").after_reading == 5
    assert line.sent(0) == ["a", *[topics.READING] * 5]
    assert [s for s in range(1, 20) if "a" in line.sent(s)] == [2, 6, 14]
    line.confirm("a")
    assert "a" not in line.sent(100)


def test_an_older_host_that_confirms_no_entry_still_gets_readings_and_sound(outbox):
    for number in range(25):
        enter(outbox, str(number))
    saved, _ = outbox.add(reading(), None)
    outbox.add_audio(saved, b"sound")
    line = Line(outbox)
    assert line.sent(0)[1] == topics.READING
    line.confirm(saved.id)
    assert topics.AUDIO_PIECE in line.sent(1)


def test_the_light_does_not_say_sent_while_an_entry_waits(outbox):
    entry = enter(outbox, "a")
    assert not outbox.is_all_confirmed()
    outbox.entries.confirm([entry.id])
    assert outbox.is_all_confirmed()
    outbox.add(reading(), None)
    assert not outbox.is_all_confirmed()


def test_orders_send_entries_again_or_erase_them(outbox):
    line = Line(outbox)
    line.confirm(enter(outbox, "a", "first").id, enter(outbox, "b").id)
    line.uplink.on_orders(Orders("assignment", resend_ms=1, erased=("first",)), Orders("first"))
    assert line.sent(0) == ["b"]


def test_only_confirmed_entries_go_after_30_days_and_no_number_is_used_twice(tmp_path, outbox):
    enter(outbox, "a")
    outbox.entries.confirm([enter(outbox, "b").id])
    for days, kept in ((0, "ab"), (29, "ab"), (31, "a")):
        outbox.tidy(moment(unix_time_s=NOW_S + days * 86400))
        assert [each.id for each in outbox.entries.latest(9)] == list(kept)
    with closing(DiskOutbox(tmp_path, "assignment")) as reopened:
        assert enter(reopened, "c").sequence == 3
    with closing(sqlite3.connect(tmp_path / "outbox.db")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (1,)


def test_what_the_disk_refuses_is_sent_from_memory_and_saved_later(tmp_path, outbox):
    outbox._database._db.execute("PRAGMA query_only = ON")
    enter(outbox, "a"), enter(outbox, "b")
    line = Line(outbox)
    assert (outbox.unsaved_ids, line.sent(0)) == ({"a", "b"}, ["a", "b"])
    assert "entries cannot be saved" in outbox.faults[-1]
    line.confirm("a")
    outbox._database._db.execute("PRAGMA query_only = OFF")
    outbox.tidy(moment())
    with closing(DiskOutbox(tmp_path, "assignment")) as reopened:
        assert (reopened.entries.is_confirmed("a"), Line(reopened).sent(0)) == (True, ["b"])


def test_entries_are_rescued_from_a_damaged_outbox(tmp_path, outbox):
    outbox.add(reading(), None)
    entry = enter(outbox, "a")
    with closing(sqlite3.connect(tmp_path / "outbox.db")) as db:
        db.executescript("DROP TABLE readings; DELETE FROM stream")
    with closing(DiskOutbox(tmp_path, "assignment")) as rebuilt:
        assert (rebuilt.entries.entry("a"), Line(rebuilt).sent(0)) == (entry, ["a"])
        assert rebuilt.add(reading(), None)[0].sequence > entry.after_reading
