"""The JSON API. It only reads.

The names and docstrings of the routes and models are published in its OpenAPI description.
"""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from typing import Annotated, Any, Generic, TypeVar

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from lungwatch.limits import MAX_PAGE_ITEMS
from lungwatch.presentation import wording
from lungwatch.triage import concerns
from lungwatch.triage.concerns import ENTRY_KINDS, ConcernKind, Level
from lungwatch.triage.entries import EntryLimits
from lungwatch_host.clinic import worklist
from lungwatch_host.clinic.alerts import concern_wording
from lungwatch_host.clinic.exchange.changes import searching
from lungwatch_host.db import (
    alerts,
    assignments,
    care_plans,
    entries,
    merged_patients,
    patients,
    readings,
    revisions,
)
from lungwatch_host.web.access import ApiClient
from lungwatch_host.web.routes.parameters import MAX_INTEGER, Cursor

router = APIRouter(prefix="/api/v1", tags=["API"])

_Item = TypeVar("_Item")
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE_ITEMS)]


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: str | None = Field(description="The path of the next page; null on the last")


class Patient(BaseModel):
    id: str
    name: str
    born: date | None
    record_number: str | None
    phone: str | None
    device_id: str | None
    states: list[str] = Field(description="As on the worklist, the most pressing first")
    merged_ids: list[str] = Field(description="Records that were merged into this one")


class Reading(BaseModel):
    number: int = Field(description="It rises as a patient's readings arrive. `api_number` in CSV")
    ordinal: int = Field(
        description='The "No." on pages, and `number` in CSV. A late arrival can raise it'
    )
    id: str = Field(description="`reading_id` in CSV. It never changes")
    earliest: datetime = Field(description="The same as `latest`, if the device's clock was set")
    latest: datetime
    clock_trusted: bool
    site: str | None
    sensor: str | None
    baseline_version: int | None
    has_audio: bool
    finding: str | None = Field(description="The clinician's if there is one, or the device's")
    corrected_finding: str | None
    over_limit: list[str] = Field(description="Each limit that this reading passed, in words")
    nearest_states: list[str] = Field(
        description="The patient's state that it is nearest to; two, if about as near to both"
    )
    report: dict[str, Any] = Field(description="The device's own, as `analyze --json` gives it")


class Concern(BaseModel):
    kind: ConcernKind
    site: str | None
    level: Level
    severity: float = Field(description="About 1 at the limit, and 1 more for each clear step")
    time: datetime
    reading_id: str | None
    entry_id: str | None = Field(description="In place of `reading_id`, if the patient entered it")
    value: float | None
    limit: float | None


class Entry(BaseModel):
    number: int = Field(description="It rises as a patient's entries arrive")
    id: str
    earliest: datetime = Field(description="The same as `latest`, if the device's clock was set")
    latest: datetime
    clock_trusted: bool
    simulated: bool
    content: dict[str, Any] = Field(description="Its `answers`, `reliever_test` or `spirometry`")
    percent_of_best: int | None = Field(description="Of their best peak flow")
    concerns: list[Concern] = Field(description="By the limits of today's care plan")


class Change(BaseModel):
    revision: int = Field(description="It rises with each change. Ask after the last one you have")
    updated: datetime
    patient_id: str
    reading: Reading | None = Field(description="As it is now")
    entry: Entry | None = Field(description="In place of `reading`, if the patient entered it")


class Reason(BaseModel):
    peak: Concern
    latest: Concern
    ended: datetime | None


class Alert(BaseModel):
    number: int
    patient_id: str
    state: str = Field(description="new, acknowledged, snoozed, closed or ended")
    began: datetime
    ended: datetime | None
    level: Level
    reasons: list[str]
    concerns: list[Reason] = Field(description="The reasons as data, in the same order")
    outcome: str | None


@router.get("/openapi.json", include_in_schema=False)
def describe_api(request: Request) -> dict[str, Any]:
    schema: dict[str, Any] = request.app.openapi()
    return schema


