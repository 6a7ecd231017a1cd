"""A clinic's database as version 3 stored it, for a simulated patient. It must always open."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from lungwatch.baseline.placement import Placement
from lungwatch_host.clinic.triage import review_patient
from lungwatch_host.db import alerts, assignments, audio, baselines, readings
from lungwatch_host.folder.clinic import Clinic

SAMPLES = Path(__file__).parent


def test_clinic(tmp_path):
    shutil.copy(SAMPLES / "v1/clinic.toml", tmp_path)
    shutil.copy(SAMPLES / "v1/root.json", tmp_path)
    with closing(sqlite3.connect(tmp_path / "clinic.db")) as db:
        db.executescript((SAMPLES / "v3/clinic.sql").read_text())
    with Clinic(tmp_path) as clinic, clinic.database.writing() as db:
        assignment = assignments.assignment_of(db, "pi")
        patient_id = assignment.patient_id
        silent, *others = readings.newest_readings(db, patient_id)
        assert [each.reading.report.finding for each in others] == [*["continuous"] * 2, "normal"]
        assert (assignment.born.year, assignment.audio_consent) == (1960, True)
        assert audio.audio_of(db, patient_id, silent.reading.id).startswith(b"fLaC")
        (version,) = baselines.versions_of(db, assignment)
        assert version.placement == Placement("back", "simulated")

        # The rule goes on from the stored readings, and the alert stays the same one.
        review_patient(db, patient_id, silent.taken.latest_s + 60)
        (alert,) = alerts.newest_alerts(db, patient_id)
        assert (alert.state, alert.reasons[0].key) == ("new", ("change", "back"))
