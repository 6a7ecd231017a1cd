"""A device's state, in words."""

from collections.abc import Iterable

from lungwatch_host.db.devices import Device
from lungwatch_host.fleet.versions import Comparison
from lungwatch_host.presentation.times import describe_age

_NOTICE_S = 180 * 86400


def patient_of(device: Device) -> str:
    name = device.assignment.patient_name if device.assignment else "none"
    return f"{name} ({'confirmed' if device.has_confirmed_patient else 'not yet confirmed'})"


def contact_of(device: Device, now_s: float) -> str:
    if device.revoked_s:
        return "revoked"
    if device.offline == "renewed":
        return "waiting for its new provisioning file"
    if device.last_heard_s is None:
        return "never heard from"
    if device.is_online:
        return "online"
    return f"offline, heard {describe_age(device.last_heard_s, now_s)}"


def troubles_of(
    device: Device, compared: Iterable[Comparison], root_version: int, now_s: float
) -> list[str]:
    """All that someone should look into."""
    health = device.status.health if device.status else None
    found = [*warnings_of(device, root_version, now_s), *(health.faults if health else ())]
    if health and health.under_voltage:
        found.append("its power supply is too weak")
    if health and not health.clock_trusted:
        found.append("its clock is not set")
    if device.status:
        found += [f"{x.label}: {x.state}" for x in compared if x.is_behind or x.refusal]
    return found


def warnings_of(device: Device, root_version: int, now_s: float) -> list[str]:
    if (status := device.status) is None:
        return []
    expires_s = status.certificate_expires_s
    is_last = expires_s is not None and (device.certificate_expires_s or 0) <= expires_s
    ends_soon = is_last and now_s <= (expires_s or 0) < now_s + _NOTICE_S
    found = {
        "it was assigned after the restored backup: use `devices adopt`": device.is_ahead,
        "it refuses this clinic's old keys: use `devices renew --out`": (status.root_version or 0)
        > root_version,
        "its software takes only baselines and consent": status.root_version is None,
        "its certificate has expired": expires_s is not None and expires_s < now_s,
        "its certificate ends within 180 days: use `devices renew --out`": ends_soon,
    }
    return [words for words, holds in found.items() if holds]
