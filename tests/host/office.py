"""A clinic made and worked by its commands, with no broker."""

import re
import time
from contextlib import contextmanager

import pytest

from lungwatch import InputError
from lungwatch_host.db import patients
from lungwatch_host.folder.clinic import Clinic
from tests.processes import in_process

NAME, KEPT_NAME = "Simulated Zqerased", "Simulated Zqkept"


def key_in(output):
    (key,) = re.findall(r"AGE-SECRET-KEY-1\w+", output)
    return key


def files_holding(trace, folder):
    found = (each for each in folder.rglob("*") if each.is_file())
    return [each for each in found if trace.lower().encode() in each.read_bytes().lower()]


class Office:
    def __init__(self, place, database_url=None, name="clinic"):
        self.place, self.folder, self.database_url = place, place / name, database_url
        if name == "clinic":
            database = ["--database", database_url] if database_url else []
            self.key = key_in(self.command("clinic", "init", "--plain", *database))

    def elsewhere(self, name="new"):
        """A folder that does not exist yet."""
        return Office(self.place, None, name)

    def command(self, *arguments, answer=None):
        return in_process(*arguments, "--clinic", self.folder, answer=answer)

    def refusal(self, *arguments, answer=None):
        with pytest.raises(InputError) as caught:
            self.command(*arguments, answer=answer)
        return str(caught.value)

    @contextmanager
    def writing(self):
        with Clinic(self.folder) as clinic, clinic.database.writing() as db:
            yield db

    def enrol(self, name=NAME):
        with self.writing() as db:
            return patients.add_patient(db, name, None, time.time())

    def names(self):
        with self.writing() as db:
            return [each.name for each in patients.find_patients(db)]

    def back_up(self, name="backup.zip", *options):
        self.command("clinic", "backup", self.place / name, *options)
        return self.place / name

    def erase(self, patient_id):
        return self.command("patients", "erase", patient_id, "--yes")

    def lose_database(self):
        for each in self.folder.glob("clinic.db*"):
            each.unlink()
