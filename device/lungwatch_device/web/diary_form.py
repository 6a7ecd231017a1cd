"""The diary, one question to a screen. Each screen carries the answers so far."""

from collections.abc import Callable, Mapping
from functools import partial

import msgspec

from lungwatch.triage.entries import Answers
from lungwatch_device.language import _
from lungwatch_device.web import numbers
from lungwatch_device.web.exchange import Snapshot
from lungwatch_device.web.findings import choices
from lungwatch_device.web.request_context import RequestContext, Screen

_QUESTIONS = (
    ("breathlessness",),
    ("woke_at_night",),
    ("cough",),
    ("reliever_puffs",),
    ("saturation_percent", "temperature_c", "peak_flow_l_min"),
)
_LAST = len(_QUESTIONS) - 1
UNSAVED = "/diary/unsaved"  # while the phone is at this route, it keeps the answers so far


def start(_context: RequestContext) -> Screen:
    return _question(0, {}, {})


def resume(context: RequestContext) -> Screen:
    return _question(*_so_far(context.fields), {})


def answer(context: RequestContext) -> Screen | str:
    at, typed = _so_far(context.fields)
    go = context.fields.get("go", "next")
    if go == "skip":
        typed = {name: text for name, text in typed.items() if name not in _QUESTIONS[at]}
    if go == "no puffs":
        typed["reliever_puffs"] = "0"
    values, errors, doubts = _parsed(typed, context.snapshot)
    if values.get("breathlessness") == "severe" or values.get("cough") == "blood":
        # No more questions for someone who needs help.
        sure = {name: value for name, value in values.items() if name not in doubts}
        return context.enter(msgspec.convert(sure, Answers))
    if go == "back":
        return _question(max(at - 1, 0), typed, {})
    if go == "change":
        return _question(_first_with(doubts), typed, {})
    is_finished = go in ("save", "confirm") or at == _LAST
    if errors and (is_finished or _first_with(errors) <= at):
        return _question(_first_with(errors), typed, errors)
    if not is_finished:
        return _question(at + 1, typed, {})
    if not values:
        context.notice = _("Nothing was saved, since no question was answered.")
        return "/"
    if doubts and go != "confirm":
        shown = {"at": _LAST, "typed": typed, "doubts": list(doubts.values())}
        return Screen(UNSAVED, "diary_check.html", shown, is_form=True)
    return context.enter(msgspec.convert(values, Answers))


def _so_far(fields: Mapping[str, str]) -> tuple[int, dict[str, str]]:
    """The question that they are at, and their answers."""
    at = next((n for n in range(len(_QUESTIONS)) if str(n) == fields.get("at")), 0)
    names = (name for each in _QUESTIONS for name in each)
    return at, {name: fields[name] for name in names if fields.get(name, "").strip()}


def _question(at: int, typed: Mapping[str, str], errors: Mapping[str, str]) -> Screen:
    values = {"at": at, "questions": _QUESTIONS, "typed": typed, "errors": errors}
    route = UNSAVED if at or typed else "/diary"
    return Screen(route, "diary.html", values, variant=at, is_form=True)


def _first_with(names: Mapping[str, str]) -> int:
    return next((n for n, each in enumerate(_QUESTIONS) if names.keys() & set(each)), _LAST)


def _parsed(
    typed: Mapping[str, str], snapshot: Snapshot
) -> tuple[dict[str, object], dict[str, str], dict[str, str]]:
    """The values, the refusals and the doubts, each by its field."""
    least_percent = snapshot.plan.limits.least_saturation_percent
    readers: dict[str, Callable[[str], numbers.Typed]] = {
        "reliever_puffs": numbers.puffs,
        "saturation_percent": partial(numbers.saturation, least_percent=least_percent),
        "temperature_c": numbers.temperature,
        "peak_flow_l_min": partial(numbers.peak_flow, best_l_min=snapshot.best_peak_flow_l_min),
    }
    values: dict[str, object] = {}
    errors, doubts = {}, {}
    for name, text in typed.items():
        if name in readers:
            try:
                number = readers[name](text)
            except numbers.RefusedError as error:
                errors[name] = str(error)
                continue
            values[name] = number.value
            if number.doubt:
                doubts[name] = number.doubt
        elif text in choices()[name]:
            values[name] = text == "yes" if name == "woke_at_night" else text
    return values, errors, doubts
