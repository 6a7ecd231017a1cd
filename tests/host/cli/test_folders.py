import os
import pty
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
import soundfile

from lungwatch.files.sound.folders import expand_folders
from tests.processes import LUNGWATCH, json_lines, run, run_in_process
from tests.sound_files import coded, saved


@pytest.fixture
def folder(tmp_path, well, wheezy):
    for name in ("день 2", "__MACOSX", ".Trash"):
        (tmp_path / name).mkdir()
        shutil.copy(wheezy, tmp_path / name / "右肺.WAV")
    shutil.copy(well, tmp_path / "b.wav")
    for name in ("._b.wav", "Thumbs.db", "notes.txt", "a.wav"):
        (tmp_path / name).write_text("no sound")
    return tmp_path


def test_a_folder_is_analysed_in_order_past_strays_and_bad_files(folder):
    result = run(LUNGWATCH, "analyze", ".", "--json", "--jobs", "2", cwd=folder)
    found = [(each["file"], each["finding"]) for each in json_lines(result.stdout)]
    assert found == [("b.wav", "normal"), ("день 2/右肺.WAV", "continuous")]
    assert result.returncode == 1
    assert [line[:23] for line in result.stderr.splitlines()] == ["a.wav: not a sound file"]


def test_the_bar_shows_on_a_terminal_and_stays_out_of_a_pipe(folder):
    screen, terminal = pty.openpty()
    command, variables = [LUNGWATCH, "analyze", folder, "--json"], os.environ | {"TERM": "xterm"}
    ran = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, env=variables, check=False
    )
    assert len(json_lines(ran.stdout.decode())) == 2
    assert b"Analysing" in os.read(screen, 4096)
    for each in (screen, terminal):
        os.close(each)


def test_a_folder_without_recordings_is_refused(tmp_path):
    assert "holds no recordings" in run_in_process("analyze", tmp_path).stderr


def test_linked_folders_are_followed_once(folder):
    (folder / "day").mkdir()
    (folder / "day/other").symlink_to(folder / "день 2")
    (folder / "day/loop").symlink_to(folder / "day")
    found = expand_folders([str(folder / "day"), "x" * 300])
    assert found == [str(folder / "day/other/右肺.WAV"), "x" * 300]


def test_a_phones_recording_and_a_shared_label_file_are_named(tmp_path, well):
    for name in ("a.flac", "a.wav"):
        shutil.copy(well, tmp_path / name)
    (tmp_path / "b.m4a").write_bytes(b"\0\0\0\x20ftypM4A ")
    result = run_in_process("analyze", tmp_path, "--labels", "--force", "--jobs", 1)
    shared, phone = result.stderr.splitlines()
    assert "a.wav: its labels would replace those of" in shared
    assert "b.m4a: truncated" in phone


def test_whatever_could_be_a_recording_is_read_or_named(tmp_path, well):
    sound = soundfile.read(well)[0][:48_000]
    read = {
        "b.WEBM": coded(sound, "webm", "libopus"),
        "c.mov": coded(sound, "mov", "aac", video=True),
    }
    read |= dict.fromkeys(["d", "e.2026-03-01", "f.txt"], saved(sound, "WAV"))
    named = {".g.m4a.icloud": b"bplist00", "h.dss": b"\2dss", "i.pcm": bytes(99), "j.3gp": b""}
    strays = {
        "labels.txt": "\ufeff0\t1\twheeze".encode("utf-16-le"),
        "table.csv": b"ID3,finding\n",
        "photo.heic": b"\0\0\0\x18ftypheic",
        "photo.jpg": b"\xff\xd8\xff\xe0",
        "photo.webp": b"RIFF\0\0\0\0WEBP",
        ".list.xlsx.icloud": b"bplist00",
        "empty": b"",
        "broken.zip": b"PK",
    }
    for name, data in (read | named | strays).items():
        (tmp_path / name).write_bytes(data)
    with zipfile.ZipFile(tmp_path / "k.zip", "w") as archive:
        archive.write(well, "day/a.wav")
    os.mkfifo(tmp_path / "pipe")
    result = run_in_process("analyze", tmp_path, "--json", "--jobs", 1)
    assert [Path(each["file"]).name for each in json_lines(result.stdout)] == list(read)
    errors = dict(x.removeprefix(f"{tmp_path}/").split(": ", 1) for x in result.stderr.splitlines())
    assert list(errors) == [*named, "k.zip"]
    assert "iCloud" in errors[".g.m4a.icloud"]
    assert "unpack" in errors["k.zip"]
