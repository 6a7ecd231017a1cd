"""A reading or an entry in plain words. None of them is "well" or "normal"."""

from collections.abc import Iterator

from lungwatch.analysis.report import Bound, Figure, Report
from lungwatch.protocol.messages import Entry
from lungwatch.triage.entries import Answers
from lungwatch.triage.limits import AgeGroup
from lungwatch_device.language import _, ngettext
from lungwatch_device.panel import blow_words
from lungwatch_device.panel.interface import Record, main_reason
from lungwatch_device.panel.words import as_sentence, reliever_outcome

_NOTABLE_PART = 0.6  # of the change score's largest part, or of 1 if that is less


def is_entry(record: Record) -> bool:
    return isinstance(record, Entry)


def is_simulated(record: Record) -> bool:
    return record.simulated if isinstance(record, Entry) else record.report.simulated


def heard(report: Report) -> str:
    return {
        "normal": _("No wheeze or crackles were heard"),
        "continuous": _("Wheeze was heard"),
        "discontinuous": _("Crackles were heard"),
        "both": _("Wheeze and crackles were heard"),
        None: _("The recording could not be judged"),
    }[report.finding]


def why_not_judged(reasons: tuple[str, ...]) -> str:
    return {
        "no contact": _("It could not hear the chest"),
        "not on the chest": _("It could not hear the chest"),
        "no breathing found": _("It could not hear the breathing"),
        "too noisy": _("It was too noisy"),
        "someone was talking": _("It heard talking"),
        "music playing": _("It heard music"),
        "clipped": _("The sound was too loud"),
        "crying": _("It heard crying"),
        "coughing": _("It heard too much coughing"),
    }.get(main_reason(reasons)) or _("The sound did not come through")


def rate_in_words(report: Report, figure: Figure) -> str | None:
    """Such as "18", or "at least 110" if it is past its range."""
    rate = report.value_or_bound(figure)
    return None if rate is None else with_side(round(rate), report.bound_on(figure))


def with_side(value: int, bound: Bound | None) -> str:
    if bound is None:
        return str(value)
    if bound.side == "at least":
        return _("at least {value}", value=value)
    return _("at most {value}", value=value)


def extremes_in_words(report: Report, figure: Figure) -> str | None:
    """Such as "16 to 45", of a rate that did not hold steady."""
    match [round(each) for each in report.extremes_of(figure)]:
        case [only]:
            return str(only)
        case [lowest, *_others, highest]:
            return _("{lowest} to {highest}", lowest=lowest, highest=highest)
    return None


def usual_rate(report: Report) -> int | None:
    if report.rate_per_min and report.change and report.change.rate_ratio:
        return round(report.rate_per_min / report.change.rate_ratio)
    return None


def against_usual(report: Report) -> str:
    change = report.change
    if change is None:
        return _("Not compared with usual: the device has not learnt the usual sound here yet.")
    if not change.changed:
        return _("No clear change from usual was found.")
    is_faster = (change.rate_ratio or 1) > 1
    names = {
        "wheeze": _("more wheeze"),
        "crackles": _("more crackles"),
        "rate": _("faster breathing") if is_faster else _("slower breathing"),
        "ie_ratio": _("a different rhythm"),
        "spectrum": _("a new sound"),
        "flow": _("a different airflow"),
        "prototype": _("more like the sound when ill"),
    }
    sizes = {name: size for name, size in vars(change.parts).items() if size}
    least = _NOTABLE_PART * min(max(sizes.values(), default=0), 1)
    parts = [names[name] for name, size in sizes.items() if size >= least]
    if not parts:
        return _("Different from usual.")
    return _("Different from usual: {parts}.", parts=", ".join(parts))


def choices() -> dict[str, dict[str, str]]:
    """The diary's, for each question."""
    return {
        "breathlessness": {
            "usual": _("Breathing as usual"),
            "worse": _("More breathless than usual"),
            "severe": _("Too breathless to talk, feed or walk"),
        },
        "woke_at_night": {"no": _("Not woken at night"), "yes": _("Woken at night")},
        "cough": {
            "usual": _("No cough, or as usual"),
            "more": _("More cough than usual"),
            "coloured": _("Yellow or green phlegm"),
            "blood": _("Coughing up blood"),
        },
    }


def age_groups() -> dict[AgeGroup, str]:
    return {
        "under 2 months": _("Under 2 months"),
        "under 1 year": _("2 to 11 months"),
        "1 to 4": _("1 to 4 years"),
        "5 to 11": _("5 to 11 years"),
        "12 and over": _("12 years or older"),
    }


def lines_of(record: Record) -> list[str]:
    """For a list or a table."""
    if isinstance(record, Entry):
        return list(_entry_lines(record))
    report = record.report
    lines = [heard(report)]
    if not report.quality.usable:
        lines.append(why_not_judged(report.quality.reasons))
    if rate := rate_in_words(report, "rate_per_min"):
        lines.append(_("{rate} breaths a minute", rate=rate))
    if rate := extremes_in_words(report, "rate_per_min"):
        lines.append(_("{rate} breaths a minute for part of the time", rate=rate))
    if rate := rate_in_words(report, "heart_rate_per_min"):
        lines.append(_("{rate} heartbeats a minute", rate=rate))
    if rate := extremes_in_words(report, "heart_rate_per_min"):
        lines.append(_("{rate} heartbeats a minute for part of the time", rate=rate))
    if report.change and report.change.changed:
        lines.append(against_usual(report))
    return lines


def _entry_lines(entry: Entry) -> Iterator[str]:
    content = entry.content
    if content.answers:
        yield from _answer_lines(content.answers)
    if test := content.reliever_test:
        yield as_sentence(reliever_outcome(entry))
        if test.feeling:
            yield {
                "better": _("You said that it feels better"),
                "same": _("You said that it feels the same"),
                "worse": _("You said that it feels worse"),
            }[test.feeling]
    if content.spirometry:
        yield from blow_words.result_lines(content)
    else:
        yield from blow_words.peak_flow_lines(content)


def _answer_lines(answers: Answers) -> Iterator[str]:
    words = choices()
    if answers.is_worried is not None:
        yield _("I am worried") if answers.is_worried else _("I am no longer worried")
    if answers.breathlessness:
        yield words["breathlessness"][answers.breathlessness]
    if answers.woke_at_night is not None:
        yield words["woke_at_night"]["yes" if answers.woke_at_night else "no"]
    if answers.cough:
        yield words["cough"][answers.cough]
    if answers.reliever_puffs is not None:
        yield ngettext(
            "{count} puff of reliever was taken in 24 hours",
            "{count} puffs of reliever were taken in 24 hours",
            answers.reliever_puffs,
        )
    if answers.saturation_percent is not None:
        yield _("Oxygen {value}%", value=answers.saturation_percent)
    if answers.temperature_c is not None:
        yield _("Temperature {value:g} °C", value=answers.temperature_c)
