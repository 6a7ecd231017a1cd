"""A patient's page, their list of readings, and their summary for print."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Response
from sqlalchemy import Connection

from lungwatch.baseline.placement import Placement
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic import worklist
from lungwatch_host.clinic.exchange.reading_table import reading_table
from lungwatch_host.db import alerts, assignments, baselines, notes, readings
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.charts import Era, Window, trend_of
from lungwatch_host.web.patient_summary import PatientSummary, glances
from lungwatch_host.web.request_context import RequestContext, attachment
from lungwatch_host.web.routes.parameters import PageNumber, skipped_before

routes = APIRouter(prefix="/patients/{patient_id}")

_PAGE_SIZE, _LISTED, _MOST_DRAWN, _MOST_ERAS = 60, 10, 800, 12
_Days = Annotated[int, Query(ge=1, le=366)]


def glance_of(visit: RequestContext, db: Connection, patient_id: str) -> PatientSummary:
    id_ = visit.patient(db, patient_id).id
    return glances(db, worklist.states_of(db, [id_], visit.now_s), visit.now_s)[0]


@routes.get("")
def overview(visit: Clinician, patient_id: str, days: _Days = 30, place: str = "") -> Response:
    facts = _facts(visit, patient_id, days, place)
    visit.saw("their page", patient_id)
    return visit.page("patient.html", section="overview", live=patient_id, **facts)


@routes.get("/summary")
def summary(visit: Clinician, patient_id: str, days: _Days = 30, place: str = "") -> Response:
    facts = _facts(visit, patient_id, days, place)
    visit.saw("their summary for print", patient_id)
    return visit.page("summary.html", **facts)


@routes.get("/readings")
def listed(visit: Clinician, patient_id: str, page: PageNumber = 1) -> Response:
    with visit.reading() as db:
        glance, total = glance_of(visit, db, patient_id), readings.count_readings(db, patient_id)
        skipping = skipped_before(page, _PAGE_SIZE, total)
        shown = readings.newest_readings(db, patient_id, _PAGE_SIZE, skipping)
    visit.saw("their readings", patient_id)
    return visit.page(
        "readings.html",
        section="readings",
        live=patient_id,
        glance=glance,
        numbered=list(zip(range(total - skipping, 0, -1), shown, strict=False)),
        page=page,
        has_more=skipping + _PAGE_SIZE < total,
    )


@routes.get("/notes")
def all_notes(visit: Clinician, patient_id: str) -> Response:
    with visit.reading() as db:
        glance, written = glance_of(visit, db, patient_id), notes.newest_notes(db, patient_id)
        raised = alerts.newest_alerts(db, patient_id)
        linked = _readings_behind(db, patient_id, raised)
    visit.saw("their notes", patient_id)
    facts = {"glance": glance, "notes": written, "alerts": raised, "linked": linked}
    return visit.page("notes.html", section="notes", **facts)


@routes.get("/readings.csv")
def as_table(visit: Clinician, patient_id: str) -> Response:
    with visit.reading() as db:
        patient = visit.patient(db, patient_id)
        table = reading_table(patient, readings.newest_readings(db, patient_id)[::-1])
    visit.saw("their readings as CSV", patient_id)
    return attachment(table, f"readings-{patient.id[:8]}.csv", "text/csv")


def _facts(visit: RequestContext, patient_id: str, days: int, place: str) -> dict[str, object]:
    window = Window(visit.now_s - days * DAY_S, visit.now_s)
    with visit.reading() as db:
        glance, total = glance_of(visit, db, patient_id), readings.count_readings(db, patient_id)
        within = readings.taken_since(db, patient_id, window.start_s, _MOST_DRAWN)
        recent = [glance.latest, *within] if glance.latest else within
        places = {str(each.reading.placement): each.reading.placement for each in recent}
        placement = places.get(place) or next(iter(places.values()), Placement())
        raised = alerts.newest_alerts(db, patient_id, _PAGE_SIZE)
        versions = baselines.versions_of(db, glance.assignment) if glance.assignment else []
        eras = _eras(db, assignments.find_assignments(db, patient_id=patient_id), placement, window)
        written = notes.newest_notes(db, patient_id, _LISTED)
        linked = _readings_behind(db, patient_id, glance.pending)
    drawn = [each for each in reversed(within) if each.reading.placement == placement]
    return {
        "glance": glance,
        "days": days,
        "places": list(places),
        "place": str(placement),
        "trend": trend_of(glance.patient, drawn, eras, raised, window),
        "within": within,
        "is_cut": len(within) == _MOST_DRAWN < total,
        "numbered": list(zip(range(total, 0, -1), glance.recent[:_LISTED], strict=False)),
        "alerts": [each for each in raised if (each.ended_s or visit.now_s) > window.start_s],
        "baselines": [each for each in versions if each.is_in_use],
        "notes": written,
        "linked": linked,
    }


def _readings_behind(
    db: Connection, patient_id: str, raised: Sequence[alerts.Alert]
) -> dict[str, readings.StoredReading]:
    concerns = (x for alert in raised for each in alert.reasons for x in (each.peak, each.latest))
    return readings.with_ids(db, patient_id, {x.reading_id for x in concerns if x.reading_id})


def _eras(
    db: Connection, theirs: Sequence[assignments.Assignment], placement: Placement, window: Window
) -> list[Era]:
    eras: list[Era] = []
    for assignment in reversed(theirs):
        end_s = assignment.ended_s or window.end_s
        for each in baselines.versions_of(db, assignment):
            is_shown = each.placement == placement and end_s > window.start_s
            if is_shown and len(eras) < _MOST_ERAS:
                content = baselines.content_of(db, assignment.id, each.number)
                eras.append(
                    Era(each.number, each.created_s, end_s, content.recordings if content else ())
                )
                end_s = each.created_s
    return eras
