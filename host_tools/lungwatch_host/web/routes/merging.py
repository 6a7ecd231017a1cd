"""Finding patients who were enrolled twice, and merging their records."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from lungwatch.errors import InputError
from lungwatch_host.clinic import merging
from lungwatch_host.clinic.patient_lists import duplicates
from lungwatch_host.db import patients
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.folder.ledger import write_ledger
from lungwatch_host.web import facts
from lungwatch_host.web.access import Clinician

router = APIRouter(prefix="/merge")

_PAIRS_LISTED = 200
_Text = Annotated[str, Query(max_length=300)]


@router.get("")
def show_merger(context: Clinician, keep: _Text = "", other: _Text = "") -> Response:
    merger = cause = None
    with context.reading() as db:
        everyone = patients.find_patients(db)
        try:
            if keep and other:
                ids = _id_of(keep, everyone), _id_of(other, everyone)
                merger = merging.plan_merger(db, *ids, context.now_s)
        except DatabaseError:
            raise
        except InputError as error:
            cause = str(error)
    context.audit_view("the likely duplicates")
    for each in (merger.kept, merger.other) if merger else ():
        context.audit_view("their details", each.id)
    pairs = [] if merger else duplicates.likely_pairs(everyone)
    return context.render(
        "merge.html",
        section="enrol",
        keep=keep,
        other=other,
        merger=merger,
        cause=cause,
        pairs=pairs[:_PAIRS_LISTED],
        pair_count=len(pairs),
        describe=duplicates.describe,
    )


@router.post("")
def merge(context: Clinician) -> Response:
    write_ledger(context.clinic)
    with context.writing() as db:
        merger = merging.plan_merger(db, context.text("keep"), context.text("other"), context.now_s)
        context.check_unchanged(facts.of_merger(merger))
        merging.merge(db, merger, context.user.name, context.now_s)
    write_ledger(context.clinic)
    return context.redirect("The two records are now one.", f"/patients/{merger.kept.id}/care")


def _id_of(typed: str, everyone: list[patients.Patient]) -> str:
    found = [each.id for each in everyone if typed.strip() in (each.id, each.reference)]
    if not found:
        raise InputError(f"no patient has the record number or id '{typed}'")
    return found[0]
