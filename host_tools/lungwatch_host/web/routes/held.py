"""The page of held readings, and the decisions on them."""

import sqlalchemy as sa
from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic import held_decisions, held_review
from lungwatch_host.db import held_readings, patients
from lungwatch_host.db.texts import folded
from lungwatch_host.web.access import Administrator, Clinician
from lungwatch_host.web.request_context import RequestContext

routes = APIRouter(prefix="/held")

_MOST_SHOWN = 300


@routes.get("")
def overview(visit: Clinician) -> Response:
    with visit.reading() as db:
        groups = held_review.groups_of(db, _MOST_SHOWN)
        total, _ = held_readings.count_waiting(db)
    visit.saw("the held readings")
    return visit.page(
        "held.html",
        section="fleet",
        live="",
        groups=groups,
        review=held_review,
        not_shown=max(total - _MOST_SHOWN, 0),
    )


@routes.post("/assign")
def assign(visit: Clinician) -> Response:
    numbers = _numbers_in(visit)
    with visit.reading() as db:
        patient = _patient_in(visit, db)
    with visit.changing(f"assigned {len(numbers)} held reading(s) to them", patient.id) as db:
        held_decisions.assign(db, numbers, patient.id, visit.now_s)
        visit.note(db, patient.id, f"assigned {len(numbers)} held reading(s) to them")
    return visit.done(f"{len(numbers)} reading(s) are now in the record of {patient.name}.")


@routes.post("/discard")
def discard(visit: Administrator) -> Response:
    numbers = _numbers_in(visit)
    with visit.changing(f"discarded {len(numbers)} held reading(s)") as db:
        held_decisions.discard(db, numbers)
    return visit.done(f"{len(numbers)} reading(s) are discarded.")


def _numbers_in(visit: RequestContext) -> set[int]:
    texts = visit.texts("number")
    if not all(each.isascii() and each.isdigit() and len(each) < 10 for each in texts):
        raise InputError("choose readings from the list")
    return set(map(int, texts))


def _patient_in(visit: RequestContext, db: sa.Connection) -> patients.Patient:
    """One who has had the device, from the list; or anyone, by what names them alone."""
    listed, typed = visit.text("patient"), visit.text("other").strip()
    if bool(listed) == bool(typed):
        raise InputError("choose a patient from the list, or else name another")
    if listed:
        return visit.patient(db, listed)
    found = [
        each
        for each in patients.find_patients(db)
        if typed in (each.id, each.reference) or folded(typed) == folded(each.name)
    ]
    if not found:
        raise InputError("no patient has that name or record number; enrol them first")
    if len(found) > 1:
        raise InputError(f"{len(found)} patients match; give the record number, or the id")
    return found[0]
