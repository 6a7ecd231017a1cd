"""A device's state, in words."""

from collections.abc import Iterable

from lungwatch.presentation.wording import NOT_MEASURED
from lungwatch.protocol.messages import Health
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.devices import Device
from lungwatch_host.fleet.versions import Comparison
from lungwatch_host.presentation.times import describe_age

_EXPIRY_NOTICE_S = 180 * 86400


def describe_patient(device: Device) -> str:
    name = device.assignment.patient_name if device.assignment else "none"
    if device.revoked_s:
        return name
    return f"{name} ({'confirmed' if device.has_confirmed_patient else 'not yet confirmed'})"


def describe_contact(device: Device, now_s: float) -> str:
    if device.revoked_s:
        return "revoked"
    if device.is_shut_out:
        return "waiting for its new provisioning file"
    if device.last_heard_s is None:
        return "never heard from"
    if device.is_online:
        return "online"
    return f"offline, heard {describe_age(device.last_heard_s, now_s)}"


def describe_health(health: Health) -> str:
    figures = {
        "free disk": None if health.disk_free_mb is None else f"{health.disk_free_mb} MB",
        "temperature": None if health.temperature_c is None else f"{health.temperature_c:.0f} °C",
        "supply": {True: "too low at times", False: "steady", None: None}[health.under_voltage],
        "clock": "set" if health.clock_trusted else "not set",
        "gaps in the sound": str(health.gaps),
        "recordings waiting": str(health.audio_waiting),
    }
    return "; ".join(f"{name}: {figure or NOT_MEASURED}" for name, figure in figures.items())


def describe_delivery(assignment: Assignment | None) -> str:
    """Ends a sentence about something that was just queued for a device."""
    if assignment and assignment.obstacle:
        return f"is saved, but cannot be sent while {assignment.obstacle}"
    return "is on its way"


def rank_of(device: Device, has_problems: bool) -> int:
    """The lowest is the most pressing. A spare never ranks with a patient's failing device."""
    if device.assignment:
        if not device.is_online:
            return 0
        return 1 if has_problems or not device.has_confirmed_patient else 3
    if device.revoked_s:
        return 5
    return 2 if has_problems else 4


def problems_of(
    device: Device, compared: Iterable[Comparison], root_version: int, now_s: float
) -> list[str]:
    """All that someone should look into."""
    if device.assignment and device.revoked_s:
        return ["its patient needs another device, or this one a new provisioning file"]
    status = None if device.is_shut_out else device.status
    if status is None:
        return []
    found = warnings_of(device, root_version, now_s)
    if health := status.health:
        found += health.faults
        if health.under_voltage:
            found.append("its power supply is too weak")
        if not health.clock_trusted:
            found.append("its clock is not set")
    found += [f"{each.label}: {each.state}" for each in compared if each.is_behind or each.refusal]
    return found


def warnings_of(device: Device, root_version: int, now_s: float) -> list[str]:
    """What no update over the air can put right."""
    status = device.status
    if status is None:
        return []
    found = []
    if device.was_assigned_after_backup:
        found.append("it was assigned after the restored backup: use `devices adopt`")
    if device.plan.is_ahead:
        found.append("it runs a later care plan than this database holds: check it, and save it")
    if device.plan.wanted.name and status.page is None:
        found.append("its software cannot take its patient's care plan: upgrade it")
    if status.root_version is not None and status.root_version > root_version:
        found.append("it refuses this clinic's old keys: use `devices renew --out`")
    expires_s = status.certificate_expires_s
    if expires_s is not None:
        has_later_certificate = (device.certificate_expires_s or 0) > expires_s
        if expires_s < now_s:
            found.append("its certificate has expired")
        elif expires_s < now_s + _EXPIRY_NOTICE_S and not has_later_certificate:
            found.append("its certificate ends within 180 days: use `devices renew --out`")
    return found
