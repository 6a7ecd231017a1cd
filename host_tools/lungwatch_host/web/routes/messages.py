"""A nurse's messages to a patient, and marking what a page showed as seen."""

from fastapi import APIRouter, Response
from sqlalchemy import Connection

from lungwatch.limits import MAX_SEEN_IDS
from lungwatch.protocol.topics import IDENTIFIER
from lungwatch_host.clinic.plans import messages
from lungwatch_host.db import assignments, notices
from lungwatch_host.web import facts
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.request_context import RequestContext

router = APIRouter(prefix="/patients/{patient_id}")


@router.post("/messages")
def write_message(context: Clinician, patient_id: str) -> Response:
    with context.writing() as db:
        context.patient_or_404(db, patient_id)
        context.check_unchanged(facts.of_device(assignments.current_of_patient(db, patient_id)))
        messages.write_message(
            db, patient_id, context.text("text"), context.user.name, context.now_s
        )
        mark_shown_as_seen(context, db, patient_id)
    return context.redirect("The message is on its way. If it cannot wait, phone them.")


@router.post("/seen")
@needs_no_guard("it lists the readings that were shown")
def mark_seen(context: Clinician, patient_id: str) -> Response:
    with context.writing() as db:
        context.patient_or_404(db, patient_id)
        mark_shown_as_seen(context, db, patient_id)
    return context.redirect("The readings and entries that you were shown are marked as seen.")


def mark_shown_as_seen(context: RequestContext, db: Connection, patient_id: str) -> None:
    """The form lists what its page showed, so nothing that arrived since is covered."""
    ids = set(filter(IDENTIFIER.match, context.text("shown").split()[:MAX_SEEN_IDS]))
    messages.mark_seen(db, patient_id, ids, context.now_s)


def messages_with_progress(
    db: Connection, patient_id: str, assignment: assignments.Assignment | None, count: int | None
) -> list[tuple[notices.StoredMessage, str]]:
    """The newest first."""
    queued = notices.notices_of(db, assignment.id if assignment else "")
    return [
        (each, messages.describe_progress(each, assignment, queued))
        for each in notices.newest_messages(db, patient_id, count)
    ]
