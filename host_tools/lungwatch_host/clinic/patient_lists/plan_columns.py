"""The columns of a list that belong to the care plan. An empty cell changes nothing."""

import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

from lungwatch.errors import InputError
from lungwatch.limits import MAX_ACTION_PLAN_CHARACTERS, MAX_TEXT_CHARACTERS
from lungwatch.protocol.care_plan import PHONE, Diagnosis, Reliever
from lungwatch_host.clinic.patient_lists.duplicates import better_phone
from lungwatch_host.clinic.patient_lists.headings import LABELS
from lungwatch_host.db.care_plans import WholePlan, check_plan
from lungwatch_host.db.texts import plain_lines, words_of
from lungwatch_host.fleet.settings import checked_settings

_OWN_LIMITS = {
    "slow": "slow_per_min",
    "fast": "fast_per_min",
    "wheeze": "wheeze_percent",
    "slow-pulse": "slow_pulse_per_min",
    "fast-pulse": "fast_pulse_per_min",
}
_ENTRY_LIMITS = {
    "saturation": "least_saturation_percent",
    "puffs": "most_puffs",
    "personal-best": "best_peak_flow_l_min",
}
_PHONES = {"clinic-phone": "clinic_phone", "emergency-number": "emergency_phone"}
TEXT_FIELDS = ("action-plan", "reliever", "sites")
# In the order in which they are applied: the reliever comes before its wait.
FIELDS = (
    *TEXT_FIELDS,
    *("diagnosis", "reliever-wait", "reminders"),
    *_PHONES,
    *_ENTRY_LIMITS,
    *_OWN_LIMITS,
)
_NUMBER = re.compile(
    r"(\d{1,4}([.,]\d{1,2})?|\d[.,]\d{1,9}e\+?0?\d) ?(%|(l?/)?min|bpm|minutes|puffs)?", re.I
)
_TIME = re.compile(r"(\d{1,2})[:.](\d\d)(?::00)? ?(?:([ap])m)?", re.I)
_DIAGNOSES: dict[Diagnosis, str] = {
    "asthma": r"((mild|moderate|severe|allergic|bronchial) )?asthma",
    "COPD": r"((mild|moderate|severe) )?(copd|emphysema|chronic obstructive pulmonary disease)",
}


def with_cells(content: WholePlan, cells: Mapping[str, str]) -> WholePlan:
    """`cells` are by field, and none is empty."""
    for field, cell in cells.items():
        try:
            content = _with_cell(content, field, cell)
            check_plan(content)
        except InputError as error:
            bound = re.search(r"[<>]= \d+", str(error))  # as the plan's format states it
            words = f"it must be {bound[0]}" if bound else error
            raise InputError(f"{LABELS[field]} cannot be '{cell[:40]}': {words}") from None
    return content


def diagnosis_of(cell: str) -> Diagnosis:
    text = " ".join(words_of(cell[:100]))
    known = (name for name, words in _DIAGNOSES.items() if re.fullmatch(words, text))
    return next(known, "other")


def _with_cell(content: WholePlan, field: str, cell: str) -> WholePlan:
    if field in _OWN_LIMITS:
        own = replace(content.own_limits, **{_OWN_LIMITS[field]: _number(cell)})
        return replace(content, own_limits=own)
    if field == "sites":
        content = replace(content, sites=_items(cell))
        return replace(content, sites=checked_settings(content.settings).sites or ())
    if field == "reminders":
        content = replace(content, reminders=tuple(map(_time_of_day, _items(cell))))
        return replace(content, reminders=checked_settings(content.settings).times or ())
    return replace(content, plan=replace(content.plan, **_plan_values(content, field, cell)))


def _plan_values(content: WholePlan, field: str, cell: str) -> dict[str, Any]:
    plan = content.plan
    if field in _ENTRY_LIMITS:
        return {"limits": replace(plan.limits, **{_ENTRY_LIMITS[field]: _number(cell)})}
    if field in _PHONES:
        phone = better_phone(getattr(plan, _PHONES[field]), " ".join(cell.split()))
        if not (phone and PHONE.match(phone)):
            raise InputError("write it so that it can be dialled")
        return {_PHONES[field]: phone}
    if field == "diagnosis":
        return {"diagnosis": diagnosis_of(cell)}
    if field == "action-plan":
        return {"action_plan": plain_lines(cell, "it", MAX_ACTION_PLAN_CHARACTERS)}
    if field == "reliever":
        if cell.lower() in ("yes", "no", "y", "n", "true", "false", "not allowed"):
            raise InputError("write what to take, or leave it empty")
        wait_minutes = (plan.reliever or Reliever).wait_minutes
        return {"reliever": Reliever(plain_lines(cell, "it", MAX_TEXT_CHARACTERS), wait_minutes)}
    if plan.reliever is None:
        raise InputError("a wait needs a reliever instruction")
    return {"reliever": replace(plan.reliever, wait_minutes=_number(cell))}


def _number(cell: str) -> int:
    found = _NUMBER.fullmatch(cell)
    if not found or (value := Decimal(found[1].replace(",", "."))) % 1:
        raise InputError("write a whole number")
    return int(value)


def _items(cell: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, re.split(r"[,;\n]", cell))))


def _time_of_day(text: str) -> str:
    """A spreadsheet saves 08:00 as 8:00, 08:00:00 or 8:00 AM."""
    found = _TIME.fullmatch(text)
    if not found:
        raise InputError("write times such as 08:00, 20:00")
    hour, half = int(found[1]), (found[3] or "").lower()
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "p" else 0)
    return f"{hour:02}:{found[2]}"
