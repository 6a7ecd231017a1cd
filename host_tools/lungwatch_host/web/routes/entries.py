"""What a patient entered at home: the list, one entry, and the table for a spreadsheet."""

from fastapi import APIRouter, HTTPException, Response
from sqlalchemy import Connection

from lungwatch.protocol.topics import IDENTIFIER
from lungwatch_host.clinic.exchange.entry_table import entry_table
from lungwatch_host.db import care_plans, entries, readings
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.downloads import encoder_for, table_attachment
from lungwatch_host.web.routes.parameters import PageNumber, Paging, ReadingNumber

router = APIRouter(prefix="/patients/{patient_id}")


@router.get("/entries")
def show_entries(context: Clinician, patient_id: str, page: PageNumber = 1) -> Response:
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        paging = Paging.of(page, entries.count_entries(db, patient_id))
        shown = entries.newest_entries(db, patient_id, paging.size, paging.skipped)
        plan = care_plans.plan_of(db, patient_id)
    context.audit_view("their entries", patient_id)
    return context.render(
        "entries.html",
        section="entries",
        watching=patient_id,
        summary=summary,
        plan=plan,
        entries=shown,
        paging=paging,
    )


@router.get("/entries.csv")
@router.get("/entries.xlsx")
def export_entries(context: Clinician, patient_id: str) -> Response:
    with context.reading() as db:
        patient = context.patient_or_404(db, patient_id)
        limits = care_plans.plan_of(db, patient_id).limits
        table = entry_table(
            patient, limits, entries.newest_entries(db, patient_id)[::-1], encoder_for(context)
        )
    context.audit_view("their entries as a table", patient_id)
    return table_attachment(context, table, f"entries-{patient.id[:8]}")


@router.get("/entries/{number}")
def show_entry(context: Clinician, patient_id: str, number: ReadingNumber) -> Response:
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        stored = entries.entry_of(db, patient_id, number)
        if stored is None:
            raise HTTPException(404, "There is no such entry")
        pair = pair_of(db, patient_id, stored)
        plan = care_plans.plan_of(db, patient_id)
    context.audit_view(f"entry {number}", patient_id)
    return context.render(
        "entry.html",
        section="entries",
        watching=patient_id,
        summary=summary,
        plan=plan,
        stored=stored,
        pair=pair,
    )


def pair_of(
    db: Connection, patient_id: str, stored: entries.StoredEntry | None
) -> dict[str, readings.StoredReading]:
    """Those of a reliever test's two readings that have arrived, by their ids."""
    test = stored.entry.content.reliever_test if stored else None
    ids = [test.before_id, test.after_id] if test else []
    return readings.with_ids(
        db, patient_id, [each for each in ids if each and IDENTIFIER.match(each)]
    )
