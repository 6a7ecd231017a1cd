"""Choosing the readings for a baseline, sending it, and seeing the device confirm it."""

from fastapi import APIRouter, Response
from sqlalchemy import Connection

from lungwatch.baseline.placement import Placement
from lungwatch.errors import InputError
from lungwatch_host.clinic.baselines import baseline_from_readings, latest_alike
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
    listed = dict(
        [pair for pair in recent.items() if pair[1].bare.placement == placement][:_LISTED]
    )
    during = {
        n
        for n, each in listed.items()
        if any(x.suggests_illness_at(each.taken.latest_s) for x in raised)
    }
    own = glance.assignment and glance.assignment.id
    elsewhere = {n for n, each in listed.items() if each.bare.assignment_id != own}
    fit = {n: x for n, x in listed.items() if n not in during | elsewhere and _seems_usual(x)}
    # A recording that was played twice counts once.
    calm = dict({each.reading.profile: (n, each) for n, each in reversed(fit.items())}.values())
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
        during=during,
        elsewhere=elsewhere,
        suggested=set(latest_alike(calm, placement, ())) if calm else set(),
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
        version = baselines.add_baseline(db, assignment.device_id, content, visit.now_s)
        confirmed = ", confirming that its wheeze or crackles are usual" * bool(content.warning)
        visit.note(db, patient_id, f"sent baseline {version}{confirmed}")
    left_out = "".join(f" Reading {x.number} was left out: {x.reason}." for x in content.left_out)
    count = len(content.recordings)
    return visit.done(f"Baseline {version}, of {count} reading(s), is on its way.{left_out}")


def _recent(db: Connection, patient_id: str) -> dict[int, StoredReading]:
    """By their numbers on the patient's page. The newest first."""
    places = range(readings.count_readings(db, patient_id), 0, -1)
    return dict(zip(places, readings.newest_readings(db, patient_id, _CHOSEN_AMONG), strict=False))


def _seems_usual(stored: StoredReading) -> bool:
    """A baseline that took in changed readings would absorb a slow decline."""
    report = stored.bare.report
    is_disputed = stored.correction not in (None, report.finding)
    return bool(stored.reading.profile) and not (
        is_disputed or (report.change and report.change.changed)
    )
