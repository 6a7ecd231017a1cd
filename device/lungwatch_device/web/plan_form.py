"""The care plan that the owner of a device with no clinic enters."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from lungwatch.limits import MAX_ACTION_PLAN_CHARACTERS, MAX_TEXT_CHARACTERS
from lungwatch.protocol.care_plan import PHONE, CarePlan, Reliever
from lungwatch.triage.entries import PEAK_FLOW_L_MIN, EntryLimits
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_device.language import _
from lungwatch_device.web.exchange import SetPlan
from lungwatch_device.web.numbers import RefusedError, whole_number
from lungwatch_device.web.request_context import RequestContext, Screen

_WAIT_MINUTES, _LEAST_SATURATION_PERCENT, _MOST_PUFFS = (1, 60), (70, 98), (0, 50)
# Narrower than a clinic may set, since no clinician sees what is typed here.
_FAST_PER_MIN, _WHEEZE_PERCENT = (21, 70), (5, 60)


def start(context: RequestContext) -> Screen | str:
    if context.snapshot.has_clinic:
        return "/plan"
    plan = context.snapshot.plan
    stored = {
        "emergency_phone": plan.emergency_phone,
        "clinic_phone": plan.clinic_phone,
        "action_plan": plan.action_plan,
        "reliever": plan.reliever and plan.reliever.instruction,
        "wait_minutes": plan.reliever.wait_minutes if plan.reliever else Reliever.wait_minutes,
        "best_peak_flow": plan.limits.best_peak_flow_l_min,
        "least_saturation": plan.limits.least_saturation_percent,
        "fast_rate": context.snapshot.own_limits.fast_per_min,
        "wheeze": context.snapshot.own_limits.wheeze_percent,
    }
    # The default is not shown, since it could be taken for a dose.
    if plan.limits.most_puffs != EntryLimits.most_puffs:
        stored["most_puffs"] = plan.limits.most_puffs
    return _form({name: str(value) for name, value in stored.items() if value is not None}, {})


def save(context: RequestContext) -> Screen | str:
    if context.snapshot.has_clinic:
        return "/plan"
    readers: dict[str, Callable[[str], object]] = {
        "emergency_phone": _phone,
        "clinic_phone": _phone,
        "action_plan": partial(_text, MAX_ACTION_PLAN_CHARACTERS),
        "reliever": partial(_text, MAX_TEXT_CHARACTERS),
        "wait_minutes": lambda text: whole_number(text, *_WAIT_MINUTES),
        "best_peak_flow": lambda text: whole_number(text, *PEAK_FLOW_L_MIN),
        "least_saturation": lambda text: whole_number(text, *_LEAST_SATURATION_PERCENT, unit="%"),
        "most_puffs": lambda text: whole_number(text, *_MOST_PUFFS, unit="puffs?"),
        "fast_rate": lambda text: whole_number(text, *_FAST_PER_MIN),
        "wheeze": lambda text: whole_number(text, *_WHEEZE_PERCENT, unit="%"),
    }
    typed = {name: context.fields.get(name, "").strip() for name in readers}
    values: dict[str, Any] = {}
    errors = {}
    for name in filter(typed.get, readers):
        try:
            values[name] = readers[name](typed[name])
        except RefusedError as error:
            errors[name] = str(error)
    if errors:
        return _form(typed, errors)
    wait_minutes = values.get("wait_minutes", Reliever.wait_minutes)
    plan = CarePlan(
        action_plan=values.get("action_plan", ""),
        clinic_phone=values.get("clinic_phone"),
        emergency_phone=values.get("emergency_phone"),
        reliever=Reliever(values["reliever"], wait_minutes) if "reliever" in values else None,
        limits=EntryLimits(
            values.get("least_saturation", EntryLimits.least_saturation_percent),
            values.get("most_puffs", EntryLimits.most_puffs),
            values.get("best_peak_flow"),
        ),
    )
    limits = OwnLimits(fast_per_min=values.get("fast_rate"), wheeze_percent=values.get("wheeze"))
    context.change(SetPlan(plan, limits))
    return "/plan"


def _form(typed: Mapping[str, str], errors: Mapping[str, str]) -> Screen:
    return Screen("/plan/edit", "plan_form.html", {"typed": typed, "errors": errors}, is_form=True)


def _phone(text: str) -> str:
    # A number that is pasted from the contacts has hidden marks and dashes of its own.
    shown = (c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    plain = "".join("-" if unicodedata.category(c) == "Pd" or c == "/" else c for c in shown)
    plain = re.sub(r"\d", lambda digit: str(int(digit[0])), plain).strip()
    if not PHONE.match(plain):
        raise RefusedError(_("Give one phone number, in digits."))
    return plain


def _text(most_characters: int, text: str) -> str:
    text = text.replace("\r\n", "\n")
    if len(text) > most_characters:
        raise RefusedError(_("This is over {most} characters. Shorten it.", most=most_characters))
    return text
