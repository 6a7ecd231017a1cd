"""Choosing the readings for a baseline, accepting a proposed one, and sending a flare's sound."""

from collections.abc import Iterable
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from sqlalchemy import Connection

from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch.limits import MAX_BASELINE_RECORDINGS
from lungwatch_host.clinic import baseline_review, care, flares
from lungwatch_host.clinic.baseline_readings import (
    PatientRecord,
    baseline_from_readings,
    recent_readings,
    suggest_readings,
)
from lungwatch_host.db import assignments, baselines, readings
from lungwatch_host.db.alerts import Alert
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.fleet.device_state import describe_delivery
from lungwatch_host.web import facts
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.patient_summary import by_ordinal, choose_placement
from lungwatch_host.web.request_context import RequestContext
from lungwatch_host.web.routes.parameters import MAX_INTEGER, AlertNumber, is_whole_number

router = APIRouter(prefix="/patients/{patient_id}")

_READINGS_SEARCHED = 500
_READINGS_LISTED = 60


@router.get("/baseline")
def show_baselines(
    context: Clinician,
    patient_id: str,
    place: str = "",
    flare: Annotated[int | None, Query(ge=1, le=MAX_INTEGER)] = None,
) -> Response:
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        record = PatientRecord.load(db, patient_id)
        newest_first = readings.newest_readings(db, patient_id, _READINGS_SEARCHED)
        newest = by_ordinal(newest_first, readings.count_readings(db, patient_id))
        recent = recent_readings(db, patient_id, context.now_s) or newest
        versions = baselines.versions_of(db, summary.assignment) if summary.assignment else []
        sites = baseline_review.review_sites(db, record, context.now_s)
        shown_flare = flares.flare_of(db, record, _alert_or_404(record, flare)) if flare else None
    placements = [stored.bare.placement for stored in newest_first]
    placement, placement_names = choose_placement(placements, place)
    suggestion = suggest_readings(record, recent, placement)
    matching = [ordinal for ordinal, stored in newest.items() if stored.bare.placement == placement]
    listed = {ordinal: newest[ordinal] for ordinal in matching[:_READINGS_LISTED]}
    listed |= {ordinal: recent[ordinal] for ordinal in suggestion.numbers}
    context.audit_view("their baselines", patient_id)
    return context.render(
        "baseline.html",
        section="baseline",
        watching=patient_id,
        summary=summary,
        record=record,
        versions=versions,
        sites=sites,
        flare=shown_flare,
        places=placement_names,
        place=str(placement),
        readings=dict(sorted(listed.items(), reverse=True)),
        suggestion=suggestion,
    )


@router.post("/baseline")
def send_baseline(context: Clinician, patient_id: str) -> Response:
    numbers = _reading_numbers(context)
    with context.reading() as db:
        chosen = readings.with_ordinals(db, context.patient_or_404(db, patient_id).id, numbers)
    if not chosen or len(chosen) < len(numbers):
        raise InputError("tick the readings at which the patient was well")
    content = baseline_from_readings(chosen, sorted(chosen))
    with context.writing() as db:
        context.check_unchanged(facts.of_baselines(assignments.current_of_patient(db, patient_id)))
        message = _send(context, db, patient_id, content, chosen.values())
    return context.redirect(message)


@router.post("/baseline/proposal")
def accept_proposal(context: Clinician, patient_id: str) -> Response:
    with context.writing() as db:
        context.patient_or_404(db, patient_id)
        context.check_unchanged(facts.of_baselines(assignments.current_of_patient(db, patient_id)))
        record, numbers = PatientRecord.load(db, patient_id), _reading_numbers(context)
        proposal = baseline_review.shown_proposal(db, record, numbers, context.now_s)
        message = _send(context, db, patient_id, proposal.content, proposal.readings.values())
    return context.redirect(message)


@router.post("/alerts/{number}/prototype")
def send_prototype(context: Clinician, patient_id: str, number: AlertNumber) -> Response:
    with context.writing() as db:
        record = PatientRecord.load(db, context.patient_or_404(db, patient_id).id)
        flare = flares.flare_of(db, record, _alert_or_404(record, number))
        context.check_unchanged(facts.of_flare(flare))
        flares.send(db, flare, context.user.name, context.now_s)
    if not flare.to_send:
        return context.redirect(f"The prototype of alert {number} has been sent already.")
    message = f"The obstructed prototype of alert {number} {describe_delivery(record.assignment)}."
    if any(each.is_like_well for each in flare.to_send):
        message += f" {flares.LIKE_WELL}"
    return context.redirect(message)


@router.post("/alerts/{number}/prototype/undo")
def undo_prototype(context: Clinician, patient_id: str, number: AlertNumber) -> Response:
    with context.writing() as db:
        record = PatientRecord.load(db, context.patient_or_404(db, patient_id).id)
        alert = _alert_or_404(record, number)
        context.check_unchanged(facts.of_baselines(record.assignment))
        versions = flares.undo(db, record, alert, context.user.name, context.now_s)
    if not versions:
        return context.redirect(f"The prototype of alert {number} is not in use.")
    return context.redirect(f"The prototype of alert {number} is taken back.")


def _send(
    context: RequestContext,
    db: Connection,
    patient_id: str,
    content: BaselineContent,
    made_from: Iterable[StoredReading],
) -> str:
    """Returns what to tell the user."""
    if content.warning and not context.text("confirm_abnormal"):
        raise InputError(
            f"{content.warning}. If that is usual for this patient, tick the box that says so"
        )
    author, note = context.user.name, context.text("note")
    version = care.send_baseline(db, patient_id, content, made_from, author, note, context.now_s)
    delivery = describe_delivery(assignments.current_by_patient(db, [patient_id]).get(patient_id))
    message = f"Baseline {version}, of {len(content.recordings)} reading(s), {delivery}."
    for left_out in content.left_out:
        message += f" Reading {left_out.number} was left out: {left_out.reason}."
    return message


def _reading_numbers(context: RequestContext) -> set[int]:
    texts = set(context.texts("reading"))
    if not all(is_whole_number(each, max_digits=18) for each in texts):
        raise InputError("tick the readings at which the patient was well")
    if len(texts) > MAX_BASELINE_RECORDINGS:
        raise InputError(f"tick up to {MAX_BASELINE_RECORDINGS} readings; got {len(texts)}")
    return set(map(int, texts))


def _alert_or_404(record: PatientRecord, number: int) -> Alert:
    for alert in record.alerts:
        if alert.number == number:
            return alert
    raise HTTPException(404, "There is no such alert")
