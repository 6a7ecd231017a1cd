"""Which files in a replay device's inbox came before its assignment."""

import os
import time

import pytest

from lungwatch.baseline.placement import UNNAMED
from lungwatch.protocol.orders import Orders
from lungwatch_device.measurement import replay
from lungwatch_device.measurement.replay import ReplayedFiles, left_over_digests


@pytest.fixture(autouse=True)
def _no_settling(monkeypatch):
    monkeypatch.setattr(replay, "_SETTLING_S", 0)
    monkeypatch.setattr(replay, "_SETTLING_UNSEEN_S", 0)


def arrivals(source):
    return [each.file_arrival for each in iter(source.poll, None)]


@pytest.fixture
def start(tmp_path):
    """Puts files in the inbox, starts the device, and returns how many are left over."""
    (inbox := tmp_path / "inbox").mkdir()

    def started(assignment_id, *names, assigned_s=0, state=tmp_path):
        for name in names:
            (inbox / name).write_text(name)
        orders = Orders(assignment_id, round(assigned_s * 1000))
        source = ReplayedFiles(
            inbox, lambda _: False, UNNAMED, left_over_digests(inbox, state, orders)
        )
        return arrivals(source).count("before assignment")

    return started


def test_they_are_remembered_across_a_restart_and_later_files_do_not_join_them(start):
    assert start("a", "1.wav") == 0
    assert start("b", "2.wav", "notes.txt") == 2
    assert start("b", "3.wav") == 2
    assert start("c") == 3


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("event", ["renamed", "outbox lost", "touched, and outbox lost"])
def test_a_measured_file_never_passes_for_the_next_patients(tmp_path, event, restarts):
    (inbox := tmp_path / "inbox").mkdir()
    saved, path = set(), inbox / "1.wav"

    def source_for(assignment_id):
        left = left_over_digests(inbox, tmp_path, Orders(assignment_id, 0))
        return ReplayedFiles(inbox, saved.__contains__, UNNAMED, left)

    path.write_text("sound")
    os.utime(path, (1000, 1000))
    saved.add(source_for("a").poll().key)
    source = source_for("b")
    if event == "renamed":
        assert arrivals(source) == []
        path.rename(inbox / "done.wav")
    else:
        saved.clear()
    if "touched" in event:
        path.touch()
    if restarts:
        source = source_for("b")
    (inbox / "new.wav").write_text("the next patient's")
    assert arrivals(source) == ["before assignment", "running"]


@pytest.mark.parametrize(("assigned_in_s", "count"), [(-60, 0), (60, 1)])
def test_a_new_card_goes_by_when_each_file_came(start, assigned_in_s, count):
    assert start("b", "1.wav", assigned_s=time.time() + assigned_in_s) == count


def test_with_a_damaged_record_every_waiting_file_is_in_doubt(start, tmp_path):
    start("a")
    (tmp_path / "inbox.json").write_bytes(bytes(40))
    assert start("a", "1.wav") == 1


def test_a_record_that_cannot_be_written_does_not_stop_the_device(start, tmp_path):
    assert start("b", "1.wav", assigned_s=time.time() + 60, state=tmp_path / "absent") == 1
