"""What the page tells the patient to do. It reads the same state as the red light."""

from dataclasses import dataclass
from typing import Literal

from lungwatch.triage.concerns import ENTRY_KINDS, Concern
from lungwatch.triage.rule import TriageState
from lungwatch_device.language import _
from lungwatch_device.panel.words import is_an_emergency

Urgency = Literal["emergency", "urgent", "measure again", "today", "watch"]


@dataclass(frozen=True)
class Advice:
    urgency: Urgency
    concerns: tuple[Concern, ...]  # all that are not cleared, the gravest first

    @property
    def needs_help(self) -> bool:
        return self.urgency in ("emergency", "urgent")

    @property
    def is_worried(self) -> bool:
        return any(each.kind == "worried" for each in self.concerns)

    @property
    def has_answers(self) -> bool:
        """Only answering again clears these at once."""
        kinds = {each.kind for each in self.concerns}
        return bool(kinds.intersection(ENTRY_KINDS) - {"worried", "reliever", "no-good-blow"})

    def headline(self, has_clinic: bool) -> str:
        today = _("Call your clinic today") if has_clinic else _("Call your doctor today")
        return {
            "emergency": _("Call the emergency number now"),
            "urgent": _("Get help now"),
            "measure again": _("Measure again now, to be sure"),
            "today": today,
            "watch": _("Measure again later today"),
        }[self.urgency]

    @property
    def what_to_do(self) -> list[str]:
        general = {
            "emergency": _("Do not wait, and do not stop to measure."),
            "urgent": _("Follow your action plan, and call now."),
            "measure again": _("If you cannot, or it gets worse, call for help."),
            "today": _("Follow your action plan. If it gets worse, call for help at once."),
            "watch": _("If it gets worse, follow your action plan or call for help."),
        }[self.urgency]
        urgent = (each for each in self.concerns if each.level == "urgent" and self.needs_help)
        return [general, *dict.fromkeys(filter(None, map(_own_advice, urgent)))]


def advice_of(state: TriageState) -> Advice | None:
    urgency: Urgency
    help_ = state.calling_for_help
    if not state.uncleared:
        return None
    if help_:
        urgency = "emergency" if any(map(is_an_emergency, help_)) else "urgent"
    elif state.awaiting_second_recording:
        urgency = "measure again"
    elif any(each.is_confirmed and not each.is_cleared for each in state.episodes):
        urgency = "today"
    else:
        urgency = "watch"

    def gravity(each: Concern) -> tuple[bool, bool, bool]:
        return each in help_ and is_an_emergency(each), each in help_, each.level == "urgent"

    return Advice(urgency, tuple(sorted(state.uncleared, key=gravity, reverse=True)))


def _own_advice(concern: Concern) -> str | None:
    quiet = _("A very tight chest can be too quiet to hear. Quiet does not mean better.")
    match concern.kind:
        case "breathless" | "peak-flow":
            return _("Stay upright. Use the reliever as your plan says while help comes.")
        case "saturation":
            return _("Low oxygen is dangerous, even in someone who looks calm.")
        case "failures":
            return quiet
        case "reliever" if "silent chest" in concern.details:
            return quiet
        case "reliever" | "puffs":
            return _("If the reliever is not helping, call the emergency number.")
        case "worried":
            return _("Being worried is reason enough to call.")
        case "cough":
            return _("If there is more than a streak of blood, call the emergency number.")
        case "temperature":
            return _("If they are floppy, confused or hard to wake, call the emergency number.")
    return None
