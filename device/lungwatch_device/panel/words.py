"""The sentences of the terminal and the log, and the phrases that the page shares with them."""

from collections.abc import Iterable, Sequence
from typing import assert_never

from lungwatch.analysis.report import Report
from lungwatch.baseline.placement import Placement
from lungwatch.baseline.states import OBSTRUCTED, WELL
from lungwatch.protocol.messages import Entry
from lungwatch.triage.concerns import BOUND, CRYING, Concern
from lungwatch.triage.entries import UNFINISHED, EntryObservation, concerns_in_entry
from lungwatch_device.language import _, ngettext
from lungwatch_device.panel import blow_words
from lungwatch_device.panel.interface import Instruction, Record, main_reason


def words_of(instruction: Instruction) -> str:
    return " ".join(filter(None, _sentences(instruction)))


def _sentences(instruction: Instruction) -> list[str | None]:
    site, causes = _site_name(instruction.site), _causes(instruction.concerns)
    alone = _("This device has no clinic, so nobody else sees its readings.")
    match instruction.step:
        case "ready" if instruction.has_clinic:
            return [_("Ready.")]
        case "ready" if instruction.follows_reading:
            return [_("Saved."), alone, _not_well()]
        case "ready":
            return [_("Ready."), alone]
        case "saved":
            return [_("Saved. It will be sent as soon as the clinic can be reached.")]
        case "sent":
            return [_("Sent to the clinic."), _not_well()]
        case "not saved" if instruction.has_clinic:
            return [_("It could not be saved. Leave the device on until it is sent.")]
        case "not saved":
            return [_("It could not be saved. The card may be full or damaged.")]
        case "fault":
            return [_("It cannot measure: {cause}.", cause=instruction.fault)]
        case "seek advice":
            return [_("Contact your doctor or nurse today: {causes}.", causes=causes), alone]
        case "remind":
            return [_("It is time to measure. Press when the stethoscope is in place.")]
        case "place":
            text = _(
                "Site {number} of {count}: put the stethoscope on {site}.",
                number=instruction.site_number,
                count=instruction.site_count,
                site=site,
            )
            return [text]
        case "get ready" if instruction.is_paced:
            return [_("Hold the stethoscope still where it is.")]
        case "get ready":
            return [_("Hold the stethoscope still on {site}.", site=site)]
        case "listening":
            seconds = instruction.duration_s or 0
            return [
                ngettext(
                    "Listening for {count} second.", "Listening for {count} seconds.", seconds
                ),
                _("Breathe as you do, and do not talk."),
            ]
        case "breathe in":
            return [_("In")]
        case "breathe out":
            return ["   ", _("Out")]
        case "analysing":
            return [_("Working out the result.")]
        case "offer pacing":
            return [_("If you like, start a second part and breathe with the light.")]
        case "retake":
            return [
                _("Please try again ({reasons}).", reasons=", ".join(instruction.reasons)),
                retake_advice(instruction.reasons),
            ]
        case "gave up":
            told = _("The clinic will be told.") if instruction.has_clinic else None
            return [_("That could not be judged either."), told]
        case "confirm":
            return [
                _("Please measure again now, to be sure: {causes}.", causes=causes),
                comfort(instruction.concerns),
                _("If you cannot, or you feel worse, follow your action plan or seek help."),
            ]
        case "take reliever":
            return [
                already_taken(instruction.minutes_since_reliever),
                _("Take the reliever as your plan says: {plan}", plan=instruction.reliever),
                _("Press when it has been taken."),
            ]
        case "wait":
            minutes = (instruction.duration_s or 0) // 60
            return [
                ngettext("Rest for {count} minute.", "Rest for {count} minutes.", minutes),
                do_not_wait(instruction.concerns),
            ]
        case "ask feeling":
            return [_("The wait is over. Put the stethoscope on {site}, and press.", site=site)]
        case "still air" | "fill lungs" | "blast" | "keep blowing" | "blows ended":
            return [_as_sentences(blow_words.coaching(instruction))]
        case "blow ready" | "blow again" | "blow low":
            return [
                _as_sentences(
                    [*blow_words.coaching(instruction), blow_words.progress(instruction)]
                ),
                _("If you feel faint, or breathing is hard, do not go on. What you blew is kept."),
            ]
        case step:
            assert_never(step)


def _as_sentences(phrases: Iterable[str]) -> str:
    return " ".join(each if each.endswith((".", "!")) else f"{each}." for each in phrases)


def already_taken(minutes_ago: int | None) -> str | None:
    if minutes_ago is None:
        return None
    taken = ngettext(
        "The reliever was taken for a test {count} minute ago.",
        "The reliever was taken for a test {count} minutes ago.",
        minutes_ago,
    )
    return " ".join([taken, _("Take it again only if your plan says so.")])


def do_not_wait(calling_for_help: Sequence[Concern]) -> str:
    if calling_for_help:
        return _("Do not wait for this timer: there are signs that need help now.")
    return _("Do not wait for this timer if breathing is hard or gets worse: call for help.")


def comfort(concerns: Sequence[Concern]) -> str | None:
    is_crying = any(each.kind == "fast-pulse" and CRYING in each.details for each in concerns)
    return retake_advice([CRYING]) if is_crying else None


def retake_advice(reasons: Sequence[str]) -> str:
    advice = {
        "no contact": _("Hold the stethoscope flat on bare skin."),
        "no breathing found": _(
            "Hold the stethoscope flat on bare skin, and breathe a little deeper."
        ),
        "not on the chest": _("Hold the stethoscope flat on the bare skin of the chest."),
        "too noisy": _("Keep still, do not talk, and make the room quiet."),
        "someone was talking": _("Ask everyone not to talk while it listens."),
        "music playing": _("Switch off the music, radio or television."),
        "clipped": _("Press less hard, and do not move the stethoscope."),
        "crying": _("If your child is crying, comfort them first."),
        "coughing": _("Let the coughing pass first."),
    }
    return advice.get(main_reason(reasons)) or _("Check the cable.")


