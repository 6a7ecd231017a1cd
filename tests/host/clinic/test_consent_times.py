"""Consent holds through a restore and a wrong clock."""

import json
import time
from dataclasses import replace

import pytest

from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import AUDIO, STATUS, Audio, Care
from lungwatch_host.clinic import consent
from lungwatch_host.clinic.consent import missed_withdrawals
from lungwatch_host.db import audio, consents
from lungwatch_host.folder.ledger import read_ledger, write_ledger
from lungwatch_host.worker.ingest import ingest
from lungwatch_host.worker.periodic_jobs import PeriodicJobs
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process
from tests.samples import moment, reading_message, status_message

pytestmark = ON_BOTH_ENGINES

FAR_S = 400 * 86400


class Patient:
    """Each step comes a minute after the last."""

    def __init__(self, clinic, assign):
        self.clinic, self.now_s, self.sequence = clinic, time.time() - 7200, 0
        self.assignment = assign(started_s=self.now_s)
        self.id, self.backup = self.assignment.patient_id, clinic.folder.parent / "backup"

    def do(self, steps, clock_error_s=0):
        for step in steps.split():
            self.now_s += 60
            if step == "sound":
                self.send_sound()
            elif step == "backup":
                self.command("clinic", "backup", self.backup)
            else:
                with self.clinic.database.writing() as db:
                    at_s = self.now_s + clock_error_s
                    consent.record_consent(db, self.id, step == "allow", "Simulated", at_s)
                    if step == "delete":
                        audio.delete_audio(db, self.id)
                write_ledger(self.clinic)

    def command(self, *arguments):
        return in_process(*arguments, "--clinic", self.clinic.folder)

    def send_sound(self):
        self.sequence += 1
        id_, taken = f"r{self.sequence}", moment(unix_time_s=self.now_s)
        reading = reading_message(self.assignment, id=id_, sequence=self.sequence, taken=taken)
        sound = AUDIO.encode(Audio(id_, self.assignment.id, b"simulated"))
        messages = [reading, Message(topics.topic("device", topics.AUDIO), sound)]
        ingest(self.clinic.database, messages, self.now_s)

    def report_consent(self, version):
        message = status_message(self.assignment)
        status = replace(STATUS.decode(message.payload), care=Care(True), care_version=version)
        ingest(self.clinic.database, [replace(message, payload=STATUS.encode(status))], self.now_s)

    def restore(self):
        self.command("clinic", "restore", self.backup, "--replace")

    def consent_and_sounds(self):
        with self.clinic.database.reading() as db:
            return consents.consent_of(db, self.id), audio.count_audio(db, self.id)


@pytest.fixture
def patient(clinic, assign):
    return Patient(clinic, assign)


@pytest.mark.parametrize(
    ("steps", "after"),
    [
        ("allow sound backup delete allow", (False, 0)),
        ("allow sound backup delete allow sound withdraw", (False, 0)),
        ("allow sound backup withdraw allow sound", (False, 1)),
        ("allow sound delete allow sound backup", (True, 1)),
        ("allow sound delete allow sound backup withdraw allow", (False, 1)),
        ("backup allow withdraw allow", (False, 0)),
    ],
)
def test_a_restore_undoes_no_withdrawal_or_deletion_and_adds_none(patient, steps, after):
    patient.do(steps)
    patient.restore()
    assert patient.consent_and_sounds() == after


def test_a_ledger_that_names_no_earlier_deletion_opens(patient):
    withdrawn = {patient.id: {"recorded_s": 5.0, "has_sound": False}}
    ledger = {"kind": "ledger", "format": 1, "erased": {}, "revoked": {}, "revoked_devices": []}
    (patient.clinic.folder / "ledger.json").write_text(
        json.dumps(ledger | {"withdrawn": withdrawn})
    )
    assert read_ledger(patient.clinic.folder).withdrawn[patient.id].recorded_s == 5


@pytest.mark.parametrize("is_still_behind", [False, True])
def test_a_withdrawal_by_a_slow_clock_reaches_the_device_once(patient, is_still_behind):
    patient.do("allow")
    patient.report_consent(version := int(patient.now_s) + 30)
    patient.do("withdraw allow", clock_error_s=-3600)
    now_s = patient.now_s - 3600 * is_still_behind
    with patient.clinic.database.reading() as db:
        assert list(missed_withdrawals(db, ["device"], now_s)) == ["device"]
    patient.report_consent(version + 1)
    with patient.clinic.database.reading() as db:
        assert not missed_withdrawals(db, ["device"], now_s)


@pytest.mark.parametrize(("step", "sounds"), [("withdraw", 1), ("delete", 0)])
def test_a_withdrawal_by_a_slow_clock_outlasts_a_restore(patient, step, sounds):
    patient.do("allow sound backup")
    patient.do(f"{step} allow", clock_error_s=-3600)
    patient.restore()
    assert patient.consent_and_sounds() == (False, sounds)


def test_consent_renewed_by_a_fast_clock_is_mended_in_the_ledger_too(patient):
    patient.do("withdraw allow", clock_error_s=FAR_S)
    PeriodicJobs(patient.clinic).run_due_jobs(is_connected=False)
    patient.now_s = time.time()
    patient.do("sound backup")
    assert patient.consent_and_sounds() == (True, 1)
    assert read_ledger(patient.clinic.folder).withdrawn[patient.id].recorded_s <= time.time()
    patient.restore()
    assert patient.consent_and_sounds() == (True, 1)


def test_consent_that_a_backup_dates_in_the_future_outranks_no_withdrawal(patient):
    patient.do("allow", clock_error_s=FAR_S)
    patient.do("sound backup")
    PeriodicJobs(patient.clinic).run_due_jobs(is_connected=False)
    patient.command("audio", "withdraw", "--device", "device", "--note", "A call", "--delete")
    patient.restore()
    assert patient.consent_and_sounds() == (False, 0)
