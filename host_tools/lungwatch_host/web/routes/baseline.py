"""Choosing the readings for a baseline, sending it, and seeing the device confirm it."""

from fastapi import APIRouter, Response
from sqlalchemy import Connection

from lungwatch.baseline.placement import Placement
from lungwatch.errors import InputError
from lungwatch_host.clinic import baseline_versions
from lungwatch_host.clinic.baseline_readings import (
    baseline_from_readings,
    suggest_readings,
)
from lungwatch_host.db import alerts, baselines, readings
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.routes.patient import glance_of

routes = APIRouter(prefix="/patients/{patient_id}/baseline")

_CHOSEN_AMONG, _LISTED = 500, 60


@routes.get("")
def choose(visit: Clinician, patient_id: str, place: str = "") -> Response:
    with visit.reading() as db:
        glance, recent = glance_of(visit, db, patient_id), _recent(db, patient_id)
        versions = baselines.versions_of(db, glance.assignment) if glance.assignment else []
        raised = alerts.newest_alerts(db, patient_id, _LISTED)
    places = {str(each.bare.placement): each.bare.placement for each in recent.values()}
    placement = places.get(place) or next(iter(places.values()), Placement())
    of_placement = [(n, each) for n, each in recent.items() if each.bare.placement == placement]
    listed = dict(of_placement[:_LISTED])
    suggestion = suggest_readings(listed, placement, raised, glance.assignment)
    visit.saw("their baselines", patient_id)
    return visit.page(
        "baseline.html",
        section="baseline",
        live=patient_id,
        glance=glance,
        versions=versions,
        places=list(places),
        place=str(placement),
        listed=listed,
        during=suggestion.during_illness,
        elsewhere=suggestion.from_other_devices,
        suggested=suggestion.numbers,
    )


@routes.post("")
def send(visit: Clinician, patient_id: str) -> Response:
    ticked = set(visit.texts("reading"))
    with visit.reading() as db:
        recent = _recent(db, visit.patient(db, patient_id).id)
    chosen = sorted(place for place, each in recent.items() if str(each.number) in ticked)
    if not chosen or len(chosen) < len(ticked):
        raise InputError("tick the readings at which the patient was well")
    content = baseline_from_readings(recent, chosen)
    if content.warning and not visit.text("confirm_abnormal"):
        raise InputError(
            f"{content.warning}. If that is usual for this patient, tick the box that says so"
        )
    with visit.changing("sent a baseline", patient_id) as db:
        if (assignment := glance_of(visit, db, patient_id).assignment) is None:
            raise InputError("this patient has no device to send it to")
        if any(recent[each].bare.assignment_id != assignment.id for each in chosen):
            raise InputError("some of those are from another device, whose sound may differ")
        version = baseline_versions.add_baseline(db, assignment.device_id, content, visit.now_s)
        confirmed = ", confirming that its wheeze or crackles are usual" * bool(content.warning)
        visit.note(db, patient_id, f"sent baseline {version}{confirmed}")
    left_out = "".join(f" Reading {x.number} was left out: {x.reason}." for x in content.left_out)
    count = len(content.recordings)
    return visit.done(f"Baseline {version}, of {count} reading(s), is on its way.{left_out}")


def _recent(db: Connection, patient_id: str) -> dict[int, StoredReading]:
    """By their numbers on the patient's page. The newest first."""
    places = range(readings.count_readings(db, patient_id), 0, -1)
    return dict(zip(places, readings.newest_readings(db, patient_id, _CHOSEN_AMONG), strict=False))
