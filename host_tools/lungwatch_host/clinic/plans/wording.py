"""A care plan, and how far it has got, in words: the same on the dashboard and in the terminal."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import groupby

from lungwatch.protocol.care_plan import CarePlan, WatchedPeriod
from lungwatch.triage.entries import EntryLimits
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_host.db.care_plans import WholePlan
from lungwatch_host.db.devices import Device
from lungwatch_host.fleet.versions import is_behind_in_care

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
DAY_MINUTES = 24 * 60
_NONE = "none"
_OWN_LIMITS = (
    "rate under {}",
    "rate over {}",
    "wheeze {}% of the time",
    "pulse under {}",
    "pulse over {}",
)


@dataclass(frozen=True)
class Progress:
    words: str
    needs_attention: bool = True


def describe_parts(content: WholePlan) -> dict[str, str]:
    """By the name of each part."""
    plan, reliever = content.plan, content.plan.reliever
    best = plan.limits.best_peak_flow_l_min
    test = reliever and f"{reliever.instruction} (then wait {reliever.wait_minutes} min)"
    return {
        "Diagnosis": plan.diagnosis or "not given",
        "Action plan": plan.action_plan or _NONE,
        "Clinic's phone": plan.clinic_phone or _NONE,
        "Emergency number": plan.emergency_phone or _NONE,
        "Watched hours": describe_hours(plan) or _NONE,
        "Reliever test": test or "not allowed",
        "Personal best": f"{best} L/min" if best else _NONE,
        "Sites": ", ".join(content.sites) or "as the device was set up",
        "Reminders": ", ".join(content.reminders) or "as the device was set up",
        "Limits of entries": describe_entry_limits(plan.limits),
        "Limits of readings": _describe_own_limits(content.own_limits),
    }


def describe_differences(before: WholePlan, after: WholePlan) -> list[str]:
    old = describe_parts(before)
    return [f"{name}: {x}" for name, x in describe_parts(after).items() if x != old[name]]


def describe_entry_limits(limits: EntryLimits) -> str:
    return (
        f"saturation under {limits.least_saturation_percent}%, "
        f"or over {limits.most_puffs} reliever puffs in 24 hours"
    )


def describe_hours(plan: CarePlan) -> str:
    words = "; ".join(map(_describe_period, plan.watched))
    return f"{words} ({plan.time_zone})" if words and plan.time_zone else words


def time_of_minute(minute: int) -> str:
    return f"{minute // 60 % 24:02}:{minute % 60:02}"


def plan_progress(device: Device | None, now_s: float) -> Progress:
    if device is None or device.assignment is None:
        return Progress("This patient has no device. The plan goes to the next one that they get.")
    assignment = device.assignment
    if assignment.obstacle:
        return Progress(f"The care plan cannot be sent while {assignment.obstacle}.")
    if assignment.takes_no_plan:
        return Progress(
            f"{device.id} cannot take a care plan or messages, and has no patient's page. Upgrade "
            "its software. It is still sent the sites and reminders."
        )
    if device.plan.is_ahead:
        return Progress(
            f"{device.id} runs a later care plan than this database holds, as after a restore. "
            "It keeps that plan, and its page's key, until someone checks this one and saves it."
        )
    for kind in ("plan", "settings", "care"):
        if refusal := assignment.holds(kind).refusal:
            return Progress(f"{device.id} refused part of the plan ({kind}): {refusal}")
    has_settings = assignment.holds("settings").name == device.wanted_settings.name
    is_whole = device.plan.is_running and has_settings and not is_behind_in_care(assignment, now_s)
    if not (assignment.is_on_device and is_whole):
        return Progress(f"{device.id} has yet to confirm the care plan.")
    if device.plan.wanted.name is None:
        return Progress(f"{device.id} has no action plan and no phone number to show.")
    return Progress(f"{device.id} runs this care plan.", needs_attention=False)


def page_progress(device: Device | None) -> Progress:
    if device is None or device.assignment is None:
        return Progress("Their page is off, since they have no device.", needs_attention=False)
    assignment, plan = device.assignment, device.plan
    if assignment.obstacle:
        return Progress("Their page stays as it was, since no change can reach the device.")
    if assignment.takes_no_plan:
        return Progress("This device's software has no patient's page.")
    if plan.is_ahead:
        return Progress("It is not known whether their page is on, or with which key.")
    if not plan.is_page_on:
        if plan.has_taken_key:
            return Progress("Their page is off.", needs_attention=False)
        return Progress("Their page is turned off, but stays open until the device hears of that.")
    if not plan.has_taken_key:
        words = "Their page is turned on, but the device has not yet taken this key."
        if plan.running and plan.running.page_key_digest:
            words += " Until it does, the earlier key still opens it."
        return Progress(words)
    if assignment.page_address is None:
        return Progress("The device has the key, but has not yet reported its page's address.")
    if not (assignment.status and assignment.status.page and assignment.status.page.is_open):
        return Progress("The device has the key, but its page was not open when it last reported.")
    return Progress(f"Their page is on, at {assignment.page_address}", needs_attention=False)


def _describe_own_limits(own: OwnLimits) -> str:
    given = [x.format(limit) for x, limit in zip(_OWN_LIMITS, astuple(own), strict=True) if limit]
    return ", ".join(given) or "those of their age"


def _describe_period(period: WatchedPeriod) -> str:
    days, start, end = _describe_days(period.weekdays), period.start_minute, period.end_minute
    if end - start == DAY_MINUTES:
        return f"{days}, all day"
    overnight = " the next day" if end < start else ""
    return f"{days}, {time_of_minute(start)} to {time_of_minute(end)}{overnight}"


def _describe_days(weekdays: Sequence[int]) -> str:
    """Three or more in a row are given as a range."""
    parts = []
    for _, run in groupby(enumerate(sorted(weekdays)), lambda pair: pair[1] - pair[0]):
        names = [WEEKDAYS[day] for _, day in run]
        parts += [f"{names[0]} to {names[-1]}"] if len(names) > 2 else names
    return ", ".join(parts)
