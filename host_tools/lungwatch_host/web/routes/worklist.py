"""The worklist, and the mark by which a page knows that it is out of date."""

import zlib
from itertools import islice

from fastapi import APIRouter, Response

from lungwatch_host.clinic import worklist
from lungwatch_host.db import changes
from lungwatch_host.presentation import times
from lungwatch_host.presentation.report_table import Row, table_bytes
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.charts import sparkline
from lungwatch_host.web.patient_summary import PatientSummary, glances
from lungwatch_host.web.request_context import attachment
from lungwatch_host.web.routes.parameters import PageNumber
from lungwatch_host.web.states import LOOKS

routes = APIRouter()

_PAGE_SIZE, _EXPORTED_AT_ONCE = 30, 200
_REFRESHED_EVERY_S = 30  # since time alone makes a device silent
_COLUMNS = (
    "patient",
    "record_number",
    "born",
    "phone",
    "device",
    "states",
    "reasons",
    "last_reading",
)


@routes.get("/")
def ranked(visit: Clinician, q: str = "", state: str = "", page: PageNumber = 1) -> Response:
    visit.saw("the worklist")
    with visit.reading() as db:
        ranking = worklist.rank(db, visit.now_s, q, state)
        # The list shrinks as it is worked through.
        page = min(page, max(-(-len(ranking.masks) // _PAGE_SIZE), 1))
        ids = islice(ranking.masks, (page - 1) * _PAGE_SIZE, page * _PAGE_SIZE)
        rows = glances(db, {each: ranking.states_of(each) for each in ids}, visit.now_s)
    return visit.page(
        "worklist.html",
        section="worklist",
        live="",
        rows=rows,
        ranking=ranking,
        sparkline=sparkline,
        q=q,
        state=state if state in LOOKS else "",
        page=page,
        first=(page - 1) * _PAGE_SIZE + 1,
        has_more=page * _PAGE_SIZE < len(ranking.masks),
    )


@routes.get("/worklist.csv")
def as_table(visit: Clinician, q: str = "", state: str = "") -> Response:
    visit.saw("the worklist as CSV")
    rows: list[Row] = []
    with visit.reading() as db:
        ranking = worklist.rank(db, visit.now_s, q, state)
        ids = iter(ranking.masks)
        while some := {each: ranking.states_of(each) for each in islice(ids, _EXPORTED_AT_ONCE)}:
            rows += map(_row, glances(db, some, visit.now_s))
    return attachment(table_bytes(_COLUMNS, rows), "worklist.csv", "text/csv")


@routes.get("/live")
def mark(visit: Clinician, patient: str = "") -> dict[str, int]:
    """It differs once a page of everyone, or of that patient, has something new to show."""
    with visit.reading() as db:
        marks = changes.marks_of_patient(db, patient) if patient else changes.marks_of_clinic(db)
    marks += [visit.now_s // _REFRESHED_EVERY_S, visit.site.is_linked()]
    return {"mark": zlib.crc32(repr(marks).encode())}


def _row(glance: PatientSummary) -> Row:
    patient, latest = glance.patient, next(iter(glance.recent), None)
    cells = (
        patient.name,
        patient.reference,
        patient.born and patient.born.isoformat(),
        patient.phone,
        glance.assignment and glance.assignment.device_id,
        "; ".join(LOOKS[each].label for each in glance.states),
        "; ".join(reason for each in glance.states for reason in glance.reasons(each)),
        latest and times.describe_interval(latest.taken),
    )
    return dict(zip(_COLUMNS, cells, strict=True))
