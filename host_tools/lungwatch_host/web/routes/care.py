"""A patient's details, consent and device, and pausing or discharging them."""

from fastapi import APIRouter, Response
from sqlalchemy import Connection

from lungwatch.errors import InputError
from lungwatch_host.clinic import care, consent
from lungwatch_host.db import assignments, audio, care_plans, consents, devices
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.web import facts
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.form_guard import Facts
from lungwatch_host.web.request_context import RequestContext
from lungwatch_host.web.routes.parameters import parse_date, parse_details

router = APIRouter(prefix="/patients/{patient_id}")


@router.get("/care")
def show_care(context: Clinician, patient_id: str) -> Response:
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        history = consents.consent_history(db, patient_id)
        sound_count = audio.count_audio(db, patient_id)
        free_devices = devices.free_ids(db)
    context.audit_view("their details", patient_id)
    return context.render(
        "care.html",
        section="care",
        watching=patient_id,
        summary=summary,
        consents=history[::-1],
        sound_count=sound_count,
        free_devices=free_devices,
    )


@router.post("/details")
def save_details(context: Clinician, patient_id: str) -> Response:
    with context.writing() as db:
        context.check_unchanged(facts.of_details(context.patient_or_404(db, patient_id)))
        care.change_details(db, patient_id, parse_details(context), context.now_s)
    return context.redirect("The details are saved.")


@router.post("/consent")
def record_consent(context: Clinician, patient_id: str) -> Response:
    choice = context.text("do")
    with context.writing() as db:
        context.patient_or_404(db, patient_id)
        context.check_unchanged(facts.of_consent(consents.consent_history(db, patient_id)))
        if choice not in ("give", "withdraw", "delete"):
            raise InputError("choose what they decided")
        is_given, note = choice == "give", context.text("note")
        decision = consent.record_consent(db, patient_id, is_given, note, context.now_s)
        if choice == "delete":
            audio.delete_audio(db, patient_id)
    write_ledger(context.clinic)
    deleted = ", and the sound deleted" if choice == "delete" else ""
    return context.redirect(f"Consent to audio is {decision}{deleted}.")


@router.post("/device")
def assign_device(context: Clinician, patient_id: str) -> Response:
    device_id = context.text("device")
    with context.writing() as db:
        context.check_unchanged(_monitoring_and_device(context, db, patient_id))
        assignment = care.assign_free_device(db, patient_id, device_id, context.now_s)
        has_plan = bool(care_plans.newest_plans(db, 1, patient_id=patient_id))
    page = (
        " Their care plan follows, but their page is off until you turn it on." if has_plan else ""
    )
    back = ", and gets this patient's baseline back" if assignment.wanted_version else ""
    return context.redirect(
        f"{device_id} is assigned{back}. Hand it over once it shows as confirmed.{page}"
    )


@router.post("/release")
def take_back_device(context: Clinician, patient_id: str) -> Response:
    note = context.text("note")
    with context.writing() as db:
        context.patient_or_404(db, patient_id)
        context.check_unchanged(facts.of_device(assignments.current_of_patient(db, patient_id)))
        device_id = care.take_back_device(db, patient_id, context.user.name, note, context.now_s)
    return context.redirect(f"{device_id} is free, and stops measuring once it has heard.")


@router.post("/pause")
def pause(context: Clinician, patient_id: str) -> Response:
    until = parse_date(context, "until", "the end of the pause")
    with context.writing() as db:
        context.check_unchanged(_monitoring(context, db, patient_id))
        care.pause(db, patient_id, until, context.user.name, context.text("note"), context.now_s)
    return context.redirect(
        f"Paused until {until}. Any reading that comes can still raise an alert."
    )


@router.post("/resume")
def resume(context: Clinician, patient_id: str) -> Response:
    with context.writing() as db:
        context.check_unchanged(_monitoring(context, db, patient_id))
        care.resume(db, patient_id, context.user.name, context.text("note"), context.now_s)
    return context.redirect("The patient is on the worklist again.")


@router.post("/discharge")
def discharge(context: Clinician, patient_id: str) -> Response:
    with context.writing() as db:
        context.check_unchanged(_monitoring_and_device(context, db, patient_id))
        care.discharge(db, patient_id, context.user.name, context.text("note"), context.now_s)
    return context.redirect("The patient is discharged. Their readings are kept.")


def _monitoring(context: RequestContext, db: Connection, patient_id: str) -> Facts:
    return facts.of_monitoring(context.patient_or_404(db, patient_id), context.now_s)


def _monitoring_and_device(context: RequestContext, db: Connection, patient_id: str) -> Facts:
    patient = context.patient_or_404(db, patient_id)
    assignment = assignments.current_of_patient(db, patient_id)
    return facts.of_monitoring_and_device(patient, assignment, context.now_s)
