"""Backups are encrypted, to a key that somebody has seen."""

import errno
import io
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from pyrage.x25519 import Identity

from lungwatch import InputError
from lungwatch_host.admin import backup_keys, encryption
from lungwatch_host.db import tables
from tests.host.office import NAME, files_holding, key_in
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import LUNGWATCH, run, succeed

FORMATS = Path(__file__).parents[2] / "formats"
AGE = b"age-encryption.org/v1\n"


def add_bulk(office, megabytes):
    with office.writing() as db:
        for n in range(megabytes):
            content = random.Random(n).randbytes(1 << 20)
            db.execute(
                tables.models.insert().values(version=str(n), content=content, self_test=b"")
            )


@ON_BOTH_ENGINES
def test_the_key_that_init_shows_opens_a_backup_and_is_kept_nowhere(office):
    office.enrol()
    backup, new = office.back_up(), office.elsewhere()
    assert backup.read_bytes().startswith(AGE)
    assert files_holding(office.key, office.place) == []
    assert "--recovery-key" in new.refusal("clinic", "restore", backup)
    assert not new.folder.exists()
    (saved := office.place / "key.txt").write_text(office.key)
    new.command("clinic", "restore", backup, "--recovery-key", saved)
    assert new.names() == [NAME]
    assert new.back_up("next.zip").read_bytes().startswith(AGE)
    new.command("clinic", "restore", backup, "--replace")


def test_its_own_folder_asks_for_no_key_even_with_the_database_gone(office):
    office.enrol()
    backup = office.back_up()
    office.command("clinic", "restore", backup, "--replace")
    assert (office.folder / "before-restore-1.zip.age").read_bytes().startswith(AGE)
    office.lose_database()
    office.command("clinic", "restore", backup)
    assert office.names() == [NAME]


def test_the_age_program_opens_a_backup_and_what_it_gives_restores(office, program):
    office.enrol()
    (saved := office.place / "key.txt").write_text(f"{office.key}\n")
    plain = office.place / "plain.zip"
    succeed(program("age"), "--decrypt", "-i", saved, "-o", plain, office.back_up())
    with zipfile.ZipFile(plain) as archive:
        assert NAME.encode() in archive.read("clinic.db")
        assert not any(office.key.encode() in archive.read(x) for x in archive.namelist())
    (new := office.elsewhere()).command("clinic", "restore", plain)
    assert new.names() == [NAME]


KEY = str(Identity.generate())
_SPLIT = " ".join(KEY[at : at + 5] for at in range(0, len(KEY), 5))


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(f"{KEY}\r\n".encode("utf-8-sig"), id="Notepad"),
        pytest.param(f"{KEY}\r\n".encode("utf-16"), id="PowerShell"),
        pytest.param(f"Clé de secours : «{KEY}» Keep it safe".encode("cp1252"), id="among words"),
        pytest.param(f"# created: today\n# public key: age1abc\n{KEY}\n".encode(), id="age-keygen"),
        pytest.param(rb"{\rtf1\ansi \f0 " + KEY.encode() + b"}", id="TextEdit"),
        pytest.param(f"> {KEY[:40]}\n> {KEY[40:]}\n".encode(), id="wrapped in a mail"),
        pytest.param(_SPLIT.lower().encode(), id="typed in groups"),
        pytest.param(KEY.replace("-", "\N{EN DASH}").encode(), id="autocorrected"),
        pytest.param(KEY.replace("0", "O").replace("L", "1").encode(), id="read from paper"),
        pytest.param(f"old: {KEY[:-9]}\nnew: {KEY}".encode(), id="after a broken one"),
    ],
)
def test_a_key_is_read_as_people_save_it(tmp_path, saved):
    (tmp_path / "key").write_bytes(saved)
    assert [str(each) for each in backup_keys.read_recovery_keys(tmp_path / "key")] == [KEY]


def test_every_slip_of_one_character_is_called_mistyped():
    for at in range(16, len(KEY)):
        for slip in ("", "P" if KEY[at] == "Q" else "Q"):
            with pytest.raises(InputError, match="mistyped"):
                backup_keys.parse_recovery_keys(KEY[:at] + slip + KEY[at + 1 :])


def test_a_key_that_does_not_fit_is_told_why_and_is_never_repeated(office, monkeypatch):
    backup, new, saved = office.back_up(), office.elsewhere(), office.place / "key.txt"
    for text, cause in [
        (KEY, "does not open it"),
        (office.key[:-1], "mistyped"),
        (str(Identity.generate().to_public()), "a public key"),
        ("a password", "no recovery key in it"),
        ("", "empty"),
    ]:
        saved.write_text(text)
        assert cause in new.refusal("clinic", "restore", backup, "--recovery-key", saved)
    assert "no such file" in new.refusal("clinic", "restore", backup, "--recovery-key", "absent")
    said = new.refusal("clinic", "restore", backup, "--recovery-key", office.key[:-1])
    assert ("mistyped" in said, office.key[20:40] in said) == (True, False)
    assert not new.folder.exists()
    monkeypatch.setenv("LUNGWATCH_RECOVERY_KEY", office.key)
    assert "Restored" in new.command("clinic", "restore", backup)


