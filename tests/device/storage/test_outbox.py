import sqlite3
import time
from contextlib import closing

import pytest

from lungwatch import InputError
from lungwatch.protocol import topics
from lungwatch.protocol.link import Receipt
from lungwatch.protocol.messages import READING, Confirmation
from lungwatch.protocol.pieces import AUDIO_PIECE, NextPiece
from lungwatch_device.service.uplink import Uplink
from lungwatch_device.storage import space
from lungwatch_device.storage.outbox import Outbox
from lungwatch_device.storage.store import Store
from tests.samples import NOW_S, moment, reading

pytestmark = pytest.mark.device

DAY_S = 86400
SOUND = bytes(range(256)) * 400


@pytest.fixture
def outbox(tmp_path):
    with closing(Store(tmp_path, "assignment")) as opened:
        yield opened


def save(outbox, *keys):
    return [outbox.add(reading(), str(key))[0] for key in keys]


def query(tmp_path, sql):
    with closing(sqlite3.connect(tmp_path / "outbox.db")) as db, db:
        return db.execute(sql).fetchall()


class Sender:
    """An uplink, on a line that takes `transit_s` for a message, or holds it if that is None."""

    def __init__(self, outbox, transit_s=0):
        self.uplink, self.transit_s = Uplink(outbox, "assignment", self._publish), transit_s

    def _publish(self, leaf, payload):
        self._sent.append((READING if leaf == topics.READING else AUDIO_PIECE).decode(payload))
        now_s = time.monotonic()
        taken_s = None if self.transit_s is None else now_s + self.transit_s
        self.receipt = Receipt(len(payload), now_s, taken_s)
        return self.receipt

    def sent(self, at_s):
        self._sent = []
        for _ in range(30):
            self.uplink.send(moment(at_s))
        return self._sent

    def due(self, at_s):
        return [each.sequence for each in self.sent(at_s)]

    def pieces(self, at_s):
        return [(each.reading_id, each.start, len(each.data)) for each in self.sent(at_s)]

    def hear(self, at_s=0, **confirmation):
        self.uplink.on_confirmation(Confirmation(**confirmation), moment(at_s))

    def ask(self, at_s, reading_id, start):
        self.hear(at_s, wants_audio=True, next_piece=NextPiece(reading_id, start))


def with_sound(outbox, *keys):
    saved = save(outbox, *keys)
    for each in saved:
        outbox.add_audio(each, SOUND)
    return tuple(each.id for each in saved)


def test_readings_and_their_numbering_outlive_the_process(tmp_path, outbox):
    (first,) = save(outbox, "a")
    with closing(Store(tmp_path, "assignment")) as reopened:
        (second,) = save(reopened, "b")
        assert reopened.reading(first.id) == first
        assert (reopened.is_saved("a"), reopened.is_saved("c")) == (True, False)
    assert (second.stream_id, second.sequence) == (first.stream_id, 2)


def test_a_measurement_is_not_marked_saved_unless_its_reading_is(tmp_path, outbox):
    with closing(Outbox(tmp_path / "outbox.db")) as bare, pytest.raises(TypeError):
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
        Store(tmp_path, "assignment")
    assert not list(tmp_path.glob("*damaged*"))


def test_a_reading_is_sent_ever_less_often_until_confirmed(outbox):
    (saved,), sender = save(outbox, "a"), Sender(outbox)
    assert [s for s in range(200) if sender.due(s)] == [0, 2, 6, 14, 30, 62, 122, 182]
    sender.uplink.start_afresh()
    assert sender.due(200) == [1]
    sender.hear(stored=(saved.id, "unknown"))
    assert sender.due(1000) == []


def test_nothing_is_queued_or_repeated_behind_a_reading_that_is_on_its_way(outbox):
    saved, sender = save(outbox, *"abc"), Sender(outbox, transit_s=None)
    assert [sender.due(s) for s in (0, 10)] == [[1], []]
    sender.receipt.sent_s -= 10
    sender.receipt.taken_s = time.monotonic()
    assert sender.due(11) == [2]
    # The broker's acknowledgement may be lost: the host's will do, or else a long wait.
    sender.receipt.sent_s -= 1
    sender.hear(stored=(saved[0].id, saved[1].id))
    assert sender.due(12) == [3]
    sender.receipt.sent_s -= 31
    assert sender.due(43) == [3]


def test_a_backlog_goes_oldest_first_as_confirmations_make_room(outbox):
    saved, sender = save(outbox, *range(30)), Sender(outbox)
    assert sender.due(0) == list(range(1, 21))
    sender.hear(stored=(saved[0].id, saved[5].id))
    assert sender.due(0) == [21, 22]


@pytest.mark.parametrize(
    ("count", "transit_s", "first"),
    [(6, 2.3, [1, 2, 3, 4, 5]), (7, 2.3, [1, 5, 6, 7, 2]), (160, 0, [158, 159, 160, 1, 2])],
)
def test_the_newest_go_first_only_if_the_backlog_would_hold_them_up(
    outbox, count, transit_s, first
):
    save(outbox, *range(count))
    assert Sender(outbox, transit_s).due(0)[:5] == first


