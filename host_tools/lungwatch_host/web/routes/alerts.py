"""Acknowledging, noting, snoozing and closing."""

from fastapi import APIRouter, HTTPException, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic import triage
from lungwatch_host.db import alerts
from lungwatch_host.presentation import times
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.routes.parameters import Serial
from lungwatch_host.web.states import OUTCOMES, SNOOZES_H

routes = APIRouter(prefix="/patients/{patient_id}")


@routes.post("/notes")
def add_note(visit: Clinician, patient_id: str) -> Response:
    with visit.changing("added a note", patient_id) as db:
        visit.note(db, patient_id, "")
    return visit.done("The note is saved.")


@routes.post("/alerts/{number}")
def work_on(visit: Clinician, patient_id: str, number: Serial) -> Response:
    """One form, so that the note goes with whichever button is pressed."""
    step, now_s = visit.text("do"), visit.now_s
    with visit.site.clinic.database.writing() as db:
        patient, alert = visit.patient(db, patient_id), alerts.find_alert(db, number)
        if alert is None or alert.patient_id != patient.id:
            raise HTTPException(404, "There is no such alert")
        if step != "note":
            _check_is_as_seen(alert, step, visit.text("concerns"))
        if step == "note":
            deed = ""
        elif step == "acknowledge":
            triage.acknowledge(db, number, now_s)
            deed = "acknowledged"
        elif step == "snooze" and visit.text("hours") in map(str, SNOOZES_H):
            until_s = now_s + 3600 * int(visit.text("hours"))
            triage.acknowledge(db, number, now_s, until_s)
            deed = f"snoozed until {times.clock(until_s)}"
        elif step == "close" and (outcome := visit.text("outcome")) in OUTCOMES:
            if outcome == "other" and not visit.text("note").strip():
                raise InputError("say in the note what the outcome was")
            triage.close_alert(db, number, now_s, outcome)
            deed = f"closed: {outcome}"
        else:
            raise InputError("choose an outcome" if step == "close" else "choose what to do")
        visit.note(db, patient_id, deed, number)
        visit.record(db, f"alert {number}: {deed.partition(': ')[0] or 'added a note'}", patient_id)
    return visit.done(f"Alert {number} is {deed}." if deed else "The note is saved.")


def _check_is_as_seen(alert: alerts.Alert, step: str, concerns: str) -> None:
    if alert.ended_s is not None and step != "acknowledge":
        raise InputError(f"alert {alert.number} has already ended")
    if concerns != alert.digest:
        raise InputError(f"alert {alert.number} has changed since you opened it; read it again")
