"""Which files in a replay device's inbox came before its assignment."""

import time

import pytest

from lungwatch._protocol.orders import Orders
from lungwatch_device._sources.replay import left_over


@pytest.fixture
def start(tmp_path):
    """Puts files in the inbox, starts the device, and returns how many are left over."""
    (inbox := tmp_path / "inbox").mkdir()

    def started(assignment_id, *names, assigned_s=0, is_saved=False, state=tmp_path):
        for name in names:
            (inbox / name).write_text(name)
        orders = Orders(assignment_id, round(assigned_s * 1000))
        return len(left_over(inbox, state, orders, lambda _: is_saved))

    return started


def test_they_are_remembered_across_a_restart_and_later_files_do_not_join_them(start):
    assert start("a", "1.wav") == 0
    assert start("b", "2.wav", "notes.txt") == 2
    assert start("b", "3.wav") == 2
    assert start("c", is_saved=True) == 0


@pytest.mark.parametrize(("assigned_in_s", "count"), [(-60, 0), (60, 1)])
def test_a_new_card_goes_by_when_each_file_came(start, assigned_in_s, count):
    assert start("b", "1.wav", assigned_s=time.time() + assigned_in_s) == count


def test_with_a_damaged_record_every_waiting_file_is_in_doubt(start, tmp_path):
    start("a")
    (tmp_path / "inbox.json").write_bytes(bytes(40))
    assert start("a", "1.wav") == 1


def test_a_record_that_cannot_be_written_does_not_stop_the_device(start, tmp_path):
    assert start("b", "1.wav", assigned_s=time.time() + 60, state=tmp_path / "absent") == 1
