"""The clinic report, as a page and as CSV."""

from datetime import date, timedelta
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic import report
from lungwatch_host.presentation import times
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.downloads import encoder_for, table_attachment
from lungwatch_host.web.request_context import RequestContext

router = APIRouter()

_USUAL_DAYS, _PATIENTS_LISTED = 30, 20
_First = Annotated[str, Query(alias="from")]
_Last = Annotated[str, Query(alias="to")]


@router.get("/report")
def show_report(context: Clinician, first: _First = "", last: _Last = "") -> Response:
    context.audit_view("the clinic report")
    made, problem = None, None
    try:
        made = _report(context, first, last)
    except HTTPException as error:
        problem = error.detail
    return context.render(
        "report.html",
        section="report",
        is_snapshot=True,  # too slow to work out again twice a minute
        report=made,
        problem=problem,
        period={"from": made.first if made else first, "to": made.last if made else last},
        endings=report.ENDINGS,
        listed_count=_PATIENTS_LISTED,
    )


@router.get("/report.csv")
@router.get("/report.xlsx")
def export_report(context: Clinician, first: _First = "", last: _Last = "") -> Response:
    context.audit_view("the clinic report as a table")
    made = _report(context, first, last)
    table = encoder_for(context)(*report.table_of(made))
    return table_attachment(context, table, f"report-{made.first}-to-{made.last}")


def _report(context: RequestContext, first: str, last: str) -> report.ClinicReport:
    try:
        last_day = date.fromisoformat(last) if last else times.local(context.now_s).date()
        first_day = date.fromisoformat(first) if first else last_day - timedelta(_USUAL_DAYS - 1)
    except (ValueError, OverflowError):
        raise HTTPException(400, "write the period's dates as in 2027-03-25") from None
    with context.reading() as db:
        try:
            return report.make_report(db, first_day, last_day, context.now_s)
        except InputError as error:
            raise HTTPException(400, str(error)) from None
