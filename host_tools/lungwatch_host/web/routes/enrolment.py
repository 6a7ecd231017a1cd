"""Enrolling one patient, or many from a spreadsheet."""

import base64
from contextlib import suppress
from dataclasses import replace

import msgspec
from fastapi import APIRouter, Response
from sqlalchemy import Connection
from starlette.datastructures import FormData

from lungwatch.errors import InputError
from lungwatch.files.text import DEFAULT_CODE_PAGE
from lungwatch_host.clinic.patient_lists import admission, sheet
from lungwatch_host.clinic.patient_lists.questions import Questions, UnansweredError
from lungwatch_host.db import devices
from lungwatch_host.web import facts
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.routes.parameters import parse_details

router = APIRouter(prefix="/enrol")

_FIELDS = ("name", "born", "reference", "phone", "device")
_ANSWER = "answer:"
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
    # The question's own page is gone, so its details go back to where they were typed.
    if answered := context.unsent_forms.pop("/enrol/answer", None):
        context.unsent_forms["/enrol"] = answered
    return context.render("enrol.html", section="enrol", free=free, code_pages=_CODE_PAGES)


@router.post("")
@needs_no_guard("a likely duplicate is asked about, and a device that is taken is refused")
def enrol_one(context: Clinician) -> Response:
    with context.writing() as db:
        plan = _plan_for_one(context, db, {})
        outcome = None if plan.questions.asked else _carry_out_one(context, db, plan)
    if outcome:
        return context.redirect(*outcome)
    context.audit_view("a new patient beside the clinic's")
    return context.render(
        "enrol_one.html",
        section="enrol",
        question=plan.questions.asked[0],
        fields={name: context.text(name) for name in _FIELDS},
    )


@router.post("/answer")
def enrol_one_as_answered(context: Clinician) -> Response:
    with context.writing() as db:
        plan = _plan_for_one(context, db, {"line-0": context.text("answer")})
        context.check_unchanged(facts.of_question(next(iter(plan.questions.asked), None)))
        outcome = _carry_out_one(context, db, plan)
    return context.redirect(*outcome)


@router.post("/check")
@needs_no_guard("it changes nothing")
def check_file(context: Clinician) -> Response:
    """Shows the list. The page sends the file back with each answer, or another encoding."""
    data = _returned_file(context) if context.text("data") else context.upload("file")
    questions, plan, remarks = Questions(_answers(context)), None, []
    with suppress(UnansweredError):
        found = _read(context, data, questions)
        with context.reading() as db:
            plan = admission.make_plan(db, found.entries, questions, context.now_s)
        remarks = [*found.remarks, *plan.remarks]
    context.audit_view("a list beside the clinic's patients")
    return context.render(
        "enrol_check.html",
        section="enrol",
        is_snapshot=True,
        plan=plan,
        remarks=remarks,
        groups=questions.open_groups(),
        state={
            "data": base64.urlsafe_b64encode(data).decode(),
            "dates": context.text("dates"),
            "encoding": context.text("encoding") or DEFAULT_CODE_PAGE,
            "answers": msgspec.json.encode(questions.one_by_one).decode(),
        },
        code_pages=_CODE_PAGES,
    )


@router.get("/check")
def check_again(context: Clinician) -> Response:
    """After a refusal, or a login that ended, the list comes back with its answers."""
    unsent = context.unsent_forms
    if sent := unsent.pop("/enrol/many", None) or unsent.pop("/enrol/check", None):
        form = FormData([(name, each) for name, values in sent.items() for each in values])
        with suppress(InputError):
            return check_file(replace(context, form=form))
    return show_form(context)


@router.post("/many")
def enrol_many(context: Clinician) -> Response:
    questions = Questions(_answers(context))
    found = _read(context, _returned_file(context), questions)
    is_confirmed = bool(context.text("names_confirmed"))
    with context.writing() as db:
        plan = admission.make_plan(db, found.entries, questions, context.now_s)
        context.check_unchanged(facts.of_import(plan))
        admission.carry_out(db, plan, context.user.name, context.now_s, is_confirmed)
    updated = f", and updated {plan.count('update')}" if plan.count("update") else ""
    return context.redirect(f"Enrolled {plan.count('enrol')} patient(s){updated}.", "/")


def _plan_for_one(context: Clinician, db: Connection, answers: dict[str, str]) -> admission.Plan:
    details = parse_details(context).checked(context.now_s)
    entry = sheet.Entry(0, details, context.text("device") or None)
    return admission.make_plan(db, [entry], Questions(answers), context.now_s)


def _carry_out_one(context: Clinician, db: Connection, plan: admission.Plan) -> tuple[str, str]:
    """Returns what to say, and the page to say it on."""
    (step,) = plan.steps
    if step.action == "skip" and not plan.questions.asked:
        raise InputError(f"that patient is {step.words}")
    new_ids = admission.carry_out(db, plan, context.user.name, context.now_s)
    if new_ids:
        message = "Enrolled. Record their consent to audio here."
    elif step.action == "update":
        message = f"Nobody new was enrolled. This patient was {step.outcome}."
    else:
        message = f"Nobody new was enrolled. This patient is {step.words}."
    return message, f"/patients/{new_ids[0] if new_ids else step.person_key}/care"


def _read(context: Clinician, data: bytes, questions: Questions) -> sheet.Sheet:
    dates, code_page = context.text("dates"), context.text("encoding")
    return sheet.read_sheet(data, dates, context.now_s, code_page, questions)


def _answers(context: Clinician) -> dict[str, str]:
    """Those given so far travel in one field, since a form may have only so many."""
    try:
        answers = msgspec.json.decode(context.text("answers") or "{}", type=dict[str, str])
    except ValueError:
        raise InputError("the answers did not arrive whole; choose the file again") from None
    names = (name for name in context.form if name.startswith(_ANSWER))
    return answers | {name.removeprefix(_ANSWER): context.text(name) for name in names}


def _returned_file(context: Clinician) -> bytes:
    """The file, as the page that showed it sends it back in a hidden field."""
    try:
        return base64.urlsafe_b64decode(context.text("data"))
    except ValueError:
        raise InputError("the file did not arrive whole; choose it again") from None