def test_readings_set_aside_neither_block_the_rest_nor_get_lost(outbox):
    saved, sender = save(outbox, *range(21)), Sender(outbox)
    sender.due(0)
    sender.hear(set_aside=tuple(r.id for r in saved[:20]))
    assert sender.due(10) == [21]
    assert sender.due(4000) == list(range(1, 21))


def test_a_damaged_reading_does_not_stop_the_rest(tmp_path, outbox):
    save(outbox, "a", "b")
    query(tmp_path, "UPDATE readings SET message = x'00' WHERE sequence = 1")
    sender = Sender(outbox)
    assert sender.due(0) == [2]
    assert sender.uplink.faults == ["1 reading(s) in the outbox cannot be read, and so not sent"]


def test_audio_follows_the_readings_and_none_goes_unasked(outbox):
    (first, second), sender = with_sound(outbox, "a", "b"), Sender(outbox)
    sender.hear(wants_audio=True)
    assert sender.due(0) == [1, 2]
    sender.hear(stored=(first, second), wants_audio=True)
    offer = [(first, 0, 0)]
    assert [sender.pieces(s) for s in (1, 2, 40)] == [offer, [], offer]
    sender.hear(40, audio=(first,), wants_audio=True)
    assert (sender.pieces(41), len(outbox.audio)) == ([(second, 0, 0)], 1)


@pytest.mark.parametrize(("took_s", "sizes_kb"), [(1, [8, 16, 32, 32]), (5, [8, 4, 2, 2])])
def test_pieces_start_where_the_host_asks_and_fit_the_line(outbox, took_s, sizes_kb):
    (id_,), sender = with_sound(outbox, "a"), Sender(outbox)
    sender.hear(stored=(id_,), wants_audio=True)
    sender.sent(0)
    start = 3000
    for number, size_kb in enumerate(sizes_kb, 1):
        sender.ask(number * took_s, id_, start)
        (piece,) = sender.sent(number * took_s)
        assert (piece.start, piece.data) == (start, SOUND[start : start + 1024 * size_kb])
        sender.ask(number * took_s, id_, start)
        assert sender.sent(number * took_s + 0.5) == []
        start = piece.end


def test_the_audio_of_a_reading_that_was_set_aside_waits_and_holds_up_no_other(outbox):
    (first, second), sender = with_sound(outbox, "a", "b"), Sender(outbox)
    sender.due(0)
    sender.hear(stored=(second,), set_aside=(first,), wants_audio=True)
    assert sender.pieces(1) == [(second, 0, 0)]
    assert len(outbox.audio) == 2


def test_the_last_patients_audio_does_not_outlive_the_assignment(tmp_path, outbox):
    outbox.add_audio(save(outbox, "a")[0], b"sound")
    for assignment, count in (("assignment", 1), ("next", 0)):
        with closing(Store(tmp_path, assignment)) as reopened:
            assert len(reopened.audio) == len(list(tmp_path.rglob("*.flac"))) == count
            assert reopened.count_unconfirmed() == 1


def test_audio_goes_only_while_the_host_says_that_consent_holds(outbox):
    (id_,), sender = with_sound(outbox, "a"), Sender(outbox)
    sender.hear(stored=(id_,))
    assert sender.pieces(0) == []
    for at_s, stop in ((100, sender.uplink.start_afresh), (200, lambda: sender.hear(audio=("x",)))):
        sender.hear(wants_audio=True)
        assert sender.pieces(at_s) == [(id_, 0, 0)]
        sender.ask(at_s, id_, 0)
        stop()
        assert sender.pieces(at_s + 50) == []


def test_other_peoples_files_beside_the_audio_are_left_alone(tmp_path):
    (tmp_path / "audio/mine").mkdir(parents=True)
    (mine := tmp_path / "audio/mine/1_a.flac").touch()
    Store(tmp_path, "assignment").close()
    assert mine.exists()


def test_waiting_audio_has_a_limit_on_a_large_disk_too(outbox, monkeypatch):
    monkeypatch.setattr(space, "_MOST_AUDIO_BYTES", 10)
    saved = save(outbox, *"abcd")
    for each in saved:
        outbox.add_audio(each, b"sound")
    outbox.tidy(moment())
    assert (len(outbox.audio), outbox.audio.oldest_id) == (2, saved[2].id)


def test_tidying_reads_only_the_readings_that_it_changes(outbox):
    database, statements = outbox._outbox._db, []
    database.set_trace_callback(statements.append)
    outbox.tidy(moment())
    database.set_trace_callback(None)
    changes = [each for each in statements if "readings" in each]
    plans = [database.execute(f"EXPLAIN QUERY PLAN {each}").fetchone()[3] for each in changes]
    assert [plan.split()[0] for plan in plans] == ["SEARCH"] * 2
