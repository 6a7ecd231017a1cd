"""Concerns and an alert's reasons in words, the same on every page, in the API and the terminal."""

from lungwatch.presentation.wording import in_clinical_words
from lungwatch.triage.concerns import BOUND, CRYING, ENTRY_KINDS, Concern, concerns_in
from lungwatch.triage.entries import EntryLimits, concerns_in_entry
from lungwatch.triage.limits import Limits, age_group_of
from lungwatch.triage.patient_limits import age_years
from lungwatch_host.db.alerts import Reason
from lungwatch_host.db.entries import StoredEntry
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.presentation.entry_wording import BREATHLESSNESS, COUGH
from lungwatch_host.presentation.times import clock, describe_age

_VALUE_FORMATS = {
    "wheeze": "{:.0f}%",
    "crackles": "{:.1f}",
    "change": "score {:.1f}",
    "saturation": "{:.0f}%",
    "temperature": "{:.1f} °C",
    "peak-flow": "{:.0f}%",
}
_RELIEVER_OUTCOMES = {
    "silent chest": "the wheeze faded, but this may be a silent chest",
    "worse": "worse afterwards",
    "no better": "no better afterwards",
    "cannot tell": "it could not be shown to help",
    "unfinished": "begun, but not measured again",
}


def describe_concern(concern: Concern) -> str:
    if concern.reading_id is None and concern.kind != "silence":
        # An alert from before concerns were stored has only its words.
        return in_clinical_words("; ".join(concern.details))
    return _describe_kind(concern) + (f" ({concern.site})" if concern.site else "")


def describe_reason(reason: Reason) -> str:
    """The peak, and the latest if that is another reading."""
    words = describe_with_time(reason.peak)
    if has_later_reading(reason):
        words += f"; latest: {describe_with_time(reason.latest)}"
    if reason.ended_s:
        words += f"; over since {clock(reason.ended_s)}"
    return words


def summarise_reason(reason: Reason, now_s: float) -> str:
    """For a list of patients: the peak, and only the value of the latest."""
    words, latest = describe_with_age(reason.peak, now_s), reason.latest
    if has_later_reading(reason) and latest.value is not None:
        value = side_of(latest) + _VALUE_FORMATS.get(latest.kind, "{:.0f}").format(latest.value)
        words += f"; latest {value}, {describe_age(latest.time_s, now_s)}"
    elif has_later_reading(reason) and latest.kind in ENTRY_KINDS:
        again = "again" if latest.details == reason.peak.details else _describe_kind(latest)
        words += f"; latest: {again}, {describe_age(latest.time_s, now_s)}"
    return words


def describe_with_time(concern: Concern) -> str:
    if not _has_time(concern):
        return describe_concern(concern)
    return f"{describe_concern(concern)}, at {clock(concern.time_s)}"


def describe_with_age(concern: Concern, now_s: float) -> str:
    if not _has_time(concern):
        return describe_concern(concern)
    return f"{describe_concern(concern)}, {describe_age(concern.time_s, now_s)}"


def has_later_reading(reason: Reason) -> bool:
    return reason.latest.reading_id != reason.peak.reading_id


def exceeded_limits(patient: Patient, stored: StoredReading) -> list[Concern]:
    """The limits that this one reading is over, whether or not it led to an alert."""
    time_s = stored.taken.latest_s
    found = concerns_in(stored.as_observation(time_s, patient.limits_at(time_s)))
    return [each for each in found if each.is_over_limit]


def entry_concerns(patient: Patient, limits: EntryLimits, stored: StoredEntry) -> list[Concern]:
    """Those of this one entry, by the limits of today's care plan."""
    time_s = stored.taken.latest_s
    age_group = age_group_of(age_years(patient.born, time_s))
    return concerns_in_entry(stored.entry.as_observation(time_s, limits, age_group))


def describe_limits(limits: Limits) -> str:
    return (
        f"a rate under {limits.slow_per_min} or over {limits.fast_per_min}, "
        f"a pulse under {limits.slow_pulse_per_min} or over {limits.fast_pulse_per_min}, "
        f"or wheeze for {limits.wheeze_percent}% of the time"
    )


def _has_time(concern: Concern) -> bool:
    """Whether it comes from one reading. Silence has its time in its own words."""
    return concern.reading_id is not None and concern.kind != "silence"


def side_of(concern: Concern) -> str:
    """What stands before its value, if that is only a bound."""
    if BOUND not in concern.details:
        return ""
    return "at most " if concern.kind in ("slow", "slow-pulse") else "at least "


def _describe_kind(concern: Concern) -> str:
    value, limit, details = concern.value, concern.limit, concern.details
    side = side_of(concern)
    match concern.kind:
        case "fast":
            return f"rate {side}{value:.0f}: over the limit of {limit:.0f}"
        case "slow":
            return f"rate {side}{value:.0f}: under the limit of {limit:.0f}"
        case "fast-pulse":
            crying = ", with crying heard" if CRYING in details else ""
            return f"pulse {side}{value:.0f}: over the limit of {limit:.0f}{crying}"
        case "slow-pulse":
            return f"pulse {side}{value:.0f}: under the limit of {limit:.0f}"
        case "wheeze" if limit:
            return f"wheeze {side}{value:.0f}% of the time: at or over the limit of {limit:.0f}%"
        case "wheeze":
            amount = f" {side}{value:.0f}% of the time" if value else ""
            return f"wheeze{amount}, which is not known to be usual"
        case "crackles":
            amount = f", {side}{value:.1f} a breath" if value else ""
            return f"crackles{amount}, which are not known to be usual"
        case "change":
            reasons = [*map(in_clinical_words, details), f"score {value:.1f}"]
            return f"changed from the baseline: {'; '.join(reasons)}"
        case "failures":
            return (
                f"{value:.0f} attempts in a row could not be judged ({', '.join(details)}); "
                "a very quiet or very wheezy chest can do this"
            )
        case "no-rate":
            return (
                f"no rate in {value:.0f} usable readings in a row; "
                "very fast, slow or uneven breathing can do this"
            )
        case "silence":
            after = ", and a concern was left uncleared" if concern.level == "urgent" else ""
            return f"no reading since {clock(concern.time_s)}{after}"
        case "worried":
            return "the patient or their carer is worried"
        case "breathless":
            return f"reports being {BREATHLESSNESS[details[0]]}"
        case "cough":
            return f"reports {COUGH[details[0]]}"
        case "reliever":
            return f"reliever test: {_RELIEVER_OUTCOMES[details[0]]}"
        case "night-waking":
            return "reports waking at night with their chest"
        case "puffs":
            return f"reports {value:.0f} reliever puffs in 24 hours: over the limit of {limit:.0f}"
        case "saturation":
            return f"reports saturation {value:.0f}%: under the limit of {limit:.0f}%"
        case "temperature":
            return f"reports temperature {value:.1f} °C"
        case "peak-flow":
            return f"peak flow {value:.0f}% of their best"
        case "no-good-blow":
            return "a blowing test gave no good blow; a very tight chest can do this"
