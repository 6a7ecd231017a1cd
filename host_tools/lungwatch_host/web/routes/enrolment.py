"""Enrolling one patient, or many from a spreadsheet."""

import base64
import binascii

from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic.patient_lists import admission, sheet
from lungwatch_host.db import devices
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.routes.care import details_in

routes = APIRouter(prefix="/enrol")


@routes.get("")
def form(visit: Clinician) -> Response:
    with visit.reading() as db:
        free = devices.free_ids(db)
    return visit.page("enrol.html", section="enrol", free=free)


@routes.post("")
def enrol_one(visit: Clinician) -> Response:
    entry = sheet.Entry(0, details_in(visit).checked(visit.now_s), visit.text("device") or None)
    with visit.site.clinic.database.writing() as db:
        plan = admission.plan(db, [entry])
        if not (ids := admission.enrol_all(db, plan, visit.now_s)):
            raise InputError(f"that patient is {plan[0][1]}. A namesake needs a record number")
        visit.record(db, "enrolled them", ids[0])
    return visit.done("Enrolled. Record their consent to audio here.", f"/patients/{ids[0]}/care")


@routes.post("/check")
def check_file(visit: Clinician) -> Response:
    data, dates = visit.upload("file"), visit.text("dates")
    found = sheet.read_sheet(data, dates, visit.now_s)
    with visit.reading() as db:
        plan = admission.plan(db, found.entries)
    return visit.page(
        "enrol_check.html",
        section="enrol",
        plan=plan,
        ignored=found.ignored,
        data=base64.urlsafe_b64encode(data).decode(),
        dates=dates,
    )


@routes.get("/check")
def back_to_form(visit: Clinician) -> Response:
    return form(visit)


@routes.post("/many")
def enrol_many(visit: Clinician) -> Response:
    try:
        data = base64.urlsafe_b64decode(visit.text("data"))
    except (binascii.Error, ValueError):
        raise InputError("the file did not arrive whole; choose it again") from None
    found = sheet.read_sheet(data, visit.text("dates"), visit.now_s)
    with visit.site.clinic.database.writing() as db:
        for patient_id in (
            ids := admission.enrol_all(db, admission.plan(db, found.entries), visit.now_s)
        ):
            visit.record(db, "enrolled them from a file", patient_id)
    return visit.done(f"Enrolled {len(ids)} patient(s).", "/")
