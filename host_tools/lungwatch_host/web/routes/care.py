"""A patient's details, limits, consent and device, and pausing or discharging them."""

from datetime import date, datetime, time, timedelta

from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_host.clinic import consent
from lungwatch_host.clinic.concern_wording import describe_limits
from lungwatch_host.clinic.limits import change_limits
from lungwatch_host.clinic.triage import review_patient
from lungwatch_host.db import audio, consents, devices, patients
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.presentation import times
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.request_context import RequestContext
from lungwatch_host.web.routes.patient import glance_of

routes = APIRouter(prefix="/patients/{patient_id}")

_LONGEST_PAUSE = timedelta(days=90)


def details_in(visit: RequestContext) -> patients.Details:
    born = _date_in(visit, "born", "the date of birth") if visit.text("born") else None
    return patients.Details(visit.text("name"), born, visit.text("reference"), visit.text("phone"))


@routes.get("/care")
def show(visit: Clinician, patient_id: str) -> Response:
    with visit.reading() as db:
        facts = {
            "glance": glance_of(visit, db, patient_id),
            "consents": consents.consent_history(db, patient_id)[::-1],
            "sounds": audio.count_audio(db, patient_id),
            "free": devices.free_ids(db),
        }
    visit.saw("their details", patient_id)
    return visit.page("care.html", section="care", live=patient_id, **facts)


@routes.post("/details")
def edit(visit: Clinician, patient_id: str) -> Response:
    with visit.changing("changed their details", patient_id) as db:
        if (now := visit.patient(db, patient_id)).digest != visit.text("seen"):
            held = ", ".join(
                str(each or "none") for each in (now.name, now.born, now.reference, now.phone)
            )
            raise InputError(
                f"someone has changed these since, to: {held}. Save again to replace them"
            )
        patients.set_details(db, patient_id, details_in(visit), visit.now_s)
        review_patient(db, patient_id, visit.now_s)
    return visit.done("The details are saved.")


@routes.post("/limits")
def set_limits(visit: Clinician, patient_id: str) -> Response:
    own = OwnLimits(
        _whole_number_in(visit, "slow_per_min", "the slow limit"),
        _whole_number_in(visit, "fast_per_min", "the fast limit"),
        _whole_number_in(visit, "wheeze_percent", "the limit of wheeze"),
    )
    with visit.changing("set their limits", patient_id) as db:
        held = describe_limits(visit.patient(db, patient_id).limits_at(visit.now_s))
        if held != visit.text("seen"):
            raise InputError(
                f"the limits have changed since, to {held}. Save again to replace them"
            )
        words = change_limits(db, patient_id, own, visit.held.user.name, visit.now_s)
    return visit.done(f"The limits are now {words}.")


@routes.post("/consent")
def record_consent(visit: Clinician, patient_id: str) -> Response:
    steps = {"give": "given", "withdraw": "withdrawn", "delete": "withdrawn, and the sound deleted"}
    if (step := visit.text("do")) not in steps:
        raise InputError("choose whether consent is given or withdrawn")
    with visit.changing(f"recorded consent to audio as {steps[step]}", patient_id) as db:
        consent.record_consent(db, patient_id, step == "give", visit.text("note"), visit.now_s)
        if step == "delete":
            audio.delete_audio(db, patient_id)
    write_ledger(visit.site.clinic)
    return visit.done(f"Consent to audio is {steps[step]}.")


@routes.post("/device")
def assign(visit: Clinician, patient_id: str) -> Response:
    with visit.changing("assigned a device", patient_id) as db:
        if (device_id := visit.text("device")) not in devices.free_ids(db):
            raise InputError("choose a device that is free")
        devices.assign(db, device_id, patient_id, visit.now_s)
    return visit.done(f"{device_id} is assigned. Hand it over once it shows as confirmed.")


@routes.post("/release")
def release(visit: Clinician, patient_id: str) -> Response:
    with visit.changing("took their device back", patient_id) as db:
        if (assignment := glance_of(visit, db, patient_id).assignment) is None:
            raise InputError("this patient has no device")
        devices.release(db, assignment.device_id, visit.now_s)
        review_patient(db, patient_id, visit.now_s)
        visit.note(db, patient_id, f"took back {assignment.device_id}")
    return visit.done(f"{assignment.device_id} is free, and stops measuring once it has heard.")


@routes.post("/pause")
def pause(visit: Clinician, patient_id: str) -> Response:
    """It always ends, so that nobody is forgotten."""
    until, today = _date_in(visit, "until", "the end of the pause"), times.local(visit.now_s).date()
    if not today < until <= today + _LONGEST_PAUSE:
        raise InputError(f"a pause ends between tomorrow and {today + _LONGEST_PAUSE}")
    with visit.changing("paused them", patient_id) as db:
        if visit.patient(db, patient_id).discharged_s:
            raise InputError("this patient is discharged")
        patients.set_watching(db, patient_id, datetime.combine(until, time()).timestamp())
        review_patient(db, patient_id, visit.now_s)
        visit.note(db, patient_id, f"paused until {until}")
    return visit.done(f"Paused until {until}. Any reading that comes can still raise an alert.")


@routes.post("/resume")
def resume(visit: Clinician, patient_id: str) -> Response:
    with visit.changing("took them back onto the worklist", patient_id) as db:
        # Silence counts from the end of a pause.
        patients.set_watching(db, patient_id, paused_until_s=visit.now_s)
        visit.note(db, patient_id, "took them back onto the worklist")
    return visit.done("The patient is on the worklist again.")


@routes.post("/discharge")
def discharge(visit: Clinician, patient_id: str) -> Response:
    with visit.changing("discharged them", patient_id) as db:
        glance = glance_of(visit, db, patient_id)
        if glance.alert:
            raise InputError(f"deal with alert {glance.alert.number} first")
        if glance.assignment:
            devices.release(db, glance.assignment.device_id, visit.now_s)
        patients.set_watching(db, patient_id, discharged_s=visit.now_s)
        visit.note(db, patient_id, "discharged them")
    return visit.done("The patient is discharged. Their readings are kept.")


def _whole_number_in(visit: RequestContext, name: str, what: str) -> int | None:
    text = visit.text(name).strip()
    if not text:
        return None
    if not (text.isascii() and text.isdigit() and len(text) <= 3):
        raise InputError(f"write {what} as a whole number, or leave it empty for that of their age")
    return int(text)


def _date_in(visit: RequestContext, name: str, what: str) -> date:
    try:
        return date.fromisoformat(visit.text(name).strip())
    except ValueError:
        raise InputError(f"write {what} as in 1960-03-25") from None
