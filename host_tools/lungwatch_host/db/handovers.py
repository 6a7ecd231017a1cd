"""How each assignment ended. It outlasts an erasure, so that late readings can be told apart."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import asdict, dataclass

import sqlalchemy as sa

from lungwatch_host.db.assignments import decode_status
from lungwatch_host.db.bulk import among, insert_or_skip
from lungwatch_host.db.tables import assignments, devices, erased, handovers


@dataclass
class Handover:
    id: str  # the assignment's
    device_id: str
    ended_s: float
    confirmed_s: float | None = None  # when the device first reported that it had moved on
    has_backlog: bool = False  # the device may hold readings of it that have yet to arrive
    has_returned: bool = False  # the device has reported it again since it moved on
    inbox_until_s: float | None = None  # till then, it may be measuring files that were left


def handovers_of(
    db: sa.Connection, device_ids: Collection[str]
) -> defaultdict[str, dict[str, Handover]]:
    """By device, and then by assignment."""
    found: defaultdict[str, dict[str, Handover]] = defaultdict(dict)
    if device_ids:
        query = handovers.select().where(among(db, handovers.c.device_id, device_ids))
        for row in db.execute(query).mappings():
            found[row["device_id"]][row["id"]] = Handover(**row)
    return found


def add(db: sa.Connection, handover: Handover) -> None:
    db.execute(insert_or_skip(db, handovers).values(asdict(handover)))


def update(db: sa.Connection, handover: Handover) -> None:
    db.execute(handovers.update().filter_by(id=handover.id).values(asdict(handover)))


def reconstruct(db: sa.Connection, assignment_id: str) -> Handover:
    """Adds one for an assignment that an earlier release ended, or that only the ledger knows."""
    ended = db.execute(assignments.select().filter_by(id=assignment_id)).first()
    of_erased = sa.select(erased.c.device_id).filter_by(assignment_id=assignment_id)
    device_id = ended.device_id if ended else db.execute(of_erased).scalar_one()
    handover = Handover(assignment_id, device_id, ended.ended_s if ended else 0)
    if device := db.execute(devices.select().filter_by(id=device_id)).first():
        if not ended:
            # The latest that it can have been.
            handover.ended_s = max(device.assigned_ms, device.restored_ms) / 1000
        status = decode_status(device.status)
        has_reported_since = (device.last_heard_s or 0) >= handover.ended_s
        if status and has_reported_since and status.assignment_id != assignment_id:
            handover.confirmed_s = device.last_heard_s
            handover.has_backlog = status.unconfirmed_readings > 0
    add(db, handover)
    return handover
