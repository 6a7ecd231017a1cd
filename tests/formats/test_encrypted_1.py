"""The backup of version 5 inside age, with the keys that open it. They must always do so."""

import shutil
from pathlib import Path

from tests.processes import in_process

SAMPLES = Path(__file__).with_name("encrypted-1")


def test_backup_and_keys(tmp_path):
    restore = ("clinic", "restore", SAMPLES / "backup.zip.age", "--clinic", tmp_path)
    in_process(*restore, "--recovery-key", SAMPLES / "recovery-key.txt")
    shutil.copy(SAMPLES / "backup-keys.json", tmp_path)
    in_process(*restore, "--replace")
    assert "007" in in_process("patients", "list", "--clinic", tmp_path)
