"""What a clinician does about an alert: acknowledge, snooze, close, give to a nurse, add a note.

Each action goes into the patient's notes, with its `author` and their `note`.
"""

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.db import alerts, audit, notes, users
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


def give(db: sa.Connection, alert: Alert, nurse: str, author: str, note: str, now_s: float) -> str:
    """To nobody, if `nurse` is empty. It acknowledges nothing. Returns what was done, in words."""
    if not alert.needs_attention:
        raise InputError(f"alert {alert.number} needs nobody any more")
    name = users.enabled_user_of(db, nurse).name if nurse else None
    given_s = now_s if name not in (None, author) else None
    alerts.update_alert(db, alert.number, nurse=name, given_s=given_s)
    action = f"given to {name or 'nobody'}"
    audit.record_action(db, f"alert {alert.number}: {action}", alert.patient_id)
    _record(db, alert, action, author, note, now_s)
    return action


def _check_open(alert: Alert) -> None:
    if alert.ended_s is not None:
        raise InputError(f"alert {alert.number} has already ended")


def _record(
    db: sa.Connection, alert: Alert, action: str, author: str, note: str, now_s: float
) -> None:
    notes.add_note(db, alert.patient_id, notes.Note(alert.number, now_s, author, action, note))