def seek_help(concerns: Sequence[Concern]) -> str:
    if any(map(is_an_emergency, concerns)):
        return _("Call your emergency number now: {causes}.", causes=_causes(concerns))
    return _("Follow your action plan, or seek help: {causes}.", causes=_causes(concerns))


def is_an_emergency(concern: Concern) -> bool:
    """Of a concern that calls for help: whether the emergency number comes before the clinic's."""
    if concern.kind == "reliever":
        return concern.details in (("silent chest",), ("worse",))
    return concern.kind in ("breathless", "saturation", "peak-flow", "slow", "slow-pulse")


def result_note(record: Record, has_concern: bool) -> str | None:
    if not isinstance(record, Entry):
        return nearer_state(record.report, has_concern)
    if record.content.reliever_test:
        return f"{as_sentence(reliever_outcome(record))}. {_not_well()}"
    if record.content.spirometry:
        return _as_sentences([*blow_words.result_lines(record.content), _not_well()])
    return None


def reliever_outcome(entry: Entry) -> str:
    concerns = concerns_in_entry(EntryObservation(entry.id, 0, entry.content))
    return (
        cause_of(concerns[0]) if concerns else _("the breathing sounds better after the reliever")
    )


def nearer_state(report: Report, has_concern: bool = False) -> str | None:
    """Which of the patient's prototypes the recording is nearer, if that is clear."""
    change = report.change
    if change is None or change.nearest is None or not change.nearest.is_clear:
        return None
    name, errors = change.nearest.name, change.nearest.model_errors
    other = min((each for each in errors if each != name), key=errors.__getitem__)
    states = {"near": _state(name), "far": _state(other)}
    if name == WELL and (has_concern or change.changed):
        nearer = _(
            "This recording is nearer to {near} than to {far}, "
            "but the device has found something else.",
            **states,
        )
    else:
        nearer = _("This recording is nearer to {near} than to {far}.", **states)
    advice = _("If you feel worse, follow your action plan.") if name == OBSTRUCTED else _not_well()
    return f"{nearer} {advice}"


def as_sentence(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:]


def cause_of(concern: Concern) -> str:
    """It never gives the limit of puffs, which could be taken for a dose."""
    figures = {"value": f"{concern.value or 0:g}", "limit": f"{concern.limit or 0:g}"}
    if BOUND in concern.details and concern.kind in ("slow", "slow-pulse"):
        figures["value"] = _("at most {value}", value=figures["value"])
    elif BOUND in concern.details:
        figures["value"] = _("at least {value}", value=figures["value"])
    match concern.kind:
        case "fast":
            return _("breathing is fast ({value} a minute, over the limit of {limit})", **figures)
        case "slow":
            return _("breathing is slow ({value} a minute, under the limit of {limit})", **figures)
        case "fast-pulse":
            return _(
                "the heartbeat is fast ({value} a minute, over the limit of {limit})", **figures
            )
        case "slow-pulse":
            return _(
                "the heartbeat is slow ({value} a minute, under the limit of {limit})", **figures
            )
        case "wheeze" if concern.limit:
            return _("wheeze was heard {value}% of the time", **figures)
        case "wheeze":
            return _("wheeze was heard")
        case "crackles":
            return _("crackles were heard")
        case "no-rate":
            return _("the breaths could not be counted, several times in a row")
        case "failures":
            return _("several attempts in a row could not hear the breathing")
        case "change" if concern.level == "urgent":
            return _("the breathing is very different from usual")
        case "change" | "silence":
            return _("the breathing is different from usual")
        case "worried":
            return _("you are worried")
        case "breathless" if concern.level == "urgent":
            return _("too breathless to talk, feed or walk")
        case "breathless":
            return _("more breathless than usual")
        case "night-waking":
            return _("woken at night by cough or breathing")
        case "cough" if "blood" in concern.details:
            return _("coughing up blood")
        case "cough" if "coloured" in concern.details:
            return _("coughing up yellow or green phlegm")
        case "cough":
            return _("more cough than usual")
        case "puffs":
            return _("the reliever was needed often in the last 24 hours")
        case "saturation":
            return _("oxygen is low ({value}%)", **figures)
        case "temperature" if (concern.value or 0) < (concern.limit or 0):
            return _("the temperature is low ({value} °C)", **figures)
        case "temperature":
            return _("there is a fever ({value} °C)", **figures)
        case "peak-flow":
            return _("peak flow is low ({value}% of the personal best)", **figures)
        case "no-good-blow":
            return _("no blow could be measured, which can mean a tight chest")
        case "reliever":
            return {
                "silent chest": _("the wheeze has faded, but too little air may be moving"),
                "worse": _("it is worse after the reliever"),
                "no better": _("it is no better after the reliever"),
                "cannot tell": _("the device cannot tell whether the reliever helped"),
                UNFINISHED: _("the reliever test was not finished"),
            }[concern.details[0]]
        case kind:
            assert_never(kind)


def _causes(concerns: Sequence[Concern]) -> str:
    return "; ".join(dict.fromkeys(map(cause_of, concerns)))


def _not_well() -> str:
    return _("This does not mean that you are well: if you feel worse, follow your action plan.")


def _state(name: str) -> str:
    known = {WELL: _("your usual sound"), OBSTRUCTED: _("your sound during a flare-up")}
    return known.get(name) or _('the recordings named "{name}"', name=name)


def _site_name(site: Placement) -> str:
    return f'"{site.site}"' if site.site else _("your chest")
