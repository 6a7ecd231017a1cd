"""A nurse's messages to a patient, and the word that a person has seen their readings."""

import uuid
from collections.abc import Collection, Mapping
from dataclasses import replace

import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.limits import MAX_NURSE_MESSAGES, MAX_SEEN_IDS, MAX_TEXT_CHARACTERS
from lungwatch.protocol.care_plan import Notices, NurseMessage
from lungwatch.protocol.messages import BareReading, Entry, ReadReceipt
from lungwatch_host.clinic.plans.page_access import assignment_with_page
from lungwatch_host.db import assignments, audit, entries, notices, plan_versions, readings
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.notices import NoticesVersion, StoredMessage
from lungwatch_host.db.texts import plain_lines
from lungwatch_host.presentation import times
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, Interval


def write_message(
    db: sa.Connection, patient_id: str, text: str, author: str, now_s: float
) -> StoredMessage:
    """It goes to the device that they have now, and to no later one."""
    text = plain_lines(text, "a message", MAX_TEXT_CHARACTERS)
    if not text:
        raise InputError("the message is empty")
    assignment = assignment_with_page(db, patient_id)
    if assignment.obstacle:
        raise InputError(f"{assignment.obstacle}, so no message can reach them. Phone them")
    if plan_versions.page_key_of(db, assignment.id) is None:
        raise InputError("their page is off, so they could not read it")
    before = notices.notices_of(db, assignment.id)
    new = NurseMessage(str(uuid.uuid4()), round(now_s * 1000), text)
    latest = (*before.messages, new)[-MAX_NURSE_MESSAGES:]
    version = _queue(db, assignment, replace(before, messages=latest), now_s)
    message = StoredMessage(new.id, assignment.id, now_s, author, text, version)
    notices.add_message(db, message)
    audit.record_action(db, "wrote them a message", patient_id)
    return message


def mark_seen(db: sa.Connection, patient_id: str, shown_ids: Collection[str], now_s: float) -> None:
    """Tells the home that a person saw these readings and entries. Call it only on their act."""
    assignment = assignments.current_by_patient(db, [patient_id]).get(patient_id)
    if assignment is None or not shown_ids:
        return
    before = notices.notices_of(db, assignment.id)
    ids = {*before.seen_ids, *shown_ids}
    found: list[tuple[BareReading | Entry, Interval]] = [
        *((x.bare, x.taken) for x in readings.with_ids(db, patient_id, ids).values()),
        *((x.entry, x.taken) for x in entries.with_ids(db, patient_id, ids).values()),
    ]
    # Those just shown stay, even if a wrong clock dated earlier ones after them.
    in_order = sorted(
        (each.id in shown_ids, taken.latest_s, each.id)
        for each, taken in found
        if each.assignment_id == assignment.id
    )
    seen_ids = tuple(id_ for _, _, id_ in in_order[-MAX_SEEN_IDS:])
    if set(seen_ids) != set(before.seen_ids):
        _queue(db, assignment, replace(before, seen_ids=seen_ids), now_s)
        audit.record_action(db, "marked readings and entries as seen", patient_id)


def note_receipts(
    db: sa.Connection, by_assignment: Mapping[str, Collection[ReadReceipt]], now_s: float
) -> None:
    """Stores when each message was read, the first time that a status says so."""
    if not by_assignment:
        return
    for message in notices.unread_messages(db, by_assignment):
        receipts = by_assignment[message.assignment_id]
        read = next((each.read for each in receipts if each.message_id == message.id), None)
        if read is None:
            continue
        margin_s = CLOCKS_MAY_DIFFER_S
        is_possible = message.written_s - margin_s <= read.unix_time_s <= now_s + margin_s
        is_known = read.clock_trusted and is_possible
        notices.set_read(db, message, read.unix_time_s if is_known else now_s, is_known)


def describe_progress(
    message: StoredMessage, assignment: Assignment | None, queued: Notices
) -> str:
    """`assignment` is the patient's current one, and `queued` are its notices."""
    if message.read_s is not None:
        return f"read {'at' if message.is_read_time_known else 'by'} {times.clock(message.read_s)}"
    if assignment is None or assignment.id != message.assignment_id:
        return "not read, and that device has been taken back"
    if all(each.id != message.id for each in queued.messages):
        return "not read, and later messages have taken its place"
    if assignment.obstacle:
        return f"not read, and {assignment.obstacle}"
    if assignment.holds("notices").version >= message.version:
        return "on the device, and not yet read"
    return "sent, and not yet on the device"


def _queue(db: sa.Connection, assignment: Assignment, content: Notices, now_s: float) -> int:
    before = notices.versions_of(db, [assignment.id]).get(assignment.id, NoticesVersion())
    version = plan_versions.next_version(before.version, assignment.holds("notices"), now_s)
    notices.set_notices(db, assignment.id, content, version)
    assignments.mark_patient_due(db, assignment.patient_id)
    return version
