"""Delivery, over the real device's outbox and over the simulated one's."""

import sqlite3
import time
from contextlib import closing

import pytest

from lungwatch.protocol import topics
from lungwatch.protocol.delivery.audio_upload import AudioUpload
from lungwatch.protocol.delivery.uplink import Uplink
from lungwatch.protocol.link import Receipt
from lungwatch.protocol.messages import CONFIRMATION, READING, Confirmation, Status
from lungwatch.protocol.orders import Orders
from lungwatch.protocol.pieces import AUDIO_PIECE, NextPiece
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_host.simulation.fleet.storage import MemoryOutbox
from tests.samples import moment, reading

pytestmark = pytest.mark.device

SOUND = bytes(range(256)) * 400
STATUS = Status(
    assignment_id="assignment",
    software_version="0",
    model_version="test",
    baseline_version=None,
    baseline_created_ms=None,
    refusal=None,
    unconfirmed_readings=0,
)
on_disk = pytest.mark.parametrize("outbox", ["disk"], indirect=True)


@pytest.fixture(params=["disk", "memory"])
def outbox(request, tmp_path):
    if request.param == "memory":
        yield MemoryOutbox()
    else:
        with closing(DiskOutbox(tmp_path, "assignment")) as opened:
            yield opened


def save(outbox, *keys):
    if isinstance(outbox, DiskOutbox):
        return [outbox.add(reading("assignment"), str(key))[0] for key in keys]
    saved = [reading("assignment", sequence=number + 1) for number in range(len(keys))]
    for each in saved:
        outbox.add(each)
    return saved


class Sender:
    """An uplink, on a line that takes `transit_s` for a message, or holds it if that is None."""

    def __init__(self, outbox, transit_s=0):
        audio = (
            AudioUpload(outbox.audio, outbox, "assignment")
            if isinstance(outbox, DiskOutbox)
            else None
        )
        self.uplink = Uplink(outbox, self._publish, lambda: STATUS, audio)
        self.transit_s, self.statuses = transit_s, 0

    def _publish(self, leaf, payload):
        if leaf == topics.STATUS:
            self.statuses += 1
            return Receipt(len(payload), time.monotonic())
        self._sent.append((READING if leaf == topics.READING else AUDIO_PIECE).decode(payload))
        now_s = time.monotonic()
        acknowledged_s = None if self.transit_s is None else now_s + self.transit_s
        self.receipt = Receipt(len(payload), now_s, acknowledged_s)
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
        self.uplink.on_confirmation(CONFIRMATION.encode(Confirmation(**confirmation)), moment(at_s))

    def ask(self, at_s, reading_id, start):
        self.hear(at_s, wants_audio=True, next_piece=NextPiece(reading_id, start))


def with_sound(outbox, *keys):
    saved = save(outbox, *keys)
    for each in saved:
        outbox.add_audio(each, SOUND)
    return tuple(each.id for each in saved)


def test_a_reading_is_sent_ever_less_often_until_confirmed(outbox):
    (saved,), sender = save(outbox, "a"), Sender(outbox)
    assert [s for s in range(200) if sender.due(s)] == [0, 2, 6, 14, 30, 62, 122, 182]
    sender.uplink.on_connection()
    assert sender.due(200) == [1]
    sender.hear(stored=(saved.id, "unknown"))
    assert sender.due(1000) == []


def test_nothing_is_queued_or_repeated_behind_a_reading_that_is_on_its_way(outbox):
    saved, sender = save(outbox, *"abc"), Sender(outbox, transit_s=None)
    assert [sender.due(s) for s in (0, 10)] == [[1], []]
    sender.receipt.sent_s -= 10
    sender.receipt.acknowledged_s = time.monotonic()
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


@on_disk
def test_a_damaged_reading_does_not_stop_the_rest(tmp_path, outbox):
    save(outbox, "a", "b")
    with closing(sqlite3.connect(tmp_path / "outbox.db")) as db, db:
        db.execute("UPDATE readings SET message = x'00' WHERE sequence = 1")
    sender = Sender(outbox)
    assert sender.due(0) == [2]
    assert sender.uplink.faults == ["1 reading(s) in the outbox cannot be read, and so not sent"]


@on_disk
def test_audio_follows_the_readings_and_none_goes_unasked(outbox):
    (first, second), sender = with_sound(outbox, "a", "b"), Sender(outbox)
    sender.hear(wants_audio=True)
    assert sender.due(0) == [1, 2]
    sender.hear(stored=(first, second), wants_audio=True)
    offer = [(first, 0, 0)]
    assert [sender.pieces(s) for s in (1, 2, 40)] == [offer, [], offer]
    sender.hear(40, audio=(first,), wants_audio=True)
    assert (sender.pieces(41), len(outbox.audio)) == ([(second, 0, 0)], 1)


@on_disk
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


@on_disk
def test_the_audio_of_a_reading_that_was_set_aside_waits_and_holds_up_no_other(outbox):
    (first, second), sender = with_sound(outbox, "a", "b"), Sender(outbox)
    sender.due(0)
    sender.hear(stored=(second,), set_aside=(first,), wants_audio=True)
    assert sender.pieces(1) == [(second, 0, 0)]
    assert len(outbox.audio) == 2


@on_disk
def test_audio_goes_only_while_the_host_says_that_consent_holds(outbox):
    (id_,), sender = with_sound(outbox, "a"), Sender(outbox)
    sender.hear(stored=(id_,))
    assert sender.pieces(0) == []
    for at_s, stop in (
        (100, sender.uplink.on_connection),
        (200, lambda: sender.hear(audio=("x",))),
    ):
        sender.hear(wants_audio=True)
        assert sender.pieces(at_s) == [(id_, 0, 0)]
        sender.ask(at_s, id_, 0)
        stop()
        assert sender.pieces(at_s + 50) == []


def test_a_restored_host_gets_every_reading_again_once_for_each_request(outbox):
    saved, sender = save(outbox, *"abc"), Sender(outbox)
    before, restored = Orders("assignment"), Orders("assignment", resend_ms=5)
    for orders, last, expected in [(restored, before, [1, 2, 3]), (restored, restored, [])]:
        sender.hear(stored=tuple(each.id for each in saved))
        sender.uplink.on_orders(orders, last)
        assert sender.due(0) == expected


def test_an_erased_patients_readings_are_not_sent_even_to_a_restored_host(outbox):
    (confirmed, _), sender = save(outbox, *"ab"), Sender(outbox)
    sender.hear(stored=(confirmed.id,))
    sender.uplink.on_orders(Orders("next", resend_ms=5, erased=("assignment",)), Orders("next"))
    assert (sender.due(0), outbox.count_unconfirmed()) == ([], 0)


def test_a_status_goes_each_minute_when_all_is_delivered_and_when_the_host_returns(outbox):
    (first, second), sender = save(outbox, *"ab"), Sender(outbox)

    def statuses_by(at_s):
        sender.sent(at_s)
        return sender.statuses

    assert [statuses_by(at_s) for at_s in (0, 59, 60)] == [1, 1, 2]
    sender.hear(stored=(first.id,))
    assert statuses_by(61) == 2
    sender.hear(stored=(second.id,))
    assert statuses_by(62) == 3
    sender.uplink.on_confirmation(b"{", moment())
    assert statuses_by(63) == 3
    sender.hear()
    assert statuses_by(64) == 4
