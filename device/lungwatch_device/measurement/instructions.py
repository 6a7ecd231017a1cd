"""What the patient is told between measurements."""

from lungwatch.triage.rule import TriageState
from lungwatch_device.measurement.source import SaveResult
from lungwatch_device.panel.interface import Instruction, Step


def idle(
    fault: str | None, last: SaveResult | None, state: TriageState, is_all_sent: bool | None
) -> Instruction:
    """`is_all_sent` is None on a device with no clinic."""
    if fault:
        return Instruction("fault", fault=fault)
    is_unsaved = last is not None and not last.is_saved
    if is_unsaved and is_all_sent is False:
        return Instruction("not saved")
    # A press starts with free breathing, which says little of the paced part.
    awaited = state.awaiting_second_recording
    if unconfirmed := tuple(x for x in awaited if x.level == "urgent" or not x.is_paced):
        return Instruction("confirm", concerns=unconfirmed)
    if is_all_sent is None:
        step: Step = "not saved" if is_unsaved else "ready"
        return seek_advice(state) or Instruction(
            step, has_clinic=False, follows_reading=last is not None
        )
    if not is_all_sent:
        return Instruction("saved")
    return Instruction("sent" if last else "ready")


def seek_advice(state: TriageState) -> Instruction | None:
    """For what a clinic would review: with none, the patient must take it to someone.

    None beside the signal to seek help, which it would water down.
    """
    concerns = [each.latest for each in state.episodes if each.is_confirmed and not each.is_cleared]
    if not concerns or state.calling_for_help:
        return None
    return Instruction("seek advice", concerns=tuple(concerns), has_clinic=False)
