import shutil

import pytest

from lungwatch.baseline.placement import UNNAMED
from lungwatch_device.measurement import replay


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
    for name in ("a.wav", "b.WAV", "._a.wav", "notes.txt"):
        shutil.copy(well, tmp_path / name)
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
