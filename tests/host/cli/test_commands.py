import shutil
import socket
import sqlite3
import stat
import sys
from contextlib import closing

import numpy as np
import pytest
import soundfile
from matplotlib.image import imread

import lungwatch
from tests.processes import DEVICE, LUNGWATCH, in_process, json_lines, run, run_in_process, succeed
from tests.samples import recording_file


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refusal(*command):
    result = run(*command)
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    return line


def test_bad_files_get_a_line_each_and_the_rest_are_analysed(tmp_path, well, wheezy):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "cut.wav").write_bytes(well.read_bytes()[:30])
    (tmp_path / "text.wav").write_text("not sound\n" * 50)
    recording_file(tmp_path / "short.wav", duration_s=0.5)
    bad = ["empty.wav", "cut.wav", "text.wav", "short.wav", "absent.wav"]
    result = run(LUNGWATCH, "analyze", well, *bad, wheezy, "--json")
    assert result.returncode == 1
    assert json_lines(result.stdout) == [lungwatch.analyze(f).to_dict() for f in (well, wheezy)]
    causes = ["empty", "truncated", "not a sound file", "too short", "no such file"]
    for line, name, cause in zip(result.stderr.splitlines(), bad, causes, strict=True):
        assert cause in line.removeprefix(f"{name}: ")
        assert line.startswith(name)


def test_enrol_then_read_the_summary(well, wheezy):
    assert "simulated baseline to baseline.json (provisional" in succeed(LUNGWATCH, "enrol", well)
    soundfile.write("silent.wav", np.zeros(40_000), 8000)
    text = succeed(LUNGWATCH, "analyze", wheezy, "silent.wav", "--baseline", "baseline.json")
    heard, silent, notice = text.split("\n\n")
    assert all(words in heard for words in ("simulated", "wheeze", "a minute", "changed (score"))
    assert "not usable: no contact" in silent
    assert "normal" not in silent
    assert "not a certified medical device" in notice


def test_enrol_overwrites_nothing_unasked_and_warns_of_abnormal_sound(tmp_path, wheezy):
    (tmp_path / "b.json").write_text("old")
    assert "--force" in refusal(LUNGWATCH, "enrol", wheezy, "-o", "b.json")
    assert run(LUNGWATCH, "enrol", wheezy, "absent.wav", "-o", "b.json", "--force").returncode == 1
    assert (tmp_path / "b.json").read_text() == "old"
    result = run(LUNGWATCH, "enrol", wheezy, "-o", "b.json", "--force")
    assert "Warning: wheeze in 1 of 1 recordings" in result.stderr
    assert lungwatch.Baseline.load("b.json") == lungwatch.enrol(wheezy)


def test_enrol_never_replaces_a_recording(tmp_path, well):
    copy = shutil.copy(well, tmp_path / "a.wav")
    assert "one of the recordings" in refusal(LUNGWATCH, "enrol", "a.wav", "-o", copy, "--force")


def test_a_full_disk_is_one_line(well):
    assert "No space left" in refusal(
        "sh", "-c", '"$@" >/dev/full', "-", LUNGWATCH, "analyze", well
    )


def test_a_plot_shows_a_wheeze_only_where_there_is_one(tmp_path, well, wheezy):
    odd_name = shutil.copy(wheezy, tmp_path / "$\\frac{$ 肺 [red].wav")
    soundfile.write("silent.wav", np.zeros(40_000), 8000)
    result = run(LUNGWATCH, "analyze", odd_name, "silent.wav", "--plot", "out.png")
    assert result.returncode == 0
    assert "Warning" not in result.stderr
    wheeze_colour = np.array([0xD5, 0x5E, 0]) / 255
    pixels = [imread(f"out-{number}.png")[..., :3] for number in (1, 2)]
    heard, silent = (np.isclose(each, wheeze_colour).all(axis=2).sum() for each in pixels)
    assert (heard > 1000, silent) == (True, 0)
    assert "must end in .png" in refusal(LUNGWATCH, "analyze", well, "--plot", well)
    assert "no such file" in refusal(LUNGWATCH, "analyze", well, "--plot", "absent/out.png")


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("amqtt", ["demo"], "host"),
        ("sqlalchemy", ["serve"], "host"),
        ("sklearn", ["train", "."], "train"),
    ],
)
def test_a_missing_extra_is_named(module, arguments, extra):
    code = f"import sys; sys.modules['{module}'] = None; import lungwatch_host.__main__"
    assert f"install lungwatch[{extra}]" in refusal(sys.executable, "-c", code, *arguments)


def quick_refusal(*arguments):
    (line,) = run_in_process(*arguments).stderr.splitlines()
    return line


def test_setting_up_a_clinic(tmp_path, well):
    assert "clinic init" in refusal(LUNGWATCH, "serve")
    in_process("clinic", "init", "--broker-port", "1")
    assert "not empty" in quick_refusal("clinic", "init")
    for name in ("root.key", "targets.key", "clinic.db"):
        assert stat.S_IMODE((tmp_path / "clinic" / name).stat().st_mode) == 0o600

    add = ("devices", "add", "--patient", "Simulated 01", "--namesake")
    assert "a device id is" in quick_refusal(*add, "a/#")
    assert "no such file" in quick_refusal(*add, "a", "--out", "absent/a.toml")
    in_process(*add, "a")
    assert "Simulated" not in (tmp_path / "device.toml").read_text()
    assert "already a device 'a'" in quick_refusal(*add, "a", "--out", "again.toml")
    assert "device.toml: it exists" in quick_refusal(*add, "b")

    lungwatch.enrol(well).save("b.json")
    assert "no device 'b'" in quick_refusal("baseline", "send", "b.json", "--device", "b")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert "already in use" in refusal(LUNGWATCH, "serve", "--port", port)

    for name in ("state-a", "state-c"):
        (tmp_path / name).mkdir()
    assert "earlier device" in quick_refusal(*add, "c", "--out", "c.toml")
    with closing(sqlite3.connect(tmp_path / "state-a/outbox.db")) as outbox:
        outbox.execute("PRAGMA user_version = 2")
    assert "outbox.db: outbox of format 2" in refusal(DEVICE, "run")
