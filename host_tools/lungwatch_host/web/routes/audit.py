"""The audit trail, and searching it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from sqlalchemy import Connection

from lungwatch.errors import printable
from lungwatch_host.db import audit, entries, merged_patients, patients, readings, users
from lungwatch_host.presentation import times
from lungwatch_host.web.access import Administrator
from lungwatch_host.web.routes.parameters import MAX_INTEGER

router = APIRouter(prefix="/admin")

_PAGE_SIZE = 100
_EARLIEST_DAY, _LATEST_DAY = date(1971, 1, 1), date(2999, 12, 31)
_Text = Annotated[str, Query(max_length=300)]


@dataclass(frozen=True)
class _Row:
    entry: audit.Entry
    words: str
    path: str | None = None  # of the reading or entry that it names


@router.get("/audit")
def show_audit_trail(
    context: Administrator,
    actor: _Text = "",
    patient: _Text = "",
    since: str = "",
    until: str = "",
    before: Annotated[int, Query(ge=1, le=MAX_INTEGER)] = MAX_INTEGER,
) -> Response:
    from_s, before_s, patient = _day_s(since), _day_s(until, later_by=1), patient.strip()
    context.audit_view("the audit trail")
    with context.reading() as db:
        user, ids = users.find_user(db, actor), _patient_ids(db, patient) if patient else []
        search = audit.Search(user.name if user else actor.strip(), ids, from_s, before_s)
        found = audit.entries_before(db, before, _PAGE_SIZE + 1, search)
        rows = _rows_of(db, found[:_PAGE_SIZE])
    return context.render(
        "audit.html",
        section="admin",
        rows=rows,
        has_more=len(found) > _PAGE_SIZE,
        query={"actor": actor, "patient": patient, "since": since, "until": until},
    )


def _patient_ids(db: Connection, typed: str) -> list[str]:
    # It may be an id itself, by which alone an erased patient is known.
    by_former_details = merged_patients.patient_ids_matching(db, typed)
    return [printable(typed), *patients.ids_matching(db, typed), *by_former_details]


def _day_s(text: str, later_by: int = 0) -> float | None:
    """When that day begins at the clinic, or a later one."""
    if not text:
        return None
    try:
        day = min(max(date.fromisoformat(text), _EARLIEST_DAY), _LATEST_DAY)
    except ValueError:
        raise HTTPException(400, "Write a date as in 2026-03-25") from None
    return datetime.combine(day + timedelta(later_by), time()).timestamp()


def _rows_of(db: Connection, found: Sequence[audit.Entry]) -> list[_Row]:
    """A reading's "No." is looked up now, since it moves when an earlier reading arrives late."""
    references = [
        audit.REFERENCE.fullmatch(each.action) if each.subject else None for each in found
    ]
    numbers = defaultdict(set)
    for entry, reference in zip(found, references, strict=True):
        if reference and reference[2] == "reading":
            numbers[str(entry.subject)].add(int(reference[3]))
    ordinals = {
        (patient_id, stored.number): ordinal
        for patient_id, theirs in numbers.items()
        for ordinal, stored in readings.with_ordinals(db, patient_id, theirs).items()
    }
    rows = []
    for entry, reference in zip(found, references, strict=True):
        if reference is None:
            rows.append(_Row(entry, entry.action))
            continue
        patient_id, start, kind, number = str(entry.subject), *reference.group(1, 2, 3)
        if kind == "reading" and (ordinal := ordinals.get((patient_id, int(number)))):
            words, path = f"reading No. {ordinal}", f"/patients/{patient_id}/readings/{number}"
        elif kind == "entry" and (stored := entries.entry_of(db, patient_id, int(number))):
            words = f"the entry of {times.describe_interval(stored.taken)}"
            path = f"/patients/{patient_id}/entries/{number}"
        else:
            words, path = f"an erased {kind}", None
        rows.append(_Row(entry, start + words, path))
    return rows
