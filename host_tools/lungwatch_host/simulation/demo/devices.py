"""A real device process, driven as a patient and a clinic would drive it."""

import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError, naming
from lungwatch_host.clinic import baseline_versions
from lungwatch_host.db import assignments, readings
from lungwatch_host.fleet.device_file import Equipment, inbox_folder_name
from lungwatch_host.fleet.provisioning import provisioning_file
from lungwatch_host.folder.clinic import Clinic

_STOPPING_S = 10


class DemoDevice:
    def __init__(self, clinic: Clinic, folder: Path, device_id: str) -> None:
        self._database, self._config = clinic.database, folder / f"{device_id}.toml"
        with self._database.writing() as db:
            self.assignment = assignments.assignment_of(db, device_id)
            # It runs on the host's own clock.
            text = provisioning_file(clinic, db, device_id, Equipment(), trust_clock=True)
        self._config.write_text(text)
        self._inbox = folder / inbox_folder_name(device_id)
        self._inbox.mkdir()
        self._played = 0

    def __enter__(self) -> Self:
        # This interpreter, since PATH may not lead to it; -P keeps the current folder off its path.
        command = [sys.executable, "-P", "-m", "lungwatch_device", "run", "--supervised"]
        self._process = subprocess.Popen(
            [*command, "--config", self._config], stdin=subprocess.PIPE, start_new_session=True
        )
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.communicate(timeout=_STOPPING_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def play(self, files: Sequence[Path]) -> None:
        for file in files:
            self._played += 1
            draft = self._inbox / ".copying"
            with naming(file):
                shutil.copyfile(file, draft)
            # The device goes by content, so the suffix need not be the file's own.
            draft.rename(self._inbox / f"{self._played:09}.wav")

    def send(self, baseline: BaselineContent) -> None:
        with self._database.writing() as db:
            baseline_versions.add_baseline(db, self.assignment.device_id, baseline, time.time())

    def check_is_running(self) -> None:
        if (status := self._process.poll()) is not None:
            raise InputError(f"the demo's device stopped with status {status}")

    def steps_left(self) -> int:
        """Readings that the host has not stored, and a baseline that the device does not run."""
        self.check_is_running()
        with self._database.reading() as db:
            unstored = self._played - readings.count_readings(db, self.assignment.patient_id)
            lacks_baseline = assignments.assignment_of(db, self.assignment.device_id).is_behind
        return unstored + 1 if lacks_baseline else unstored

    def stored(self) -> list[readings.StoredReading]:
        with self._database.reading() as db:
            return readings.newest_readings(db, self.assignment.patient_id)[::-1]
