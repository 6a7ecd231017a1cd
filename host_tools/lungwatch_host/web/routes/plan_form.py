"""The fields of the care plan's form: filling them in from a plan, and reading them back."""

import re
from collections import defaultdict
from dataclasses import asdict
from typing import Any, get_args

import tzlocal

from lungwatch.errors import InputError
from lungwatch.limits import MAX_ACTION_PLAN_CHARACTERS, MAX_TEXT_CHARACTERS, MAX_TIMES_OF_DAY
from lungwatch.protocol.care_plan import PHONE, CarePlan, Diagnosis, Reliever, WatchedPeriod
from lungwatch.protocol.orders import time_of_day
from lungwatch.triage.entries import DEFAULT_ENTRY_LIMITS, PEAK_FLOW_L_MIN, EntryLimits
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_host.clinic.plans.wording import DAY_MINUTES, WEEKDAYS, time_of_minute
from lungwatch_host.db.care_plans import WholePlan
from lungwatch_host.db.texts import plain_lines
from lungwatch_host.folder.config import ClinicConfig
from lungwatch_host.web.request_context import RequestContext
from lungwatch_host.web.routes.parameters import is_whole_number

DIAGNOSES = get_args(Diagnosis)
_OWN_LIMITS = {
    "slow_per_min": "the slow limit",
    "fast_per_min": "the fast limit",
    "wheeze_percent": "the limit of wheeze",
    "slow_pulse_per_min": "the slow limit of the pulse",
    "fast_pulse_per_min": "the fast limit of the pulse",
}
_WAIT_MINUTES, _SATURATION_LIMITS, _PUFFS_LIMITS = (1, 60), (70, 98), (0, 50)


def fields_of(content: WholePlan) -> dict[str, str]:
    plan, reliever = content.plan, content.plan.reliever
    values: dict[str, object] = {
        "diagnosis": plan.diagnosis,
        "action_plan": plan.action_plan,
        "clinic_phone": plan.clinic_phone,
        "emergency_phone": plan.emergency_phone,
        "reliever": reliever.instruction if reliever else None,
        "wait_minutes": reliever.wait_minutes if reliever else Reliever.wait_minutes,
        "sites": "\n".join(content.sites),
        "reminders": ", ".join(content.reminders),
        **asdict(plan.limits),
        **asdict(content.own_limits),
    }
    # Left empty, so that a plan for COPD cannot take the default unseen.
    is_default = plan.limits.least_saturation_percent == EntryLimits.least_saturation_percent
    if is_default and plan.diagnosis != "COPD":
        values["least_saturation_percent"] = None
    for day in range(len(WEEKDAYS)):
        period = next((each for each in plan.watched if day in each.weekdays), None)
        values[f"from_{day}"] = period and time_of_minute(period.start_minute)
        values[f"until_{day}"] = period and time_of_minute(period.end_minute)
    return {name: "" if value is None else str(value) for name, value in values.items()}


def parse_plan(context: RequestContext) -> WholePlan:
    diagnosis: Any = context.text("diagnosis") or None
    if diagnosis not in (None, *DIAGNOSES):
        raise InputError("choose a diagnosis from the list")
    action_plan = context.text("action_plan")
    watched = _watched_periods(context)
    time_zone = time_zone_of(context.clinic.config) if watched else None
    if watched and time_zone is None:
        raise InputError("watched hours need the clinic's `time_zone`; have it set in clinic.toml")
    plan = CarePlan(
        diagnosis=diagnosis,
        action_plan=plain_lines(action_plan, "the action plan", MAX_ACTION_PLAN_CHARACTERS),
        clinic_phone=_phone(context, "clinic_phone", "the clinic's phone number"),
        emergency_phone=_phone(context, "emergency_phone", "the emergency number"),
        watched=watched,
        time_zone=time_zone,
        reliever=_reliever(context),
        limits=_entry_limits(context),
    )
    reminders = tuple(filter(None, re.split(r"[\s,;]+", context.text("reminders"))))
    if len(reminders) > MAX_TIMES_OF_DAY:
        raise InputError(f"a device takes up to {MAX_TIMES_OF_DAY} reminders a day")
    return WholePlan(
        plan=plan,
        sites=tuple(filter(str.strip, context.text("sites").splitlines())),
        reminders=reminders,
        own_limits=OwnLimits(**{x: _number(context, x, label) for x, label in _OWN_LIMITS.items()}),
    )


def time_zone_of(config: ClinicConfig) -> str | None:
    """The clinic's, or else this machine's. None if that has no name."""
    try:
        return config.time_zone or tzlocal.get_localzone_name()
    except (LookupError, ValueError, OSError):
        return None


def _phone(context: RequestContext, field: str, label: str) -> str | None:
    text = " ".join(context.text(field).split())
    if text and not PHONE.match(text):
        raise InputError(
            f"write {label} so that it can be dialled: 2 to 31 digits, spaces, brackets, dots or "
            "dashes, with a + in front if need be"
        )
    return text or None


def _number(
    context: RequestContext, field: str, label: str, span: tuple[int, int] | None = None
) -> int | None:
    text = context.text(field).strip()
    if not text:
        return None
    if not is_whole_number(text, max_digits=4):
        raise InputError(f"write {label} as a whole number, or leave it empty")
    if span and not span[0] <= int(text) <= span[1]:
        raise InputError(f"{label} lies between {span[0]} and {span[1]}; got {text}")
    return int(text)


def _reliever(context: RequestContext) -> Reliever | None:
    text = plain_lines(context.text("reliever"), "the reliever's instruction", MAX_TEXT_CHARACTERS)
    wait = _number(context, "wait_minutes", "the wait after the reliever", _WAIT_MINUTES)
    return Reliever(text, wait or Reliever.wait_minutes) if text else None


def _entry_limits(context: RequestContext) -> EntryLimits:
    least = _number(
        context, "least_saturation_percent", "the limit of saturation", _SATURATION_LIMITS
    )
    if least is None and context.text("diagnosis") == "COPD":
        raise InputError(
            "for COPD, choose the limit of saturation: 88 if their target is 88 to 92%, "
            "or else 92, or a limit of their own"
        )
    most = _number(context, "most_puffs", "the limit of puffs", _PUFFS_LIMITS)
    return EntryLimits(
        DEFAULT_ENTRY_LIMITS.least_saturation_percent if least is None else least,
        DEFAULT_ENTRY_LIMITS.most_puffs if most is None else most,
        _number(context, "best_peak_flow_l_min", "the personal best", PEAK_FLOW_L_MIN),
    )


def _watched_periods(context: RequestContext) -> tuple[WatchedPeriod, ...]:
    """Days with the same hours make one period."""
    days_by_hours = defaultdict(list)
    for day, name in enumerate(WEEKDAYS):
        texts = context.text(f"from_{day}").strip(), context.text(f"until_{day}").strip()
        if not any(texts):
            continue
        try:
            start, end = (60 * each.hour + each.minute for each in map(time_of_day, texts))
        except ValueError:
            raise InputError(f"give {name} two times, such as 08:00 and 17:00, or none") from None
        if start == (end := end or DAY_MINUTES):
            raise InputError(f"{name} begins as it ends; for all day, give 00:00 and 00:00")
        days_by_hours[start, end].append(day)
    return tuple(WatchedPeriod(tuple(days), *hours) for hours, days in days_by_hours.items())