def test_a_backup_that_is_cut_or_changed_anywhere_changes_nothing(office):
    add_bulk(office, 1)
    data, bad = office.back_up().read_bytes(), office.place / "bad.zip"
    office.enrol()
    before = sorted(office.folder.iterdir())
    header_bytes = data.index(b"\n", data.index(b"\n--- ") + 1) + 1
    after_a_whole_chunk = header_bytes + 16 + (1 << 16) + 16
    cuts = [data[:n] for n in (0, 10, 30, header_bytes, after_a_whole_chunk, len(data) - 1)]
    flips = [data[:n] + bytes([data[n] ^ 1]) + data[n + 1 :] for n in (header_bytes - 9, 99_999)]
    for content in (*cuts, *flips, data + b"\n"):
        bad.write_bytes(content)
        assert "damaged" in office.refusal("clinic", "restore", bad, "--replace")
    assert (office.names(), sorted(office.folder.iterdir())) == ([NAME], before)


def test_a_replaced_key_opens_no_later_backup_and_a_lost_one_loses_no_earlier_backup(office):
    office.enrol()
    first = office.back_up("first.zip")
    assert "--replace makes a new one" in office.refusal("clinic", "recovery-key")
    new_key = key_in(office.command("clinic", "recovery-key", "--replace"))
    second = office.back_up("second.zip")
    assert "opens every backup" in office.command("clinic", "recovery-key", "--check", new_key)
    assert "not the recovery key" in office.refusal("clinic", "recovery-key", "--check", office.key)

    # Nor do the keys inside a backup that the old one opens.
    (old := office.elsewhere("old")).command(
        "clinic", "restore", first, "--recovery-key", office.key
    )
    said = old.refusal("clinic", "restore", second, "--replace", "--recovery-key", office.key)
    assert "does not open it" in said

    (new := office.elsewhere()).command("clinic", "restore", second, "--recovery-key", new_key)
    for each in (office, new):
        each.command("clinic", "restore", first, "--replace")
        assert "opens every backup" in each.command("clinic", "recovery-key", "--check", new_key)


def test_an_existing_clinic_is_urged_and_keeps_its_plain_backups_until_it_has_a_key(office):
    old, folder = office.elsewhere("old"), office.place / "backups"
    folder.mkdir()
    assert "recovery-key" in old.command("clinic", "restore", FORMATS / "v5/backup.zip")
    assert "recovery-key" in old.command("clinic", "backup", folder, "--keep", 1)
    (plain,) = folder.glob("*.zip")
    assert zipfile.is_zipfile(plain)

    key = key_in(old.command("clinic", "recovery-key"))
    old.command("clinic", "restore", FORMATS / "v5/backup.zip", "--replace")
    assert "It is encrypted" in old.command("clinic", "backup", folder, "--keep", 1)
    (encrypted,) = folder.iterdir()
    assert encrypted.name.endswith(".zip.age")
    (new := office.elsewhere()).command("clinic", "restore", encrypted, "--recovery-key", key)
    assert new.names() == old.names() != []


@pytest.mark.parametrize("output", [os.devnull, "/dev/full"])
def test_a_key_that_nobody_saw_is_not_used(office, output):
    before = backup_keys.read_keys(office.folder)
    command = (LUNGWATCH, "clinic", "recovery-key", "--replace", "--clinic", office.folder)
    with Path(output).open("w") as nowhere:
        assert subprocess.run(command, stdout=nowhere, check=False).returncode == 1
        command = (LUNGWATCH, "clinic", "init", "--plain", "--clinic", office.place / "new")
        subprocess.run(command, stdout=nowhere, check=False)
    assert backup_keys.read_keys(office.folder) == before
    assert zipfile.is_zipfile(office.elsewhere().back_up())


def test_a_plain_backup_holds_no_key_to_the_encrypted_ones(office):
    encrypted, plain = office.back_up(), office.back_up("plain.zip", "--no-encrypt")
    with zipfile.ZipFile(plain) as archive:
        assert not any(b"AGE-SECRET" in archive.read(name) for name in archive.namelist())
    (new := office.elsewhere()).command("clinic", "restore", plain)
    assert "--recovery-key" in new.refusal("clinic", "restore", encrypted, "--replace")
    new.command("clinic", "restore", later := new.back_up("later.zip"), "--replace")
    office.elsewhere("third").command("clinic", "restore", later, "--recovery-key", office.key)


