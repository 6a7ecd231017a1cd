import tempfile

import pytest
import soundfile

import lungwatch
from lungwatch.files.sound import spool
from lungwatch.files.sound.reader import read_recording
from lungwatch.presentation.plots.figures import save_figure
from lungwatch_host.synthetic_chest import Chest, simulate


@pytest.mark.parametrize("name", ["a.wav", "a.mp3"])
def test_sound_kept_on_disk_gives_the_same_report(tmp_path, monkeypatch, well, name):
    soundfile.write(path := tmp_path / name, 4 * simulate(Chest(wheeze=0.5), 70.01).sound, 8000)
    baseline = lungwatch.enrol(well)
    expected = lungwatch.analyze(path, baseline=baseline)
    monkeypatch.setattr(spool, "_MAX_IN_MEMORY_S", 1)
    recording = read_recording(path)
    assert isinstance(recording.sound, spool._Paged)
    assert lungwatch.analyze(path, baseline=baseline) == expected
    assert (expected.finding, expected.notes) == ("continuous", ())
    save_figure(tmp_path / "a.png", lungwatch.analyze(path).plot())


def test_a_full_temporary_folder_is_named(monkeypatch, well):
    monkeypatch.setattr(spool, "_MAX_IN_MEMORY_S", 1)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **how: open("/dev/full", "wb", **how))  # noqa: PTH123, SIM115
    with pytest.raises(lungwatch.InputError, match=r"No space left.*TMPDIR"):
        lungwatch.analyze(well)
