"""Real device processes, driven as a patient and a clinic would drive them."""

import json
import math
import shutil
import subprocess
import sys
import time
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import tomli_w

from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError, naming
from lungwatch_host.clinic import baseline_versions
from lungwatch_host.clinic.plans import page_access
from lungwatch_host.db import assignments, readings
from lungwatch_host.fleet.device_file import Equipment, inbox_folder_name, state_folder_name
from lungwatch_host.fleet.provisioning import provisioning_file
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.simulation.demo import recordings
from lungwatch_host.simulation.demo.scenarios import Scenario
from lungwatch_host.simulation.files import write_sound
from lungwatch_host.synthetic_chest import simulate

_STOPPING_S = 10
_RELIEF_S = 180  # short, so that a visitor can try the reliever test again
_FIRST_SEED = 100  # beyond those of the history


class _DeviceProcess:
    def __init__(self, clinic: Clinic, folder: Path, device_id: str, equipment: Equipment) -> None:
        self._database, self._config_path = clinic.database, folder / f"{device_id}.toml"
        with self._database.writing() as db:
            self.assignment = assignments.assignment_of(db, device_id)
            # It runs on the host's own clock.
            text = provisioning_file(clinic, db, device_id, equipment, trust_clock=True)
        # A visitor can turn any patient's page on, and a device would serve it to the network.
        self._config = tomllib.loads(text) | {"page": {"listen": "127.0.0.1", "port": 0}}

    def __enter__(self) -> Self:
        self._config_path.write_text(tomli_w.dumps(self._config))
        # This interpreter, since PATH may not lead to it; -P keeps the current folder off its path.
        command = [sys.executable, "-P", "-m", "lungwatch_device", "run", "--supervised"]
        self._process = subprocess.Popen(
            [*command, "--config", self._config_path],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,  # its prompts, which the page shows
            start_new_session=True,
        )
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.communicate(timeout=_STOPPING_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def check_is_running(self) -> None:
        if (status := self._process.poll()) is not None:
            raise InputError(f"the demo's device stopped with status {status}")


class ReplayDevice(_DeviceProcess):
    """It measures the files that it is given."""

    def __init__(self, clinic: Clinic, folder: Path, device_id: str) -> None:
        super().__init__(clinic, folder, device_id, Equipment())
        self._inbox = folder / inbox_folder_name(device_id)
        self._inbox.mkdir()
        self._played = 0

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


class LiveDevice(_DeviceProcess):
    """It listens to a simulated chest whenever its page asks it to."""

    def __init__(self, clinic: Clinic, folder: Path, number: int, scenario: Scenario) -> None:
        device_id, sites = f"demo-{number}", (scenario.site,) if scenario.site else ()
        equipment = Equipment(sites, microphone="simulated", has_terminal=True)
        super().__init__(clinic, folder, device_id, equipment)
        self._number, self._scenario, self._sound = number, scenario, folder / "chest.wav"
        self._config["source"]["sound"] = {"kind": "file", "path": self._sound.name}
        self._config["measuring"]["seconds"] = recordings.DURATION_S
        own_files = folder / state_folder_name(device_id) / "patient" / self.assignment.id
        self._reliever_test = own_files / "reliever-test.json"
        self._relieved_until_s = -math.inf
        self._written: tuple[int, bool] | None = None
        self.update_chest()

    def page_link(self) -> str | None:
        """None until the page is open."""
        with self._database.reading() as db:
            assignment = assignments.assignment_of(db, self.assignment.device_id)
            page = assignment.status.page if assignment.status else None
            return page_access.link_of(db, assignment) if page and page.is_open else None

    def update_chest(self) -> None:
        """Call it each second. Every recording gets new breaths, and the reliever eases them."""
        if self._has_taken_reliever():
            self._relieved_until_s = time.monotonic() + _RELIEF_S
        is_relieved = time.monotonic() < self._relieved_until_s
        with self._database.reading() as db:
            seed = _FIRST_SEED + readings.count_readings(db, self.assignment.patient_id)
        if (seed, is_relieved) == self._written:
            return
        number, scenario = self._number, self._scenario
        if is_relieved:
            chest = recordings.relieved_chest_of(number, scenario, seed)
        else:
            chest = recordings.chest_of(number, scenario, scenario.severity(0), seed)
        # A recording that is under way keeps the file that it opened.
        draft = self._sound.with_stem("draft")
        write_sound(draft, simulate(chest, recordings.DURATION_S, seed)).rename(self._sound)
        self._written = seed, is_relieved

    def _has_taken_reliever(self) -> bool:
        """The clinic hears of a test only when it is over, so this reads the device's own note."""
        with suppress(FileNotFoundError):
            return json.loads(self._reliever_test.read_bytes())["taken"] is not None
        return False
