"""Putting a reading whose patient is in doubt where a person will see it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.protocol.messages import BareReading
from lungwatch_host.clinic.held_review import warnings_of
from lungwatch_host.db import assignments, held_readings
from lungwatch_host.db.held_readings import HeldReading, HoldReason
from lungwatch_host.timestamps import Interval

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DoubtfulReading:
    device_id: str
    reading: BareReading
    message: bytes
    taken: Interval
    reason: HoldReason


def hold_new(db: sa.Connection, doubtful: Sequence[DoubtfulReading], now_s: float) -> int:
    """Holds those that are not in a patient's record already, and returns how many."""
    histories = {
        device_id: assignments.find_assignments(db, device_id=device_id)
        for device_id in {each.device_id for each in doubtful}
    }
    new = {}
    for each in doubtful:
        reading, history = each.reading, histories[each.device_id]
        if held_readings.is_filed(db, reading):
            continue
        new[each.device_id, reading.id] = HeldReading(
            device_id=each.device_id,
            reading_id=reading.id,
            claimed_id=reading.assignment_id,
            stream_id=reading.stream_id,
            reason=each.reason,
            received_s=now_s,
            earliest_s=each.taken.earliest_s,
            latest_s=each.taken.latest_s,
            is_concerning=bool(warnings_of(reading, each.reason, each.taken.latest_s, history)),
            message=each.message,
        )
    held_readings.hold(db, list(new.values()))
    for device_id in {device_id for device_id, _ in new}:
        _log.warning("Readings of %s are held; see `lungwatch devices held list`", device_id)
    return len(new)
