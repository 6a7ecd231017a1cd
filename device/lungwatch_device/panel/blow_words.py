"""The words of the blowing test, which the terminal and the page share."""

from collections.abc import Iterator
from typing import NamedTuple

from lungwatch.triage.entries import EntryContent
from lungwatch_device.language import _
from lungwatch_device.panel.interface import Instruction

GOOD_BLOWS = 3
# Reasons of the device's own, beside the faults of a blow.
NO_BLOW, SENSOR_FAILED, FELT_FAINT = "no_blow", "sensor_failed", "felt_faint"


class Words(NamedTuple):
    heading: str
    advice: str


def coaching(instruction: Instruction) -> Words:
    match instruction.step:
        case "blow ready" if instruction.tries:
            return Words(_("That blow counts"), _("Rest for half a minute, and then blow again."))
        case "blow ready":
            return Words(
                _("Sit up straight"),
                _("You will breathe all the way in, then blow out as hard and long as you can."),
            )
        case "blow low":
            return Words(
                _("Peak flow is very low"),
                _("If breathing is hard, stop and call for help. If not, you can try once more."),
            )
        case "still air":
            return Words(_("Hold the sensor still"), _("Keep it away from your mouth for now."))
        case "fill lungs":
            return Words(_("Breathe all the way in"), _("Then seal your lips on the mouthpiece."))
        case "blast":
            return Words(_("Blast it out!"), _("As hard and as fast as you can."))
        case "keep blowing":
            return Words(_("Keep going!"), _("Until no more air will come."))
        case "blows ended" if instruction.reasons == (NO_BLOW,):
            return Words(
                _("No blow could be measured"),
                _("Someone who is too breathless to blow needs help now."),
            )
    return explanation(instruction.reasons[0])


def explanation(reason: str) -> Words:
    """What went wrong, and what to do differently."""
    have_it_checked = _("More blows will not help. Have the sensor checked.")
    not_yours = _("That was the device, and not you. Blow in the same way.")
    keep_going = _("Keep blowing for as long as the device says, even when you feel empty.")
    return {
        "clipped": Words(
            _("This sensor is too small for that blow"),
            _("Stop here: a gentler blow would give a wrong result. Ask for a larger sensor."),
        ),
        "impossible_volume": Words(_("The sensor gave an impossible figure"), have_it_checked),
        "slow_sampling": Words(_("The sensor is too slow"), have_it_checked),
        "faulty_zero": Words(
            _("Air was moving before the blow"),
            _("Hold the sensor still, away from your mouth and any fan, until it says to breathe."),
        ),
        "gap": Words(_("Part of that blow was lost"), not_yours),
        "cut_short": Words(
            _("The time ran out during that blow"), _("Start as soon as your lungs are full.")
        ),
        "missed_start": Words(
            _("That blow came too soon"), _("Wait until the device says to breathe in.")
        ),
        "hesitant_start": Words(
            _("That blow started slowly"), _("Let no air out first. Blast it all out at once.")
        ),
        "weak_effort": Words(
            _("That blow was too gentle"),
            _("Blow harder from the very start, as if at many candles far away."),
        ),
        "cough": Words(
            _("There was a cough"), _("Let the coughing pass, and have a sip of water.")
        ),
        "stopped_in_first_second": Words(
            _("That blow stopped almost at once"),
            _("Keep your throat open and your lips sealed, and keep blowing."),
        ),
        "stopped_abruptly": Words(_("That blow stopped suddenly"), keep_going),
        "early_end": Words(_("That blow ended too soon"), keep_going),
        "incomplete_inspiration": Words(
            _("The lungs were not full"), _("Breathe in until no more will fit, and then blow.")
        ),
        NO_BLOW: Words(
            _("It felt no blow"), _("Seal your lips on the mouthpiece, and keep your tongue clear.")
        ),
        SENSOR_FAILED: Words(
            _("The flow sensor is not working"), _("Check that it is plugged in.")
        ),
        FELT_FAINT: Words(
            _("Stop, and sit or lie down"),
            _("Do not blow again today. If it does not pass in a minute or two, call for help."),
        ),
    }[reason]


def progress(instruction: Instruction) -> str:
    return _("Good blows: {count} of {wanted}", count=instruction.good_blows, wanted=GOOD_BLOWS)


def result_lines(content: EntryContent) -> Iterator[str]:
    figures = content.spirometry
    assert figures
    if figures.blows:
        yield _(
            "Blowing test: {good} of {count} blows counted",
            good=figures.acceptable_blows,
            count=figures.blows,
        )
    else:
        yield _("Blowing test: no blow was found")
    if content.peak_flow_l_min is None:
        yield _("Peak flow could not be measured")
    yield from peak_flow_lines(content)
    if figures.fev1_l is not None:
        yield _("FEV1 {value:.2f} L", value=figures.fev1_l)
    if figures.fvc_l is not None:
        yield _("FVC {value:.2f} L", value=figures.fvc_l)
    if figures.pef_l_s is not None and not figures.is_repeatable:
        yield _("Less sure, since the best blow was not repeated")
    if "clipped" in figures.faults:
        yield explanation("clipped").heading
    if FELT_FAINT in figures.faults:
        yield _("Stopped for feeling faint")


def peak_flow_lines(content: EntryContent) -> Iterator[str]:
    """Whether it was blown or typed."""
    if content.peak_flow_l_min is not None:
        yield _("Peak flow {value} L/min", value=content.peak_flow_l_min)
    if content.percent_of_best is not None:
        yield _("{value}% of the personal best", value=content.percent_of_best)
