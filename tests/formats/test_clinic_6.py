"""A clinic's database as version 6 stored it, for a simulated patient. It must always open."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from lungwatch.analysis.report import Change
from lungwatch.protocol.messages import READING
from lungwatch.triage.limits import Limits
from lungwatch_host.clinic import worklist
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.db import alerts, patients, readings
from lungwatch_host.db.database import Database
from tests.samples import REPORT, reading

SNOOZED_S = 1_790_129_600


def test_a_snoozed_alert_and_what_the_nurse_saw(tmp_path):
    with closing(sqlite3.connect(tmp_path / "clinic.db")) as stored:
        stored.executescript(Path(__file__).with_name("v6").joinpath("clinic.sql").read_text())
    with closing(Database(tmp_path / "clinic.db")) as database, database.writing() as db:
        (patient,) = patients.find_patients(db)
        triage.review_patient(db, patient.id, SNOOZED_S + 60)
        (alert,) = alerts.newest_alerts(db, patient.id, now_s=SNOOZED_S + 60)
        (remembered,) = triage.load_triages(db, [patient.id])
    assert (patient.limits_at(SNOOZED_S), alert.state) == (Limits(9, 30, 15, 40, 110), "snoozed")
    assert (alert.reasons[0].peak.value, alert.reasons[0].latest.value) == (44, 35)
    assert remembered.state.find_notified(("fast", None)).seen.value == 44


def test_what_was_stored_can_be_searched_and_has_its_trend(tmp_path):
    scored = READING.encode(reading(report=replace(REPORT, change=Change(4.2, 9.0, True))))
    with closing(sqlite3.connect(tmp_path / "clinic.db")) as stored, stored:
        stored.executescript(Path(__file__).with_name("v6").joinpath("clinic.sql").read_text())
        name = "Simulated O\u2019Brien-Ål"
        stored.execute("UPDATE patients SET name = ?, searchable = lower(?)", (name, name))
        stored.execute("UPDATE readings SET message = ?", (scored,))
    with closing(Database(tmp_path / "clinic.db")) as database, database.reading() as db:
        (patient_id,) = worklist.rank(db, SNOOZED_S, "O'Brien Al, Simulated").masks
        worst = readings.worst_scores(db, [patient_id], 0, 2 * SNOOZED_S, 3600)[patient_id]
    assert {each.score for each in worst} == {4.2}
