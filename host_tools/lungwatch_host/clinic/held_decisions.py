"""Assigning held readings to a patient, or discarding them."""

import uuid
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby

import msgspec
import sqlalchemy as sa

from lungwatch.errors import InputError
from lungwatch.protocol.messages import BARE_READING, ENTRY, Entry
from lungwatch_host.clinic.filing import Incoming, file_batch
from lungwatch_host.db import (
    assignments,
    audit,
    cards,
    care_plans,
    devices,
    handovers,
    held_readings,
    patients,
)
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.batch_devices import BatchDevices
from lungwatch_host.db.held_readings import HeldReading
from lungwatch_host.fleet import adoption
from lungwatch_host.timestamps import as_if_sent_later


def assign(db: sa.Connection, numbers: Collection[int], patient_id: str, now_s: float) -> None:
    """They are filed as any reading is, so the alert rule sees them."""
    patients.patient_of(db, patient_id)
    chosen = sorted(_find_waiting(db, numbers), key=lambda each: each.number)
    for _, alike in groupby(chosen, lambda each: (each.device_id, each.claimed_id)):
        together = list(alike)
        _ensure_assignment(db, together, patient_id, now_s)
        theirs = assignments.find_assignments(db, patient_id=patient_id)
        for each in together:
            _file(db, each, _assignment_for(each, theirs), now_s)
    held_readings.mark_decided(db, numbers)
    audit.record_action(db, f"assigned {len(numbers)} held reading(s) to them", patient_id)
    for named_id, count in _count_by_named_patient(db, chosen).items():
        if named_id != patient_id:
            action = f"gave another patient {count} held reading(s) that named them"
            audit.record_action(db, action, named_id)


def discard(db: sa.Connection, numbers: Collection[int]) -> None:
    chosen = _find_waiting(db, numbers)
    held_readings.mark_decided(db, numbers)
    counts = _count_by_named_patient(db, chosen)
    for named_id, count in counts.items():
        audit.record_action(db, f"discarded {count} held reading(s) that named them", named_id)
    if others := len(chosen) - counts.total():
        audit.record_action(db, f"discarded {others} held reading(s)")


def _count_by_named_patient(db: sa.Connection, held: Sequence[HeldReading]) -> Counter[str]:
    counts = Counter[str]()
    for claimed_id, count in Counter(each.claimed_id for each in held).items():
        for each in assignments.find_assignments(db, id=claimed_id):
            counts[each.patient_id] += count
    return counts


def _find_waiting(db: sa.Connection, numbers: Collection[int]) -> list[HeldReading]:
    """Raises unless every one of them is still held."""
    if not numbers:
        raise InputError("choose at least one reading")
    found = held_readings.find_waiting(db, numbers)
    if missing := set(numbers) - {each.number for each in found}:
        raise InputError(f"reading {min(missing)} is not held; someone may have just decided on it")
    return found


def _ensure_assignment(
    db: sa.Connection, held: Sequence[HeldReading], patient_id: str, now_s: float
) -> None:
    """Gives the patient an assignment to file these under, if they have none.

    One that a restore lost is made again, so that its other readings find them by themselves.
    """
    device = devices.device_of(db, held[0].device_id)
    claimed_id = held[0].claimed_id
    is_lost = held[0].reason == "lost assignment" and adoption.is_unknown_assignment(db, claimed_id)
    is_on_device = device.status is not None and device.status.assignment_id == claimed_id
    if is_lost and device.was_assigned_after_backup and is_on_device:
        adoption.adopt(db, device.id, patient_id, now_s)
        return
    if not is_lost and assignments.find_assignments(db, patient_id=patient_id):
        return
    times_s = [each.latest_s for each in held]
    # It starts before the device's present assignment, which must stay its latest.
    present_since_s = device.assignment.started_s if device.assignment else now_s
    started_s = min(*times_s, present_since_s) - 1
    if is_lost:
        assignment_id = claimed_id
        ended_s = max(*times_s, device.orders.assigned_ms / 1000)
    else:
        assignment_id = str(uuid.uuid4())
        ended_s = max(times_s)
    assignments.add_ended_assignment(db, assignment_id, patient_id, device.id, started_s, ended_s)
    handovers.add(db, handovers.Handover(assignment_id, device.id, ended_s, confirmed_s=now_s))


def _assignment_for(held: HeldReading, theirs: Sequence[Assignment]) -> Assignment:
    """Which of the patient's assignments to file it under.

    It is their current one, if that had begun and is of the same device. Else it is the one that
    the reading names, or the last that had begun, or their first.
    """
    begun = [each for each in theirs if each.started_s <= held.latest_s]
    nearest = begun[-1] if begun else theirs[0]
    if nearest.ended_s is None and nearest.device_id == held.device_id:
        return nearest
    return next((each for each in theirs if each.id == held.claimed_id), nearest)


def _file(db: sa.Connection, held: HeldReading, assignment: Assignment, now_s: float) -> None:
    message = _addressed_to(db, assignment, held, now_s)
    locked = BatchDevices(db, [assignment.device_id]).assignments[assignment.id]
    is_entry = isinstance(held.content, Entry)
    content = ENTRY.decode(message) if is_entry else BARE_READING.decode(message)
    file_batch(db, [Incoming(locked, content, message)], now_s)
    if held.reason == "two cards" and assignment.id == held.claimed_id:
        cards.vouch(db, held.device_id, held.stream_id, now_s)


def _addressed_to(
    db: sa.Connection, assignment: Assignment, held: HeldReading, now_s: float
) -> bytes:
    """Its message, rewritten for that assignment. Keys that this release does not know stay."""
    fields = msgspec.json.decode(held.message.decode("utf-8-sig"))
    if assignment.id != held.claimed_id:
        # It was judged by another's personal best, or against another's baseline.
        fields["assignment_id"] = assignment.id
        if isinstance(held.content, Entry):
            best = care_plans.plan_of(db, assignment.patient_id).limits.best_peak_flow_l_min
            fields["content"]["best_peak_flow_l_min"] = best
        else:
            fields["baseline_version"] = fields["report"]["change"] = None
    waited_s = now_s - held.received_s
    return as_if_sent_later(msgspec.json.encode(fields), held.content.sent, waited_s)
