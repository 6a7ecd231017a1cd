import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from lungwatch.baseline.placement import UNNAMED
from lungwatch.protocol.orders import Orders
from lungwatch_device.measurement import replay
from tests.sound_files import coded


@pytest.fixture
def drain(tmp_path, monkeypatch):
    """Polls as the service does, on a clock that moves a second each time."""
    seconds, saved = iter(range(1000)), set()
    monkeypatch.setattr(replay, "monotonic", lambda: next(seconds))

    def new_source():
        source = replay.ReplayedFiles(tmp_path, saved.__contains__, UNNAMED)

        def poll(times=15):
            found = [measurement for _ in range(times) if (measurement := source.poll())]
            saved.update(measurement.key for measurement in found)
            return [each.recording and each.recording.duration_s for each in found]

        return poll

    return new_source


def test_each_recording_is_measured_once_even_across_a_restart(tmp_path, drain, well):
    for name in ("a.wav", "b.WAV", "._a.wav"):
        shutil.copy(well, tmp_path / name)
    (tmp_path / "notes.txt").write_text("taken at rest")
    assert drain()() == [20, 20]
    assert drain()() == []
    assert len(list(tmp_path.iterdir())) == 4


def test_new_sound_under_an_old_name_is_a_new_measurement(tmp_path, drain, well, wheezy):
    poll = drain()
    for source in (well, wheezy):
        shutil.copy2(source, tmp_path / "a.wav")
        assert poll() == [20]


def test_a_file_that_is_still_growing_is_left_alone(tmp_path, drain, well):
    poll = drain()
    for size in (1000, 50_000, 100_000):
        (tmp_path / "a.wav").write_bytes(well.read_bytes()[:size])
        assert poll(times=1) == []
    shutil.copy(well, tmp_path / "a.wav")
    assert poll() == [20]


def test_a_writer_that_pauses_gives_one_reading_and_holds_up_no_other(tmp_path, drain, well):
    poll = drain()
    with (tmp_path / "a.wav").open("wb", buffering=0) as writer:
        writer.write(well.read_bytes()[:100_000])
        shutil.copy(well, tmp_path / "b.wav")
        assert poll() == [20]
        writer.write(well.read_bytes()[100_000:])
    assert poll() == [20]


def test_a_deleted_inbox_comes_back(tmp_path, drain):
    poll = drain()
    tmp_path.rmdir()
    assert (poll(), tmp_path.is_dir()) == ([], True)


def test_a_bad_file_is_a_failed_attempt_and_the_next_is_measured(tmp_path, drain, well, caplog):
    (tmp_path / "a.wav").touch()
    shutil.copy(well, tmp_path / "b.wav")
    assert drain()() == [None, 20]
    assert "a.wav: the file is empty" in caplog.text


def test_any_recording_is_measured_or_named_and_a_draft_waits(tmp_path, drain, well, caplog):
    (tmp_path / "memo.M4A").write_bytes(coded(soundfile.read(well)[0], "ipod", "alac"))
    (tmp_path / "monday").mkdir()
    for name in ("no suffix", "a.wav.part", "b.wav.uploading", "monday/a.wav", ".c.m4a.icloud"):
        shutil.copy(well, tmp_path / name)
    assert drain()(30) == [20, 20]
    named = sorted(Path(each.message.partition(": ")[0]).name for each in caplog.records)
    assert named == [".c.m4a.icloud", "a.wav.part", "b.wav.uploading", "monday"]


def test_a_file_that_was_passed_over_before_this_assignment_is_left_over(tmp_path, well):
    """The release's record of what lay in the inbox leaves out formats that it did not read."""
    shutil.copy(well, tmp_path / "memo.m4a")
    replay._LEFT_OVER.write(tmp_path / "inbox.json", replay._LeftOver("new", ("other",)))
    orders = Orders("new", round(1000 * time.time()) + 5000, None)
    left = replay.left_over_digests(tmp_path, tmp_path, orders)
    assert {"other", replay._key(tmp_path / "memo.m4a")} < left


def test_the_configured_channel_is_used(tmp_path, well, monkeypatch):
    soundfile.write(tmp_path / "a.wav", np.outer(soundfile.read(well)[0], [0, 1]), 8000)
    monkeypatch.setattr(replay, "monotonic", iter(range(0, 99, 6)).__next__)
    source = replay.ReplayedFiles(tmp_path, lambda _: False, UNNAMED, channel=1)
    assert not (source.poll() or source.poll()).recording.sound.any()
