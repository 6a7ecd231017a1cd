"""Alerts as version 5 stored them, for simulated patients. They must always open."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from lungwatch_host.clinic import worklist
from lungwatch_host.clinic.alerts.concern_wording import describe_reason
from lungwatch_host.clinic.alerts.triage import raise_due_alerts
from lungwatch_host.db import alerts, patients
from lungwatch_host.db.database import Database

BEGAN_S = 1_790_000_000


@pytest.fixture
def db(tmp_path):
    with closing(sqlite3.connect(tmp_path / "clinic.db")) as stored:
        stored.executescript(Path(__file__).with_name("v5").joinpath("alerts.sql").read_text())
    with closing(Database(tmp_path / "clinic.db")) as database, database.writing() as db:
        yield db


def test_their_words_and_states_are_kept(db):
    found = alerts.alerts_before(db, 99, 99, BEGAN_S)[::-1]
    assert [(each.state, each.level, each.reasons[0].key) for each in found] == [
        ("acknowledged", "review", ("change", "back")),
        ("snoozed", "review", ("change", "back")),
        ("closed", "urgent", ("fast", "back")),
        ("new", "review", ("change", "back")),
        ("ended", "urgent", ("slow", "back")),
    ]
    assert describe_reason(found[2].reasons[0]) == (
        "rate 38: at or over the limit of 25 for an adult (no date of birth is recorded) (back)"
    )


def test_what_was_missed_surfaces_and_what_was_dealt_with_does_not(db):
    now_s = BEGAN_S + 6 * 3600
    raise_due_alerts(db, now_s)
    ids = [each.id for each in patients.find_patients(db)]
    states = worklist.states_of(db, ids, now_s)
    assert [states[each][0] for each in ids] == [
        "acknowledged",
        "alert",  # it was snoozed at a score of 2, and then reached 100
        "over-limit",  # its alert was closed
        "alert",  # its card was restored from a copy
        "unseen",
    ]
    peaks = [alerts.find_open_alert(db, ids[n]).reasons[0].peak.value for n in (0, 1, 3)]
    assert peaks == [4, 100, 60]
