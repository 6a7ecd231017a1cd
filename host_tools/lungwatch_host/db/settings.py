"""The settings sent to each patient's device. None is deleted, and the newest holds."""

import sqlalchemy as sa
from msgspec.structs import replace

from lungwatch.baseline.placement import label_of
from lungwatch.errors import InputError
from lungwatch.protocol.orders import SETTINGS, Adjustments, DeviceSettings, time_of_day
from lungwatch_host.db.assignments import Assignment, mark_patient_due
from lungwatch_host.db.tables import settings

_SLOWEST_PACE = 6


def history_of(db: sa.Connection, assignment_id: str) -> list[tuple[float, Adjustments]]:
    """When each was queued. The oldest first."""
    query = sa.select(settings).filter_by(assignment_id=assignment_id).order_by(settings.c.number)
    return [(row.created_s, SETTINGS.decode(row.content).adjust) for row in db.execute(query)]


def add_settings(
    db: sa.Connection, assignment: Assignment, adjustments: Adjustments, now_s: float
) -> Adjustments:
    """Returns them as stored."""
    content = SETTINGS.encode(DeviceSettings(_tidied(adjustments)))
    stored = SETTINGS.decode(content).adjust
    row = {"assignment_id": assignment.id, "created_s": now_s, "content": content}
    db.execute(settings.insert().values(row))
    mark_patient_due(db, assignment.patient_id)
    return stored


def _tidied(given: Adjustments) -> Adjustments:
    """Refuses what no device could run. The rest depends on the device, which checks it."""
    try:
        times = given.times and tuple(sorted({f"{time_of_day(t):%H:%M}" for t in given.times}))
    except ValueError as error:
        raise InputError(ascii(str(error))[1:-1]) from None
    sites = given.sites and tuple(map(label_of, given.sites))
    if bool(times) != (given.when == "schedule"):
        raise InputError("times of day go with a schedule, and a schedule needs them")
    if sites and len(set(sites)) < len(sites):
        raise InputError("two sites have the same name")
    if sites and len(sites) > 1 and given.when == "continuous":
        raise InputError("continuous measuring takes one site")
    if 0 < (given.paced_per_min or 0) < _SLOWEST_PACE:
        raise InputError(f"a pace is {_SLOWEST_PACE} to 40 a minute, or 0 for none")
    sensor = None if given.sensor is None else label_of(given.sensor)
    return replace(given, times=times, sites=sites, sensor=sensor)
