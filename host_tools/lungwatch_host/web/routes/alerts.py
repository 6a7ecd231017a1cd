"""The forms that add a note, and that acknowledge, snooze or close an alert."""

from fastapi import APIRouter, HTTPException, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic.alerts import alert_actions
from lungwatch_host.clinic.notifications.duty import Staff
from lungwatch_host.db import alerts, notes
from lungwatch_host.presentation import times
from lungwatch_host.web import facts
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.routes.messages import mark_shown_as_seen
from lungwatch_host.web.routes.parameters import AlertNumber

router = APIRouter(prefix="/patients/{patient_id}")


@router.post("/notes")
@needs_no_guard("a note replaces nothing")
def add_note(context: Clinician, patient_id: str) -> Response:
    note = notes.Note(None, context.now_s, context.user.name, "", context.text("note"))
    with context.writing() as db:
        notes.add_note(db, context.patient_or_404(db, patient_id).id, note)
    return context.redirect("The note is saved.")


@router.post("/alerts/{number}")
def act_on_alert(context: Clinician, patient_id: str, number: AlertNumber) -> Response:
    """It is one form, so that the note goes with whichever button is pressed."""
    author, note, now_s = context.user.name, context.text("note"), context.now_s
    with context.writing() as db:
        patient = context.patient_or_404(db, patient_id)
        alert = alerts.find_alert(db, number)
        if alert is None or alert.patient_id != patient.id:
            raise HTTPException(404, "There is no such alert")
        # A note alone dismisses nothing, and is welcome whatever has become of the alert.
        context.check_unchanged({} if context.text("do") == "note" else facts.of_alert(alert))
        match context.text("do"):
            case "note":
                alert_actions.add_note(db, alert, author, note, now_s)
                message = "The note is saved."
            case "acknowledge":
                alert_actions.acknowledge(db, alert, author, note, now_s)
                message = f"Alert {number} is acknowledged."
            case "snooze":
                until_s = now_s + 3600 * _parse_snooze_h(context.text("hours"))
                alert_actions.snooze(db, alert, until_s, author, note, now_s)
                message = f"Alert {number} is snoozed until {times.clock(until_s)}."
            case "close":
                outcome = context.text("outcome")
                alert_actions.close(db, alert, outcome, author, note, now_s)
                message = f"Alert {number} is closed: {outcome}."
            case "give":
                nurse = context.text("nurse")
                done = alert_actions.give(db, alert, nurse, author, note, now_s)
                message = f"Alert {number} is {done}."
                if nurse not in ("", author, *Staff.load(db, now_s).reachable):
                    message += f" No message can reach {nurse}, so tell them yourself."
            case _:
                raise InputError("choose what to do")
        if context.text("do") in ("acknowledge", "close"):
            mark_shown_as_seen(context, db, patient_id)
    return context.redirect(message)


def _parse_snooze_h(text: str) -> int:
    if text not in map(str, alert_actions.SNOOZES_H):
        raise InputError("choose what to do")
    return int(text)