@router.get("/patients")
def list_patients(context: ApiClient, after: str = "", limit: Limit = 100) -> Page[Patient]:
    """In the order of their ids."""
    context.audit_view("the list of patients, by the API")
    with context.reading() as db:
        found = _patients(db, patients.patients_after(db, after, limit + 1), context.now_s)
    return _page(context.request, found, limit, "after", "id")


@router.get("/patients/{patient_id}")
def get_patient(context: ApiClient, patient_id: str) -> Patient:
    with context.reading() as db:
        patient = context.patient_or_404(db, patient_id)
        found = _patients(db, [patient], context.now_s)[0]
    context.audit_view("their details, by the API", patient_id)
    return found


@router.get("/patients/{patient_id}/readings")
def list_readings(
    context: ApiClient, patient_id: str, after: Cursor = 0, limit: Limit = 100
) -> Page[Reading]:
    """In the order of arrival. To learn of corrections too, ask for `changes`."""
    with context.reading() as db:
        patient = context.patient_or_404(db, patient_id)
        found = readings.arrived_after(db, patient.id, after, limit + 1)
        ordinals = readings.ordinals_of(db, patient.id, [each.number for each in found])
    context.audit_view("their readings, by the API", patient_id)
    items = [_reading(patient, each, ordinals[each.number]) for each in found]
    return _page(context.request, items, limit, "after", "number")


@router.get("/patients/{patient_id}/entries")
def list_entries(
    context: ApiClient, patient_id: str, after: Cursor = 0, limit: Limit = 100
) -> Page[Entry]:
    """What the patient entered at home, in the order of arrival."""
    with context.reading() as db:
        patient = context.patient_or_404(db, patient_id)
        limits = care_plans.plan_of(db, patient.id).limits
        found = entries.arrived_after(db, patient.id, after, limit + 1)
    context.audit_view("their entries, by the API", patient_id)
    items = [_entry(patient, limits, each) for each in found]
    return _page(context.request, items, limit, "after", "number")


@router.get("/changes")
def list_changes(
    context: ApiClient, patient: str | None = None, after: Cursor = 0, limit: Limit = 100
) -> Page[Change]:
    """Readings and entries that have arrived or changed, of one patient or of all."""
    query = revisions.Query(order="revision", revised=[[revisions.Span(ends_from=after + 1)]])
    if patient is not None:
        with context.reading() as db:
            query.patient_ids = [context.patient_or_404(db, patient).id]
    with searching(context.clinic, query.patient_ids) as db:
        if after > revisions.latest(db):
            raise HTTPException(409, "This clinic has not given that revision. Start again from 0")
        rows = revisions.find(db, query, None, limit + 1)
        items = [
            change
            for each in patients.find_patients(db, {row.patient_id for row in rows})
            for change in _changes(db, each, [row for row in rows if row.patient_id == each.id])
        ]
    items.sort(key=lambda each: each.revision)
    shown = sorted({each.patient_id for each in items[:limit]})
    context.audit_views("their readings and entries, by the API", shown)
    return _page(context.request, items, limit, "after", "revision")


@router.get("/alerts")
def list_alerts(
    context: ApiClient,
    open: bool = False,
    before: Annotated[int, Query(ge=1, lt=MAX_INTEGER + 1)] = MAX_INTEGER,
    limit: Limit = 100,
) -> Page[Alert]:
    """The newest first."""
    context.audit_view("the alerts, by the API")
    with context.reading() as db:
        found = alerts.alerts_before(db, before, limit + 1, context.now_s, only_open=open)
    return _page(context.request, [_alert(each) for each in found], limit, "before", "number")


def _page(request: Request, items: list[_Item], limit: int, cursor: str, key: str) -> Page[_Item]:
    """`items` has one more than the limit if there is another page.

    The link to that page sets the parameter `cursor` to the field `key` of this page's last item.
    """
    if len(items) <= limit:
        return Page(items=items, next=None)
    url = request.url.include_query_params(**{cursor: getattr(items[limit - 1], key)})
    return Page(items=items[:limit], next=f"{url.path}?{url.query}")


