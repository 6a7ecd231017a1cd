"""Putting a reading whose patient is in doubt where a person will see it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.protocol.messages import BareReading
from lungwatch_host.clinic.held_review import warnings_of
from lungwatch_host.db import assignments, held_readings
from lungwatch_host.db.held_readings import HeldReading, Reason
from lungwatch_host.timestamps import Interval

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Doubtful:
    device_id: str
    reading: BareReading
    message: bytes
    taken: Interval
    reason: Reason


def hold_new(db: sa.Connection, doubtful: Sequence[Doubtful], now_s: float) -> int:
    """Returns how many were not in a record already."""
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
            each.device_id,
            reading.id,
            reading.assignment_id,
            reading.stream_id,
            each.reason,
            now_s,
            each.taken.earliest_s,
            each.taken.latest_s,
            bool(warnings_of(reading, each.reason, each.taken.latest_s, history)),
            each.message,
        )
    held_readings.hold(db, list(new.values()))
    for device_id in {device_id for device_id, _ in new}:
        _log.warning("Readings of %s are held; see `lungwatch devices held list`", device_id)
    return len(new)
