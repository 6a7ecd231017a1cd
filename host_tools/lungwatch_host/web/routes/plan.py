"""A patient's care plan, the key of their page, and their handout."""

from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic.plans import editing, page_access, wording
from lungwatch_host.db import care_plans, certificates
from lungwatch_host.db.care_plans import WholePlan
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.web import facts, handout
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.routes import plan_form

router = APIRouter(prefix="/patients/{patient_id}")

_VERSIONS_LISTED = 30
# What is done, and what the user is told.
_PAGE_ACTIONS = {
    "on": (page_access.turn_on, "Their page is turned on. Print the handout."),
    "off": (page_access.turn_off, "Their page is turned off."),
    "new-key": (page_access.replace_key, "The key is replaced. Print a new handout."),
}


@router.get("/plan")
def show_plan(context: Clinician, patient_id: str) -> Response:
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        current = editing.current_plan(db, patient_id)
        draft = editing.draft_of(db, current)
        saved = care_plans.newest_plans(db, _VERSIONS_LISTED + 1, patient_id=patient_id)
    earlier = [*(each.content for each in saved[1:]), WholePlan()]
    history = [
        (each, wording.describe_differences(before, each.content))
        for each, before in zip(saved[:_VERSIONS_LISTED], earlier, strict=False)
    ]
    context.audit_view("their care plan", patient_id)
    return context.render(
        "plan.html",
        section="plan",
        watching=patient_id,
        summary=summary,
        current=current,
        fields=plan_form.fields_of(draft),
        is_borrowed=draft != current.content,
        diagnoses=plan_form.DIAGNOSES,
        time_zone=plan_form.time_zone_of(context.clinic.config),
        history=history,
    )


@router.post("/plan")
def save_plan(context: Clinician, patient_id: str) -> Response:
    with context.writing() as db:
        context.patient_or_404(db, patient_id)
        context.check_unchanged(facts.of_plan(editing.current_plan(db, patient_id)))
        content = plan_form.parse_plan(context)
        may_replace_later = bool(context.text("replace_later"))
        editing.save_plan(
            db, patient_id, content, context.user.name, context.now_s, may_replace_later
        )
    if may_replace_later:
        write_ledger(context.clinic)
    return context.redirect("The care plan is saved.")


@router.post("/page")
def change_page(context: Clinician, patient_id: str) -> Response:
    if context.text("do") not in _PAGE_ACTIONS:
        raise InputError("choose what to do")
    change, message = _PAGE_ACTIONS[context.text("do")]
    with context.writing() as db:
        context.patient_or_404(db, patient_id)
        context.check_unchanged(facts.of_page(editing.current_plan(db, patient_id)))
        change(db, patient_id, context.user.name, context.now_s)
    write_ledger(context.clinic)
    return context.redirect(message)


@router.get("/handout")
def show_handout(context: Clinician, patient_id: str) -> Response:
    with context.reading() as db:
        patient = context.patient_or_404(db, patient_id)
        current = editing.current_plan(db, patient_id)
        device = current.device
        assignment = device.assignment if device else None
        key = page_access.key_to_hand_out(db, assignment) if assignment else None
        link = page_access.link_of(db, assignment) if assignment else None
        sites = handout.sites_of(db, device) if device else []
        # The hotspot's password is sent encrypted to it.
        has_certificate = bool(device and certificates.latest_pem(db, device.id))
    address = assignment.page_address if assignment else None
    context.audit_view("their handout", patient_id)
    return context.render(
        "handout.html",
        watching=patient_id,
        patient=patient,
        current=current,
        page_key=key,
        qr_code=handout.qr_code(link, "The QR code of your page") if link else None,
        wifi=handout.wifi_help(address, key) if address and key and has_certificate else None,
        sites=sites,
    )
