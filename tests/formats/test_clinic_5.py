"""A backup with a database of version 5, and a training label. They must always open."""

import time
from pathlib import Path

from lungwatch_host.clinic.alerts.concern_wording import describe_reason
from lungwatch_host.clinic.alerts.triage import due_patients
from lungwatch_host.db import alerts, audit, notes, patients, readings, webhook_queue
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.ml.corpus.corrections import CORRECTED
from tests.processes import in_process

SAMPLES = Path(__file__).with_name("v5")


def test_backup(tmp_path):
    in_process("clinic", "restore", SAMPLES / "backup.zip", "--clinic", tmp_path)
    with Clinic(tmp_path) as clinic, clinic.database.reading() as db:
        (patient,) = patients.find_patients(db)
        (alert,), (note,) = (
            alerts.newest_alerts(db, patient.id, now_s=0),
            notes.newest_notes(db, patient.id),
        )
        assert (patient.reference, alert.state, note.text) == ("007", "snoozed", "Simulated")
        assert readings.newest_readings(db, patient.id)[0].correction == "both"
        assert [each.type for each in webhook_queue.newest_deliveries(db, 9)] == ["alert.raised"]
        assert (
            audit.entries_before(db, 99, 1, audit.Search(patient_ids=[patient.id]))[0].actor
            == "nurse"
        )
        (reason,) = alert.reasons
        # Its devices have yet to report.
        assert due_patients(db, time.time()) == []
    assert describe_reason(reason).startswith("rate 3")


def test_label():
    assert CORRECTED.read(SAMPLES / "1.correction.json").finding == "both"
