"""Checking the settings for a patient's device, and queuing them to be sent."""

import dataclasses

import msgspec
import sqlalchemy as sa
from msgspec.structs import replace

from lungwatch.baseline.placement import checked_sites, label_of
from lungwatch.errors import InputError
from lungwatch.protocol.messages import Status
from lungwatch.protocol.orders import SETTINGS, Adjustments, DeviceSettings, time_of_day
from lungwatch_host.db import audit, care_plans, devices
from lungwatch_host.db.assignments import Assignment, find_assignments
from lungwatch_host.db.settings import QueuedSettings, add_settings, history_of

_MIN_PACE_PER_MIN = 6


def queue_settings(
    db: sa.Connection, assignment: Assignment, adjustments: Adjustments, now_s: float
) -> Adjustments:
    """Returns them as stored."""
    content = SETTINGS.encode(DeviceSettings(checked_settings(adjustments)))
    stored = SETTINGS.decode(content).adjust
    add_settings(db, assignment.id, content, now_s)
    audit.record_action(
        db, f"changed the settings of {assignment.device_id}", assignment.patient_id
    )
    devices.set_due(db, [assignment.device_id])
    return stored


def recover_settings(db: sa.Connection, status: Status, restored_s: float) -> None:
    """Takes the device's settings, if they were signed between the backup and the restore."""
    held = status.holds("settings")
    signed_s = held.version / 1000  # the version of settings is the time at which they were signed
    if status.settings is None or not 0 < signed_s <= restored_s:
        return
    known = [QueuedSettings(0, Adjustments()), *history_of(db, status.assignment_id)][-1]
    if known.adjustments.name == held.name or known.created_s >= signed_s:
        return
    try:
        later = checked_settings(msgspec.convert(status.settings, Adjustments))
    except (InputError, msgspec.ValidationError):
        return
    (assignment,) = find_assignments(db, id=status.assignment_id)
    queue_settings(db, assignment, later, signed_s)
    # The plan takes its sites and reminders to the patient's next device.
    for saved in care_plans.newest_plans(db, 1, patient_id=assignment.patient_id):
        content = dataclasses.replace(
            saved.content, sites=later.sites or (), reminders=later.times or ()
        )
        if content != saved.content:
            author = "the device, after a restore"
            care_plans.add_plan(db, assignment.patient_id, content, author, signed_s)


def roll_back_settings(db: sa.Connection, assignment: Assignment, now_s: float) -> Adjustments:
    """Queues those that the device had before the last change, and returns them."""
    history = history_of(db, assignment.id)
    if not history:
        raise InputError(f"{assignment.device_id} has been sent no settings")
    previous = history[-2].adjustments if len(history) > 1 else Adjustments()
    return queue_settings(db, assignment, previous, now_s)


def checked_settings(given: Adjustments) -> Adjustments:
    """Refuses what no device could run. The rest depends on the device, which checks it."""
    times = given.times
    if times:
        try:
            times = tuple(sorted({f"{time_of_day(each):%H:%M}" for each in times}))
        except ValueError as error:
            raise InputError(ascii(str(error))[1:-1]) from None
    if bool(times) != (given.when == "schedule"):
        raise InputError("times of day go with a schedule, and a schedule needs them")
    sites = given.sites
    if sites:
        sites = checked_sites(sites, is_continuous=given.when == "continuous")
    if given.paced_per_min and given.paced_per_min < _MIN_PACE_PER_MIN:
        raise InputError(f"a pace is {_MIN_PACE_PER_MIN} to 40 a minute, or 0 for none")
    sensor = None if given.sensor is None else label_of(given.sensor)
    return replace(given, times=times, sites=sites, sensor=sensor)
