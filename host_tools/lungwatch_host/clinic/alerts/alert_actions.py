"""What a clinician does about an alert: acknowledging, snoozing, closing and adding a note.

Each action goes into the patient's notes, with its `author` and their `note`.
"""

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.db import notes
from lungwatch_host.db.alerts import Alert
from lungwatch_host.presentation import times

FLARE = "real flare"
OUTCOMES = (
    FLARE,
    "advice given",
    "treatment changed",
    "seen or sent to hospital",
    "no clinical change",
    "recording or device problem",
    "other",
)
SNOOZES_H = {4: "4 hours", 24: "a day", 72: "3 days"}


def add_note(db: sa.Connection, alert: Alert, author: str, note: str, now_s: float) -> None:
    _record(db, alert, "", author, note, now_s)


def acknowledge(db: sa.Connection, alert: Alert, author: str, note: str, now_s: float) -> None:
    """Acknowledging an alert that has ended removes it from the worklist."""
    if alert.state == "closed":
        raise InputError(f"alert {alert.number} is closed")
    triage.acknowledge_alert(db, alert.number, now_s)
    _record(db, alert, "acknowledged", author, note, now_s)


def snooze(
    db: sa.Connection, alert: Alert, until_s: float, author: str, note: str, now_s: float
) -> None:
    _check_open(alert)
    triage.acknowledge_alert(db, alert.number, now_s, until_s)
    _record(db, alert, f"snoozed until {times.clock(until_s)}", author, note, now_s)


def close(
    db: sa.Connection, alert: Alert, outcome: str, author: str, note: str, now_s: float
) -> None:
    _check_open(alert)
    if outcome not in OUTCOMES:
        raise InputError("choose an outcome")
    if outcome == "other" and not note.strip():
        raise InputError("say in the note what the outcome was")
    triage.close_alert(db, alert.number, now_s, outcome)
    _record(db, alert, f"closed: {outcome}", author, note, now_s)


def _check_open(alert: Alert) -> None:
    if alert.ended_s is not None:
        raise InputError(f"alert {alert.number} has already ended")


def _record(
    db: sa.Connection, alert: Alert, action: str, author: str, note: str, now_s: float
) -> None:
    notes.add_note(db, alert.patient_id, notes.Note(alert.number, now_s, author, action, note))
