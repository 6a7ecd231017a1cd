"""The page of held readings, and the decisions on them."""

import sqlalchemy as sa
from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic import held_decisions, held_review
from lungwatch_host.db import held_readings, notes, patients
from lungwatch_host.db.texts import words_of
from lungwatch_host.web.access import Administrator, Clinician
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.request_context import RequestContext
from lungwatch_host.web.routes.parameters import is_whole_number

router = APIRouter(prefix="/held")

_MAX_SHOWN = 300


@router.get("")
def show_held_readings(context: Clinician) -> Response:
    with context.reading() as db:
        groups = held_review.held_groups(db, _MAX_SHOWN)
        total, _ = held_readings.count_waiting(db)
    context.audit_view("the held readings")
    return context.render(
        "held.html",
        section="fleet",
        watching="",
        groups=groups,
        not_shown=max(total - _MAX_SHOWN, 0),
    )


@router.post("/assign")
@needs_no_guard("it lists the readings, and one that is no longer held is refused")
def assign(context: Clinician) -> Response:
    numbers = _parse_numbers(context)
    with context.reading() as db:
        patient = _chosen_patient(context, db)
    action = f"assigned {len(numbers)} held reading(s) to them"
    note = notes.Note(None, context.now_s, context.user.name, action, context.text("note"))
    with context.writing() as db:
        held_decisions.assign(db, numbers, patient.id, context.now_s)
        notes.add_note(db, patient.id, note)
    return context.redirect(f"{len(numbers)} reading(s) are now in the record of {patient.name}.")


@router.post("/discard")
@needs_no_guard("it lists the readings, and one that is no longer held is refused")
def discard(context: Administrator) -> Response:
    numbers = _parse_numbers(context)
    with context.writing() as db:
        held_decisions.discard(db, numbers)
    return context.redirect(f"{len(numbers)} reading(s) are discarded.")


def _parse_numbers(context: RequestContext) -> set[int]:
    texts = context.texts("number")
    if not all(is_whole_number(text, max_digits=9) for text in texts):
        raise InputError("choose readings from the list")
    return set(map(int, texts))


def _chosen_patient(context: RequestContext, db: sa.Connection) -> patients.Patient:
    """One from the list of those who have had the device, or any by id, record number or name."""
    listed, typed = context.text("patient"), context.text("other").strip()
    if bool(listed) == bool(typed):
        raise InputError("choose a patient from the list, or else name another")
    if listed:
        return context.patient_or_404(db, listed)
    words = sorted(words_of(typed)) or [typed]
    found = [
        each
        for each in patients.find_patients(db)
        if typed in (each.id, each.reference) or words == sorted(words_of(each.name))
    ]
    if not found:
        raise InputError("no patient has that name or record number; enrol them first")
    if len(found) > 1:
        raise InputError(f"{len(found)} patients match; give the record number, or the id")
    return found[0]
