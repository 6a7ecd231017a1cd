"""A patient's details, consent and device, and pausing or discharging them."""

from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic import care, consent
from lungwatch_host.db import audio, care_plans, consents, devices
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.routes.parameters import parse_date, parse_details

router = APIRouter(prefix="/patients/{patient_id}")

_CONSENT_DECISIONS = {
    "give": "given",
    "withdraw": "withdrawn",
    "delete": "withdrawn, and the sound deleted",
}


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
    with context.audited_change("changed their details", patient_id) as db:
        patient = context.patient_or_404(db, patient_id)
        if patient.digest != context.text("seen"):
            details = (patient.name, patient.born, patient.reference, patient.phone)
            current = ", ".join(str(detail or "none") for detail in details)
            raise InputError(
                f"someone has changed these since, to: {current}. Save again to replace them"
            )
        care.change_details(db, patient_id, parse_details(context), context.now_s)
    return context.redirect("The details are saved.")


@router.post("/consent")
def record_consent(context: Clinician, patient_id: str) -> Response:
    choice = context.text("do")
    if choice not in _CONSENT_DECISIONS:
        raise InputError("choose whether consent is given or withdrawn")
    decision = _CONSENT_DECISIONS[choice]
    with context.audited_change(f"recorded consent to audio as {decision}", patient_id) as db:
        is_given = choice == "give"
        consent.record_consent(db, patient_id, is_given, context.text("note"), context.now_s)
        if choice == "delete":
            audio.delete_audio(db, patient_id)
    write_ledger(context.clinic)
    return context.redirect(f"Consent to audio is {decision}.")


@router.post("/device")
def assign_device(context: Clinician, patient_id: str) -> Response:
    device_id = context.text("device")
    with context.audited_change("assigned a device", patient_id) as db:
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
    with context.audited_change("took their device back", patient_id) as db:
        device_id = care.take_back_device(db, patient_id, context.user.name, note, context.now_s)
    return context.redirect(f"{device_id} is free, and stops measuring once it has heard.")


@router.post("/pause")
def pause(context: Clinician, patient_id: str) -> Response:
    until = parse_date(context, "until", "the end of the pause")
    with context.audited_change("paused them", patient_id) as db:
        care.pause(db, patient_id, until, context.user.name, context.text("note"), context.now_s)
    return context.redirect(
        f"Paused until {until}. Any reading that comes can still raise an alert."
    )


@router.post("/resume")
def resume(context: Clinician, patient_id: str) -> Response:
    with context.audited_change("took them back onto the worklist", patient_id) as db:
        care.resume(db, patient_id, context.user.name, context.text("note"), context.now_s)
    return context.redirect("The patient is on the worklist again.")


@router.post("/discharge")
def discharge(context: Clinician, patient_id: str) -> Response:
    with context.audited_change("discharged them", patient_id) as db:
        care.discharge(db, patient_id, context.user.name, context.text("note"), context.now_s)
    return context.redirect("The patient is discharged. Their readings are kept.")
