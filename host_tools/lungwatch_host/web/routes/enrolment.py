"""Enrolling one patient, or many from a spreadsheet."""

import base64

from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic.patient_lists import admission, sheet
from lungwatch_host.db import devices
from lungwatch_host.web import facts
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.routes.parameters import parse_details

router = APIRouter(prefix="/enrol")

_CODE_PAGES = {
    "windows-1252": "Western European (Windows-1252)",
    "windows-1250": "Central European (Windows-1250)",
    "windows-1251": "Cyrillic (Windows-1251)",
    "windows-1253": "Greek (Windows-1253)",
    "windows-1254": "Turkish (Windows-1254)",
    "windows-1255": "Hebrew (Windows-1255)",
    "windows-1256": "Arabic (Windows-1256)",
    "windows-1257": "Baltic (Windows-1257)",
    "windows-1258": "Vietnamese (Windows-1258)",
    "cp874": "Thai (Windows-874)",
    "cp932": "Japanese (Shift JIS)",
    "gbk": "Simplified Chinese (GBK)",
    "cp950": "Traditional Chinese (Big5)",
    "cp949": "Korean (Windows-949)",
    "macintosh": "CSV (Macintosh)",
    "cp850": "CSV (MS-DOS), Western European",
    "cp437": "CSV (MS-DOS), United States",
}


@router.get("")
def show_form(context: Clinician) -> Response:
    with context.reading() as db:
        free = devices.free_ids(db)
    return context.render("enrol.html", section="enrol", free=free, code_pages=_CODE_PAGES)


@router.post("")
@needs_no_guard("a patient who is enrolled, or a device that is taken, is refused")
def enrol_one(context: Clinician) -> Response:
    entry = sheet.Entry(
        0, parse_details(context).checked(context.now_s), context.text("device") or None
    )
    with context.writing() as db:
        plan = admission.make_plan(db, [entry])
        if reason := plan[0].skip_reason:
            raise InputError(f"that patient is {reason}. A namesake needs a record number")
        ids = admission.enrol_all(db, plan, context.now_s)
    return context.redirect(
        "Enrolled. Record their consent to audio here.", f"/patients/{ids[0]}/care"
    )


@router.post("/check")
@needs_no_guard("it changes nothing")
def check_file(context: Clinician) -> Response:
    """Shows the list. The page can send the file back, to be read in another encoding."""
    data = _returned_file(context) if context.text("data") else context.upload("file")
    dates = context.text("dates")
    found = sheet.read_sheet(data, dates, context.now_s, context.text("encoding"))
    with context.reading() as db:
        plan = admission.make_plan(db, found.entries)
    return context.render(
        "enrol_check.html",
        section="enrol",
        plan=plan,
        new_count=len(admission.new_entries(plan)),
        names_to_confirm=admission.names_to_confirm(plan),
        ignored=found.ignored_headings,
        data=base64.urlsafe_b64encode(data).decode(),
        dates=dates,
        code_page=found.code_page,
        code_pages=_CODE_PAGES,
    )


@router.get("/check")
def back_to_form(context: Clinician) -> Response:
    return show_form(context)


@router.post("/many")
def enrol_many(context: Clinician) -> Response:
    data = _returned_file(context)
    found = sheet.read_sheet(data, context.text("dates"), context.now_s, context.text("encoding"))
    is_confirmed = bool(context.text("names_confirmed"))
    with context.writing() as db:
        plan = admission.make_plan(db, found.entries)
        context.check_unchanged(facts.of_import([each.skip_reason for each in plan]))
        ids = admission.enrol_all(db, plan, context.now_s, is_confirmed)
    return context.redirect(f"Enrolled {len(ids)} patient(s).", "/")


def _returned_file(context: Clinician) -> bytes:
    """The file, as the page that showed it sends it back in a hidden field."""
    try:
        return base64.urlsafe_b64decode(context.text("data"))
    except ValueError:
        raise InputError("the file did not arrive whole; choose it again") from None
