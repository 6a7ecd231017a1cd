"""The worklist, and what an open page polls to keep itself up to date."""

import zlib
from collections.abc import Sequence
from typing import get_args

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import RedirectResponse

from lungwatch.presentation.report_table import Row
from lungwatch.protocol.care_plan import Diagnosis
from lungwatch_host.clinic import worklist
from lungwatch_host.db import addresses, alerts, changes, users
from lungwatch_host.presentation import times
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.charts import sparklines_of
from lungwatch_host.web.downloads import encoder_for, table_attachment
from lungwatch_host.web.patient_summary import PatientSummary, summarise_patients
from lungwatch_host.web.routes.parameters import AlertNumber, PageNumber, Paging
from lungwatch_host.web.states import BADGES

router = APIRouter()

_PAGE_SIZE = 30
_EXPORTED_AT_ONCE = 200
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


@router.get("/")
def show_worklist(
    context: Clinician,
    q: str = "",
    state: str = "",
    nurse: str = "",
    diagnosis: str = "",
    page: PageNumber = 1,
) -> Response:
    context.audit_view("the worklist")
    state = state if state in BADGES else ""
    with context.reading() as db:
        ranking = worklist.rank(db, context.now_s, q, state, nurse, diagnosis)
        ids = list(ranking.masks)
        hidden_urgent = alerts.patients_with_urgent_alerts(db).difference(ids)
        nurses = users.enabled_names(db)
        paging = Paging.of(page, len(ids), _PAGE_SIZE, may_shrink=True)
        states = {id_: ranking.states_of(id_) for id_ in ids[paging.skipped :][: paging.size]}
        summaries = summarise_patients(db, states, context.now_s)
        sparklines = sparklines_of(db, states, context.now_s)
    return context.render(
        "worklist.html",
        section="worklist",
        watching="",
        summaries=summaries,
        ranking=ranking,
        matching_count=len(ids),
        sparklines=sparklines,
        hidden_urgent_count=len(hidden_urgent),
        chosen={"q": q, "state": state, "nurse": nurse, "diagnosis": diagnosis},
        nurses=_choices("anyone", "nobody yet", nurses, nurse),
        diagnoses=_choices("any", "not given", get_args(Diagnosis), diagnosis),
        paging=paging,
    )


@router.get("/alerts/{number}")
def find_alert(context: Clinician, number: AlertNumber) -> Response:
    """Where a message's link leads, so that the message need not say whose alert it is."""
    with context.reading() as db:
        alert = alerts.find_alert(db, number)
    if alert is None:
        raise HTTPException(404, "There is no such alert")
    return RedirectResponse(f"/patients/{alert.patient_id}", 303)


@router.get("/worklist.csv")
@router.get("/worklist.xlsx")
def export_worklist(
    context: Clinician, q: str = "", state: str = "", nurse: str = "", diagnosis: str = ""
) -> Response:
    context.audit_view("the worklist as a table")
    rows: list[Row] = []
    with context.reading() as db:
        ranking = worklist.rank(db, context.now_s, q, state, nurse, diagnosis)
        ids = list(ranking.masks)
        for start in range(0, len(ids), _EXPORTED_AT_ONCE):
            states = {id_: ranking.states_of(id_) for id_ in ids[start : start + _EXPORTED_AT_ONCE]}
            rows += [_csv_row(summary) for summary in summarise_patients(db, states, context.now_s)]
    return table_attachment(context, encoder_for(context)(_COLUMNS, rows), "worklist")


@router.get("/live")
def poll_changes(context: Clinician, patient: str = "") -> dict[str, int]:
    """A checksum that changes when a page of everyone, or of that patient, has news to show."""
    with context.reading() as db:
        marks = (
            changes.patient_fingerprint(db, patient) if patient else changes.clinic_fingerprint(db)
        )
        # How staff's messages went is on the pages of duty, and in a banner on all others.
        marks += [(x.tried_s, x.is_sending, x.error) for x in addresses.addresses_in_use(db)]
    marks += [context.now_s // _REFRESHED_EVERY_S, context.app_state.is_connected()]
    return {"mark": zlib.crc32(repr(marks).encode())}


@router.get("/live/banners")
def poll_banners(context: Clinician) -> list[str]:
    """These are polled on their own, because a whole page cannot be audited on a full disk."""
    return context.banners()


def _choices(any_label: str, none_label: str, values: Sequence[str], chosen: str) -> dict[str, str]:
    """A filter's labels by their values. The chosen one is among them, so the page shows it."""
    labels = {"": any_label, worklist.NONE: none_label} | {each: each for each in values}
    return labels | {chosen: labels.get(chosen, chosen)}


def _csv_row(summary: PatientSummary) -> Row:
    patient, recent = summary.patient, summary.recent_readings
    cells = (
        patient.name,
        patient.reference,
        patient.born.isoformat() if patient.born else None,
        patient.phone,
        summary.assignment.device_id if summary.assignment else None,
        "; ".join(BADGES[state].label for state in summary.states),
        "; ".join(reason for state in summary.states for reason in summary.reasons(state)),
        times.describe_interval(recent[0].taken) if recent else None,
    )
    return dict(zip(_COLUMNS, cells, strict=True))