def _patients(db: Connection, found: Sequence[patients.Patient], now_s: float) -> list[Patient]:
    ids = [each.id for each in found]
    current = assignments.current_by_patient(db, ids)
    states = worklist.states_of(db, ids, now_s)
    merged = merged_patients.find_merged(db)
    return [
        Patient(
            id=each.id,
            name=each.name,
            born=each.born,
            record_number=each.reference,
            phone=each.phone,
            device_id=current[each.id].device_id if each.id in current else None,
            states=states[each.id],
            merged_ids=[x.id for x in merged if x.patient_id == each.id],
        )
        for each in found
    ]


def _changes(
    db: Connection, patient: patients.Patient, rows: Sequence[revisions.Revision]
) -> Iterator[Change]:
    numbers = [x.stored.number for x in rows if isinstance(x.stored, readings.StoredReading)]
    ordinals = readings.ordinals_of(db, patient.id, numbers)
    limits = care_plans.plan_of(db, patient.id).limits
    for row in rows:
        reading, entry = None, None
        if isinstance(row.stored, readings.StoredReading):
            reading = _reading(patient, row.stored, ordinals[row.stored.number])
        else:
            entry = _entry(patient, limits, row.stored)
        yield Change(
            revision=row.revision,
            updated=row.updated,
            patient_id=patient.id,
            reading=reading,
            entry=entry,
        )


def _reading(patient: patients.Patient, stored: readings.StoredReading, ordinal: int) -> Reading:
    reading = stored.bare
    passed = concern_wording.exceeded_limits(patient, stored)
    return Reading(
        number=stored.number,
        ordinal=ordinal,
        id=reading.id,
        earliest=datetime.fromtimestamp(stored.taken.earliest_s, UTC),
        latest=datetime.fromtimestamp(stored.taken.latest_s, UTC),
        clock_trusted=reading.taken.clock_trusted,
        site=reading.placement.site,
        sensor=reading.placement.sensor,
        baseline_version=reading.baseline_version,
        has_audio=stored.has_audio,
        finding=stored.report.finding,
        corrected_finding=stored.correction,
        over_limit=[concern_wording.describe_concern(each) for each in passed],
        nearest_states=wording.nearest_states(stored.report.change),
        report=reading.report.to_dict(),
    )


def _entry(patient: patients.Patient, limits: EntryLimits, stored: entries.StoredEntry) -> Entry:
    entry = stored.entry
    return Entry(
        number=stored.number,
        id=entry.id,
        earliest=datetime.fromtimestamp(stored.taken.earliest_s, UTC),
        latest=datetime.fromtimestamp(stored.taken.latest_s, UTC),
        clock_trusted=entry.taken.clock_trusted,
        simulated=entry.simulated,
        content=msgspec.to_builtins(entry.content),
        percent_of_best=entry.content.percent_of_best,
        concerns=list(map(_concern, concern_wording.entry_concerns(patient, limits, stored))),
    )


def _alert(alert: alerts.Alert) -> Alert:
    return Alert(
        number=alert.number,
        patient_id=alert.patient_id,
        state=alert.state,
        began=datetime.fromtimestamp(alert.began_s, UTC),
        ended=datetime.fromtimestamp(alert.ended_s, UTC) if alert.ended_s else None,
        level=alert.level,
        reasons=[concern_wording.describe_reason(each) for each in alert.reasons],
        concerns=[_reason(each) for each in alert.reasons],
        outcome=alert.outcome,
    )


def _reason(reason: alerts.Reason) -> Reason:
    ended = datetime.fromtimestamp(reason.ended_s, UTC) if reason.ended_s else None
    return Reason(peak=_concern(reason.peak), latest=_concern(reason.latest), ended=ended)


def _concern(concern: concerns.Concern) -> Concern:
    is_entered = concern.kind in ENTRY_KINDS
    return Concern(
        kind=concern.kind,
        site=concern.site,
        level=concern.level,
        severity=concern.severity,
        time=datetime.fromtimestamp(concern.time_s, UTC),
        reading_id=None if is_entered else concern.reading_id,
        entry_id=concern.reading_id if is_entered else None,
        value=concern.value,
        limit=concern.limit,
    )
