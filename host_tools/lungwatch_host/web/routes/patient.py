"""A patient's page, their list of readings, and their summary for print."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Response
from sqlalchemy import Connection

from lungwatch.baseline.placement import Placement
from lungwatch.protocol.messages import BareReading, Entry
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic import baseline_review, flares
from lungwatch_host.clinic.baseline_readings import PatientRecord
from lungwatch_host.clinic.exchange.reading_table import reading_table
from lungwatch_host.clinic.plans.editing import current_plan
from lungwatch_host.db import (
    alerts,
    assignments,
    baselines,
    entries,
    notes,
    notices,
    readings,
    users,
)
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.charts import BaselinePeriod, Span, TimeAxis, cut_span, fit_span, trend_of
from lungwatch_host.web.downloads import encoder_for, table_attachment
from lungwatch_host.web.entry_charts import entry_charts
from lungwatch_host.web.patient_summary import by_ordinal, choose_placement
from lungwatch_host.web.request_context import RequestContext
from lungwatch_host.web.routes.entries import pair_of
from lungwatch_host.web.routes.messages import messages_with_progress
from lungwatch_host.web.routes.parameters import PageNumber, Paging

router = APIRouter(prefix="/patients/{patient_id}")

_LATEST_LISTED = 10  # of readings, of entries and of notes
_MESSAGES_LISTED = 3
_LEAST_NOTES_PRINTED = 3
_MAX_ENTRIES_DRAWN = 800
_MAX_READINGS_DRAWN = 800
_MAX_ALERTS_DRAWN = 60
_MAX_BASELINES_DRAWN = 12
_Days = Annotated[int, Query(ge=1, le=366)]


@router.get("")
def show_patient(
    context: Clinician, patient_id: str, days: _Days = 30, place: str = ""
) -> Response:
    values = _overview_values(context, patient_id, days, place)
    context.audit_view("their page", patient_id)
    with context.reading() as db:
        values["nurses"] = users.enabled_names(db)
    return context.render("patient.html", section="overview", watching=patient_id, **values)


@router.get("/summary")
def show_for_print(
    context: Clinician, patient_id: str, days: _Days = 30, place: str = ""
) -> Response:
    values = _overview_values(context, patient_id, days, place, is_for_print=True)
    context.audit_view("their summary for print", patient_id)
    return context.render("summary.html", **values)


@router.get("/readings")
def show_readings(context: Clinician, patient_id: str, page: PageNumber = 1) -> Response:
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        total = readings.count_readings(db, patient_id)
        paging = Paging.of(page, total)
        shown = readings.newest_readings(db, patient_id, paging.size, paging.skipped)
    context.audit_view("their readings", patient_id)
    return context.render(
        "readings.html",
        section="readings",
        watching=patient_id,
        summary=summary,
        readings=by_ordinal(shown, total - paging.skipped),
        paging=paging,
    )


@router.get("/notes")
def show_notes(context: Clinician, patient_id: str) -> Response:
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        all_notes = notes.newest_notes(db, patient_id)
        all_alerts = alerts.newest_alerts(db, patient_id)
        alert_sources = _sources_of(db, patient_id, all_alerts)
        messages = messages_with_progress(db, patient_id, summary.assignment, None)
    context.audit_view("their notes", patient_id)
    return context.render(
        "notes.html",
        section="notes",
        summary=summary,
        notes=all_notes,
        messages=messages,
        alerts=all_alerts,
        alert_sources=alert_sources,
    )


@router.get("/readings.csv")
@router.get("/readings.xlsx")
def export_readings(context: Clinician, patient_id: str) -> Response:
    with context.reading() as db:
        patient = context.patient_or_404(db, patient_id)
        table = reading_table(
            patient, readings.newest_readings(db, patient_id)[::-1], encoder_for(context)
        )
    context.audit_view("their readings as a table", patient_id)
    return table_attachment(context, table, f"readings-{patient.id[:8]}")


def _overview_values(
    context: RequestContext, patient_id: str, days: int, place: str, is_for_print: bool = False
) -> dict[str, object]:
    """What patient.html and summary.html show."""
    asked = TimeAxis(context.now_s - days * DAY_S, context.now_s)
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        total = readings.count_readings(db, patient_id)
        in_period = readings.taken_since(db, patient_id, asked.start_s, _MAX_READINGS_DRAWN)
        entered = entries.newest_entries(db, patient_id, _MAX_ENTRIES_DRAWN, 0, asked.start_s)
        span = _span_of(db, patient_id, asked, in_period, entered, total)
        time_axis = span.axis
        placements = [stored.reading.placement for stored in in_period]
        if summary.shown_reading:
            # The charts open at the site that the worklist showed.
            placements.insert(0, summary.shown_reading.reading.placement)
        placement, placement_names = choose_placement(placements, place)
        record = PatientRecord.load(db, patient_id)
        sites = baseline_review.review_sites(db, record, context.now_s)
        closed = flares.recently_closed(record, context.now_s)
        flare = flares.flare_of(db, record, closed) if closed else None
        periods = _baseline_periods(db, patient_id, placement, time_axis)
        latest_notes = notes.newest_notes(db, patient_id, _LATEST_LISTED)
        alert_sources = _sources_of(db, patient_id, summary.pending_alerts)
        current, assignment = current_plan(db, patient_id), summary.assignment
        test = next((each for each in entered if each.entry.content.reliever_test), None)
        pair = pair_of(db, patient_id, test)
        messages = messages_with_progress(db, patient_id, assignment, _MESSAGES_LISTED)
        seen_ids = notices.notices_of(db, assignment.id).seen_ids if assignment else ()
        for_print = _print_values(db, record, in_period, asked) if is_for_print else {}
    listed: list[BareReading | Entry] = [
        *(each.bare for each in summary.recent_readings[:_LATEST_LISTED]),
        *(each.entry for each in entered[:_LATEST_LISTED]),
    ]
    shown_ids = [each.id for each in listed if assignment and each.assignment_id == assignment.id]
    drawn_entries = [each for each in entered[::-1] if each.taken.latest_s >= time_axis.start_s]
    entered_charts = entry_charts(summary.patient, current.content.plan, drawn_entries, time_axis)
    recent_alerts = record.alerts[:_MAX_ALERTS_DRAWN]
    drawn = [
        stored
        for stored in reversed(in_period)
        if stored.reading.placement == placement and stored.taken.latest_s >= time_axis.start_s
    ]
    return {
        "summary": summary,
        "days": days,
        "span": span,
        "places": placement_names,
        "place": str(placement),
        "trend": trend_of(
            summary.patient, drawn, periods, recent_alerts, time_axis, entered_charts
        ),
        "latest_readings": by_ordinal(summary.recent_readings[:_LATEST_LISTED], total),
        "sites": sites,
        "flare": flare,
        "notes": latest_notes,
        "alert_sources": alert_sources,
        "current": current,
        "latest_entries": entered[:_LATEST_LISTED],
        "reliever_test": test,
        "pair": pair,
        "messages": messages,
        "shown_ids": shown_ids,
        "unseen_count": len(set(shown_ids).difference(seen_ids)),
        **for_print,
    }


def _print_values(
    db: Connection,
    record: PatientRecord,
    in_period: Sequence[readings.StoredReading],
    asked: TimeAxis,
) -> dict[str, object]:
    """Every alert and note of the period, and the readings at which the patient was worst."""
    patient_id = record.patient.id
    their_alerts = [x for x in record.alerts if (x.ended_s or asked.end_s) > asked.start_s]
    peak_ids = {reason.peak.reading_id or "" for alert in their_alerts for reason in alert.reasons}
    peaks = readings.with_ids(db, patient_id, peak_ids)
    if scored := [each for each in in_period if each.report.change]:
        highest = max(scored, key=lambda each: readings.score_of(each.report) or 0)
        peaks[highest.bare.id] = highest
    written = [each for each in notes.newest_notes(db, patient_id) if each.text]
    printed = [
        each
        for place, each in enumerate(written)
        if place < _LEAST_NOTES_PRINTED or each.written_s >= asked.start_s
    ]
    return {
        "readings_in_period": in_period,
        "is_truncated": len(in_period) == _MAX_READINGS_DRAWN,
        "alerts": their_alerts,
        "peak_readings": sorted(peaks.values(), key=lambda each: -each.taken.latest_s),
        "printed_notes": printed,
        "earlier_note_count": len(written) - len(printed),
    }


def _span_of(
    db: Connection,
    patient_id: str,
    asked: TimeAxis,
    in_period: Sequence[readings.StoredReading],
    entered: Sequence[entries.StoredEntry],
    total_readings: int,
) -> Span:
    read, made = [each.taken for each in in_period], [each.taken for each in entered]
    loaded_from_s = [
        newest_first[-1].latest_s
        for newest_first, most in ((read, _MAX_READINGS_DRAWN), (made, _MAX_ENTRIES_DRAWN))
        if len(newest_first) == most
    ]
    if loaded_from_s:
        return cut_span(asked, max(loaded_from_s))
    has_earlier = total_readings > len(read)
    has_earlier = has_earlier or bool(entries.newest_entries(db, patient_id, 1, len(made)))
    theirs = assignments.find_assignments(db, patient_id=patient_id)
    assigned_s = min((each.started_s for each in theirs), default=None)
    return fit_span(asked, read + made, has_earlier, assigned_s)


def _sources_of(
    db: Connection, patient_id: str, their_alerts: Sequence[alerts.Alert]
) -> dict[str, readings.StoredReading | entries.StoredEntry]:
    """The peak and the latest reading or entry of each reason, by their ids."""
    ids: set[str] = set()
    for alert in their_alerts:
        for reason in alert.reasons:
            ids |= {each.reading_id for each in (reason.peak, reason.latest) if each.reading_id}
    return {**readings.with_ids(db, patient_id, ids), **entries.with_ids(db, patient_id, ids)}


def _baseline_periods(
    db: Connection, patient_id: str, placement: Placement, time_axis: TimeAxis
) -> list[BaselinePeriod]:
    """The newest first. Each ends when the next begins, or when its device is taken back."""
    periods: list[BaselinePeriod] = []
    for assignment in reversed(assignments.find_assignments(db, patient_id=patient_id)):
        end_s = assignment.ended_s or time_axis.end_s
        for version in baselines.versions_of(db, assignment):
            is_shown = version.is_renewal and version.placement == placement
            if is_shown and end_s > time_axis.start_s and len(periods) < _MAX_BASELINES_DRAWN:
                content = baselines.content_of(db, assignment.id, version.number)
                profiles = content.recordings if content else ()
                start_s = max(version.created_s, assignment.started_s)
                periods.append(BaselinePeriod(version, start_s, end_s, profiles))
                end_s = start_s
                if start_s > version.created_s:
                    break  # it came back with the device, and those before it were drawn then
    return periods
