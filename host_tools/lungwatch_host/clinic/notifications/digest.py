"""The daily digest: counts of all that is not urgent. It is sent on a quiet day too."""

import sqlalchemy as sa

from lungwatch_host.clinic import worklist
from lungwatch_host.clinic.notifications.calls import link_to
from lungwatch_host.clinic.notifications.duty import Staff
from lungwatch_host.db import alerts, assignments, held_readings
from lungwatch_host.db.addresses import Message
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.presentation import times

_PATIENTS_BY_STATE = {
    "alert": "Patients with a new alert",
    "unseen": "Patients whose alert ended unseen",
    "acknowledged": "Patients with an alert in hand",
    "snoozed": "Patients with a snoozed alert",
    "not-measuring": "Patients who are not measuring",
    "poor": "Patients with poor recordings",
    "not-taken-in": "Patients with readings missing",
    "no-device": "Patients with no device",
    "offline": "Devices that are offline",
}


def digest_of(db: sa.Connection, staff: Staff, dashboard_url: str | None) -> Message:
    ranking = worklist.rank(db, staff.now_s)
    counts = {
        "Patients with an urgent alert": len(alerts.patients_with_urgent_alerts(db)),
        **{words: ranking.counts[state] for state, words in _PATIENTS_BY_STATE.items()},
        "Devices that report a fault": sum(
            map(_has_fault, assignments.current_by_device(db).values())
        ),
        "Held readings": held_readings.count_waiting(db)[0],
    }
    lines = [f"{words}: {count}" for words, count in counts.items() if count]
    lines = lines or ["No alert waits, nobody is silent, and no device is failing."]
    lines += [f"Patients on the worklist: {ranking.total}", *staff.warnings()]
    lines.append(link_to(dashboard_url, "/"))
    return Message(f"Lungwatch: the digest of {times.day(staff.now_s)}", "\n".join(lines))


def _has_fault(assignment: Assignment) -> bool:
    health = assignment.status.health if assignment.status else None
    return bool(health and (health.faults or health.under_voltage))
