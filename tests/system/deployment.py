"""A clinic, a device and a Mosquitto, set up and run with the commands that users type."""

import getpass
import re
import shutil
import sqlite3
import subprocess
import time
from contextlib import chdir, closing

from lungwatch_host.clinic import logins
from lungwatch_host.db import assignments, readings
from lungwatch_host.folder.clinic import Clinic
from tests.processes import DEVICE, LUNGWATCH, Service, free_port, in_process, run, wait_until


class Site:
    def __init__(self, folder, mosquitto):
        self.folder, self.port, self.played = folder, free_port(), []
        self.configure_broker(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")
        self.command("clinic", "init", "--plain", "--broker-port", str(self.port))
        self.broker = Service(folder / "broker.log", mosquitto, "-c", "mosquitto.conf", cwd=folder)
        self.host = Service(folder / "host.log", LUNGWATCH, "serve", "--port", "0", cwd=folder)
        self.device = Service(
            folder / "device.log", DEVICE, "run", cwd=folder, stdin=subprocess.PIPE
        )

    def configure_broker(self, text):
        (self.folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")

    def command(self, *arguments):
        with chdir(self.folder):
            return in_process(*arguments)

    def add_device(self, *options):
        self.command("devices", "add", "pi", "--patient", "Simulated 01", *options)
        (self.folder / "inbox-pi").mkdir()

    def edit_device(self, old, new):
        path = self.folder / "device.toml"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def login_link(self):
        address = wait_until(lambda: re.search(r"Dashboard: (\S+)\n", self.host.output))[1]
        with Clinic(self.folder / "clinic") as clinic, clinic.database.writing() as db:
            return f"{address}login/{logins.start_session(db, 'link', 'admin', time.time())}"

    def press_enter(self):
        self.device.process.stdin.write(b"\n")
        self.device.process.stdin.flush()

    def doctor(self):
        """The exit status, and each part's line."""
        result = run(DEVICE, "doctor", cwd=self.folder)
        assert not result.stderr
        return result.returncode, {line.split()[1]: line for line in result.stdout.splitlines()}

    def health(self):
        status = self.assignment().status
        return status and status.health

    def play(self, *files):
        for file in files:
            self.played.append(file)
            draft = shutil.copy(file, self.folder / "draft")
            draft.rename(self.folder / f"inbox-pi/{len(self.played):03}.wav")

    def assignment(self):
        with Clinic(self.folder / "clinic") as clinic, clinic.database.reading() as db:
            return assignments.assignment_of(db, "pi")

    def stored(self):
        patient_id = self.assignment().patient_id
        with Clinic(self.folder / "clinic") as clinic, clinic.database.reading() as db:
            return [row.reading for row in readings.newest_readings(db, patient_id)][::-1]

    def outbox(self):
        """Whether each reading is confirmed, by id, oldest first."""
        if not (path := self.folder / "state-pi/outbox.db").exists():
            return {}
        with closing(sqlite3.connect(path)) as db:
            return dict(db.execute("SELECT id, confirmed FROM readings ORDER BY sequence"))

    def has_measured_all(self):
        return len(self.outbox()) >= len(self.played)

    def has_delivered_all(self):
        return self.has_measured_all() and all(self.outbox().values())
