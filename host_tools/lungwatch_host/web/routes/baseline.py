"""Choosing the readings for a baseline, sending it, and seeing the device confirm it."""

from fastapi import APIRouter, Response
from sqlalchemy import Connection

from lungwatch.errors import InputError
from lungwatch_host.clinic import care
from lungwatch_host.clinic.baseline_readings import (
    baseline_from_readings,
    suggest_readings,
)
from lungwatch_host.db import alerts, baselines, readings
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.patient_summary import by_ordinal, choose_placement

router = APIRouter(prefix="/patients/{patient_id}/baseline")

_READINGS_SEARCHED = 500
_READINGS_LISTED = 60
_ALERTS_SEARCHED = 60


@router.get("")
def show_baselines(context: Clinician, patient_id: str, place: str = "") -> Response:
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        recent = _recent_readings(db, patient_id)
        versions = baselines.versions_of(db, summary.assignment) if summary.assignment else []
        recent_alerts = alerts.newest_alerts(db, patient_id, _ALERTS_SEARCHED)
    placements = [stored.bare.placement for stored in recent.values()]
    placement, placement_names = choose_placement(placements, place)
    matching = [ordinal for ordinal, stored in recent.items() if stored.bare.placement == placement]
    listed = {ordinal: recent[ordinal] for ordinal in matching[:_READINGS_LISTED]}
    suggestion = suggest_readings(listed, placement, recent_alerts, summary.assignment)
    context.audit_view("their baselines", patient_id)
    return context.render(
        "baseline.html",
        section="baseline",
        watching=patient_id,
        summary=summary,
        versions=versions,
        places=placement_names,
        place=str(placement),
        readings=listed,
        suggested=suggestion.numbers,
        during_illness=suggestion.during_illness,
        from_other_devices=suggestion.from_other_devices,
    )


@router.post("")
def send_baseline(context: Clinician, patient_id: str) -> Response:
    ticked = set(context.texts("reading"))
    with context.reading() as db:
        recent = _recent_readings(db, context.patient_or_404(db, patient_id).id)
    chosen = sorted(ordinal for ordinal, stored in recent.items() if str(stored.number) in ticked)
    if not chosen or len(chosen) < len(ticked):
        raise InputError("tick the readings at which the patient was well")
    content = baseline_from_readings(recent, chosen)
    if content.warning and not context.text("confirm_abnormal"):
        raise InputError(
            f"{content.warning}. If that is usual for this patient, tick the box that says so"
        )
    made_from = [recent[ordinal] for ordinal in chosen]
    author, note = context.user.name, context.text("note")
    with context.audited_change("sent a baseline", patient_id) as db:
        version = care.send_baseline(
            db, patient_id, content, made_from, author, note, context.now_s
        )
    message = f"Baseline {version}, of {len(content.recordings)} reading(s), is on its way."
    for left_out in content.left_out:
        message += f" Reading {left_out.number} was left out: {left_out.reason}."
    return context.redirect(message)


def _recent_readings(db: Connection, patient_id: str) -> dict[int, StoredReading]:
    newest_first = readings.newest_readings(db, patient_id, _READINGS_SEARCHED)
    return by_ordinal(newest_first, readings.count_readings(db, patient_id))