@pytest.mark.parametrize("damage", [b"", b'"age1', b"AGE-SECRET-KEY-1"])
def test_damaged_keys_never_give_a_plain_backup(office, damage):
    path = office.folder / backup_keys.KEYS_FILE
    path.write_bytes(damage and path.read_bytes().replace(damage, damage + b"q"))
    assert "move it away" in office.refusal("clinic", "backup", office.place / "backup.zip")
    assert list(office.place.iterdir()) == [office.folder]


def test_a_large_backup_and_its_restore_are_streamed(office):
    office.command("clinic", "restore", office.back_up("loads-the-modules.zip"), "--replace")
    with office.writing() as db:
        rows = [
            {"version": str(n), "content": random.Random(n).randbytes(10_000), "self_test": b""}
            for n in range(2500)
        ]
        db.execute(tables.models.insert(), rows)
    tracemalloc.start()
    try:
        office.command("clinic", "restore", backup := office.back_up(), "--replace")
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < backup.stat().st_size / 2


def test_a_failure_of_the_last_write_is_not_lost():
    class FullDisk(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        encryption.encrypt(iter([b"a"]), FullDisk(), [Identity.generate().to_public()])


def test_a_backup_with_no_room_says_so_and_deletes_no_earlier_one(office):
    def limit_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    add_bulk(office, 3)
    (folder := office.place / "backups").mkdir()
    (earlier := folder / "lungwatch-20200101T000000Z.zip.age").touch()
    command = (LUNGWATCH, "clinic", "backup", folder, "--keep", "1", "--clinic", office.folder)
    result = run(*command, preexec_fn=limit_files)
    assert (result.returncode, result.stderr) == (1, f"{office.folder}: disk I/O error\n")
    assert list(folder.iterdir()) == [earlier]


def test_a_clinic_whose_own_disk_is_nearly_full_is_still_backed_up(office, monkeypatch):
    office.enrol()
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
        backup = office.back_up()
    office.command("clinic", "restore", backup, "--replace")
    assert (office.names(), list(office.place.glob(".*"))) == ([NAME], [])


def killed_at(function, *arguments, prelude=""):
    """Runs a command until that function has returned once."""
    module, _, name = function.rpartition(".")
    script = f"""
import os, signal, {module} as module
from lungwatch_host.cli.main import main
{prelude}
real = module.{name}
module.{name} = lambda *a, **k: (real(*a, **k), os.kill(os.getpid(), signal.SIGKILL))
main()
"""
    result = run(sys.executable, "-c", script, *arguments)
    assert result.returncode == -signal.SIGKILL, result.stderr


@pytest.mark.parametrize("function", ["lungwatch_host.db.copying.copy_all", "os.fsync"])
def test_a_backup_that_is_killed_leaves_no_file(office, function):
    office.enrol()
    add_bulk(office, 4)
    (folder := office.place / "backups").mkdir()
    killed_at(function, "clinic", "backup", folder, "--no-encrypt", "--clinic", office.folder)
    assert list(folder.iterdir()) == []
    assert files_holding(NAME, office.place) == [office.folder / "clinic.db"]


def test_where_a_draft_needs_a_name_the_next_backup_removes_it(office):
    (folder := office.place / "usb").mkdir()
    arguments = ("clinic", "backup", folder, "--clinic", office.folder)
    killed_at("os.fsync", *arguments, prelude="del os.O_TMPFILE")
    (draft,) = folder.iterdir()
    assert draft.read_bytes().startswith(AGE)
    office.command("clinic", "backup", folder)
    assert [each.suffix for each in folder.iterdir()] == [".age"]


def test_what_a_killed_restore_leaves_goes_with_the_next_command(office):
    patient_id, copy_all = office.enrol(), "lungwatch_host.db.copying.copy_all"
    backup, new = office.back_up(), office.elsewhere()
    killed_at(copy_all, "clinic", "restore", backup, "--replace", "--clinic", office.folder)
    assert len(files_holding(NAME, office.folder)) > 1
    office.erase(patient_id)
    assert files_holding(NAME, office.folder) == []

    restore = ("clinic", "restore", backup, "--recovery-key", office.key)
    killed_at("lungwatch_host.admin.unpacking._unzip", *restore, "--clinic", new.folder)
    new.command(*restore)
    assert files_holding(NAME, new.folder) == [new.folder / "clinic.db"]


def test_a_restore_that_is_cut_off_never_looks_like_an_empty_clinic(office):
    office.enrol()
    new, copy_all = office.elsewhere(), "lungwatch_host.db.copying.copy_all"
    restore = ("clinic", "restore", office.back_up(), "--recovery-key", office.key)
    killed_at(copy_all, *restore, "--clinic", new.folder)
    assert "no clinic.toml" in new.refusal("patients", "list")
