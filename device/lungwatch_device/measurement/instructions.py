"""What the patient is told at each step of a measurement."""

from collections.abc import Sequence

from lungwatch.analysis.report import Report
from lungwatch.baseline.placement import Placement
from lungwatch.baseline.states import OBSTRUCTED, WELL
from lungwatch.triage.concerns import CRYING, Concern
from lungwatch.triage.rule import TriageState
from lungwatch_device.measurement.source import SaveResult
from lungwatch_device.panel.interface import Instruction

OFFER_PACING = Instruction(
    "offer pacing", "If you like, start a second part and breathe with the light."
)
BREATHE_IN, BREATHE_OUT = Instruction("breathe in", "In"), Instruction("breathe out", "    Out")
REMIND = Instruction("remind", "It is time to measure. Press when the stethoscope is in place.")
GAVE_UP = Instruction("gave up", "That could not be judged either. The clinic will be told.")
GAVE_UP_STANDALONE = Instruction("gave up", "That could not be judged either.")

_NOT_WELL = "This does not mean that you are well: if you feel worse, follow your action plan."
_NOBODY_IS_TOLD = "This device has no clinic, so nobody else sees its readings."
_COMFORT = "If your child is crying, comfort them first"
# By reason: the count of flashes, and the advice.
_RETAKES = {
    "no contact": (1, "Hold the stethoscope flat on bare skin"),
    "no breathing found": (
        1,
        "Hold the stethoscope flat on bare skin, and breathe a little deeper",
    ),
    "not on the chest": (1, "Hold the stethoscope flat on the bare skin of the chest"),
    "too noisy": (2, "Keep still, do not talk, and make the room quiet"),
    "someone was talking": (2, "Ask everyone not to talk until the light changes"),
    "music playing": (2, "Switch off the music, radio or television"),
    "clipped": (3, "Press less hard, and do not move the stethoscope"),
    "crying": (5, _COMFORT),
    "coughing": (5, "Let the coughing pass first"),
}
_OTHER_RETAKE = (4, "Check the cable")


def idle(
    fault_now: str | None,
    last: SaveResult | None,
    unconfirmed: Sequence[Concern],
    is_all_sent: bool,
) -> Instruction:
    if fault_now:
        return fault(fault_now)
    if last and not last.is_saved and not is_all_sent:
        return Instruction(
            "not saved", "It could not be saved. Leave the device on until it is sent."
        )
    if unconfirmed:
        return confirm(unconfirmed)
    if is_all_sent:
        return (
            Instruction("sent", f"Sent to the clinic. {_NOT_WELL}")
            if last
            else Instruction("ready", "Ready.")
        )
    return Instruction("saved", "Saved. It will be sent as soon as the clinic can be reached.")


def idle_standalone(
    fault_now: str | None,
    last: SaveResult | None,
    unconfirmed: Sequence[Concern],
    state: TriageState,
) -> Instruction:
    if fault_now:
        return fault(fault_now)
    if unconfirmed:
        return confirm(unconfirmed)
    if advice := seek_advice(state):
        return advice
    if last is None:
        return Instruction("ready", f"Ready. {_NOBODY_IS_TOLD}")
    if not last.is_saved:
        return Instruction("not saved", "It could not be saved. The card may be full or damaged.")
    return Instruction("ready", f"Saved. {_NOBODY_IS_TOLD} {_NOT_WELL}")


def seek_advice(state: TriageState) -> Instruction | None:
    """For what a clinic would review: with none, the patient must take it to someone.

    None beside the signal to seek help, which it would water down.
    """
    concerns = [each.latest for each in state.episodes if each.is_confirmed and not each.is_cleared]
    if not concerns or state.calling_for_help:
        return None
    return Instruction(
        "seek advice",
        f"Contact your doctor or nurse today: {_in_words(concerns)}. {_NOBODY_IS_TOLD}",
    )


def nearer_state(report: Report, has_concern: bool = False) -> str | None:
    """Which of the patient's prototypes the recording is nearer, if that is clear."""
    change = report.change
    if change is None or change.nearest is None or not change.nearest.is_clear:
        return None
    name, errors = change.nearest.name, change.nearest.model_errors
    other = min((each for each in errors if each != name), key=errors.__getitem__)
    nearer = f"This recording is nearer to {_state(name)} than to {_state(other)}"
    if name == OBSTRUCTED:
        return f"{nearer}. If you feel worse, follow your action plan."
    if name == WELL and (has_concern or change.changed):
        return f"{nearer}, but the device has found something else. {_NOT_WELL}"
    return f"{nearer}. {_NOT_WELL}"


def fault(words: str) -> Instruction:
    return Instruction("fault", f"It cannot measure: {words}.")


def place(site: Placement, number: int, count: int) -> Instruction:
    return Instruction(
        "place", f"Site {number} of {count}: put the stethoscope on {_name(site)}.", number
    )


def get_ready(site: Placement, is_paced: bool) -> Instruction:
    where = "where it is" if is_paced else f"on {_name(site)}"
    return Instruction("get ready", f"Hold the stethoscope still {where}.")


def listening(duration_s: int) -> Instruction:
    return Instruction(
        "listening", f"Listening for {duration_s} seconds. Breathe as you do, and do not talk."
    )


def retake(reasons: Sequence[str]) -> Instruction:
    count, advice = next((_RETAKES[each] for each in reasons if each in _RETAKES), _OTHER_RETAKE)
    return Instruction("retake", f"Please try again ({', '.join(reasons)}). {advice}.", count)


def confirm(concerns: Sequence[Concern]) -> Instruction:
    is_crying = any(each.kind == "fast-pulse" and CRYING in each.details for each in concerns)
    comfort = f"{_COMFORT}. " if is_crying else ""
    return Instruction(
        "confirm",
        f"Please measure again now, to be sure: {_in_words(concerns)}. {comfort}"
        "If you cannot, or you feel worse, follow your action plan or seek help.",
    )


def seek_help(concerns: Sequence[Concern]) -> str | None:
    return f"Follow your action plan, or seek help: {_in_words(concerns)}." if concerns else None


def _in_words(concerns: Sequence[Concern]) -> str:
    return "; ".join(dict.fromkeys(map(_cause, concerns)))


def _cause(concern: Concern) -> str:
    match concern.kind:
        case "fast":
            return f"breathing is fast (rate {concern.value:.0f}, limit {concern.limit:.0f})"
        case "slow":
            return f"breathing is slow (rate {concern.value:.0f}, limit {concern.limit:.0f})"
        case "fast-pulse":
            return f"the heartbeat is fast (pulse {concern.value:.0f}, limit {concern.limit:.0f})"
        case "slow-pulse":
            return f"the heartbeat is slow (pulse {concern.value:.0f}, limit {concern.limit:.0f})"
        case "wheeze" if concern.limit:
            return f"wheeze {concern.value:.0f}% of the time"
        case "wheeze":
            return "wheeze was heard"
        case "crackles":
            return "crackles were heard"
        case "no-rate":
            return "your breaths could not be counted, several times in a row"
        case "failures":
            return "several attempts in a row could not hear your breathing"
        case "change" if concern.level == "urgent":
            return "your breathing is very different from usual"
    return "your breathing is different from usual"


def _state(name: str) -> str:
    known = {WELL: "your usual sound", OBSTRUCTED: "your sound during a flare-up"}
    return known.get(name, f'the recordings named "{name}"')


def _name(site: Placement) -> str:
    return f'"{site.site}"' if site.site else "your chest"
