"""Better, the same or worse: the verdict on two recordings of one sitting.

Swapping the two mirrors the verdict, except that it fails towards care. Airways that close move too
little air to wheeze, so a quieter chest is better only if the breathing is known to hold up.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import msgspec

from lungwatch.analysis.report import Report, as_lists
from lungwatch.baseline.pattern import usual_rates
from lungwatch.baseline.signs import (
    SLIGHT_RATE_FACTOR,
    RateLimits,
    Sign,
    Snapshot,
    Trend,
    error_signs,
    prototype_sign,
    rate_sign,
    sound_sign,
)
from lungwatch.baseline.sounds import CRACKLES, WHEEZE
from lungwatch.baseline.states import WELL
from lungwatch.baseline.stored import BaselineContent

FORMAT = 1
Verdict = Literal["better", "same", "worse", "cannot tell"]

_FEWEST_BREATHS = 3
_MOST_HIDDEN_SHARE = 1 / 3  # a loud wheeze can be taken for crying, and left out
_NORMAL_OVER_SLOW = 4 / 3  # so 12 a minute for an adult, whose urgent limit is 9
_FAINTER_DB = 9  # about 7% of the pairs of one child's normal recordings fall by this
_SHALLOWER_FACTOR = 1.5
_SILENT_CHEST = "a wheeze can also fade because too little air moves: this may be a silent chest"


class UrgentLimits(Protocol):
    """The patient's, as the alert rule has them."""

    @property
    def slow_per_min(self) -> int: ...
    @property
    def fast_per_min(self) -> int: ...
    @property
    def slow_pulse_per_min(self) -> int | None: ...
    @property
    def fast_pulse_per_min(self) -> int | None: ...


@dataclass(frozen=True, kw_only=True)
class Signs:
    """All but the rate need two usable recordings."""

    wheeze: Sign | None = None
    rate: Sign
    prototype: Sign | None = None  # it needs a baseline with another state
    tones: Sign | None = None
    crackles: Sign | None = None
    bursts: Sign | None = None

    def that_are(self, trend: Trend) -> list[Sign]:
        return [sign for sign in vars(self).values() if sign and sign.trend == trend]


@dataclass(frozen=True)
class Comparison:
    """It never says that the patient is well. Only "better" means that anything helped."""

    verdict: Verdict
    reasons: tuple[str, ...]  # for the verdict
    cautions: tuple[str, ...]  # about the patient now, whatever the verdict
    may_be_silent_chest: bool
    signs: Signs
    before: Report
    after: Report

    def to_dict(self) -> dict[str, Any]:
        """What `lungwatch compare --json` prints."""
        fields: dict[str, Any] = as_lists(msgspec.to_builtins(self))
        reports = {"before": self.before.to_dict(), "after": self.after.to_dict()}
        return {"format": FORMAT, **fields, **reports}


def compare_snapshots(
    before: Snapshot,
    after: Snapshot,
    urgent: UrgentLimits,
    baseline: BaselineContent | None = None,
) -> Comparison:
    usual = usual_rates(baseline.recordings) if baseline else None
    lowest_normal = max(_NORMAL_OVER_SLOW * urgent.slow_per_min, round(usual[0]) if usual else 0)
    limits = RateLimits(urgent.slow_per_min, lowest_normal, urgent.fast_per_min)
    signs = _signs(before, after, limits, baseline)
    dangers = list(_dangers(before.report, after.report, urgent))
    failing = [*_signs_of_failing(before, after, limits), *dangers]
    unknown = list(_why_failing_is_unknown(before, after, limits))

    has_faded = before.has(WHEEZE) and (
        not after.has(WHEEZE) or _is(signs.wheeze, "better") or _is(signs.tones, "better")
    )
    may_be_silent = has_faded and bool(failing or not after.report.quality.usable)
    has_worse_rate = _is(signs.rate, "worse")
    obstacles = list(_why_not_comparable(before, after))

    verdict: Verdict
    if has_worse_rate and (_is_too_slow(after, limits) or (has_faded and not obstacles)):
        verdict, reasons = "worse", _texts(signs.that_are("worse"))
    elif left_the_range := _rate_left_the_range(before.report, after.report):
        verdict, reasons = "worse", [left_the_range]
    elif obstacles:
        verdict, reasons = "cannot tell", obstacles
    else:
        verdict, reasons = _by_the_signs(signs, before.has(WHEEZE) and after.has(WHEEZE))
    if (verdict == "better" and (failing or unknown)) or (verdict == "same" and may_be_silent):
        changed = _texts(signs.that_are("better")) or ["the wheeze is no longer heard"]
        doubts = " and ".join([*failing, *unknown])
        verdict, reasons = "cannot tell", [f"{'; '.join(changed)}, but {doubts}"]
    missed = _notes_of_missed_wheeze(after.report)
    beyond_the_signs = [*dangers, *(each for each in missed if each not in before.report.notes)]
    if verdict == "same" and beyond_the_signs:
        verdict, reasons = "cannot tell", [f"no sign moved, but {' and '.join(beyond_the_signs)}"]

    cautions = [_SILENT_CHEST] if may_be_silent else []
    cautions += [*dangers, *_cautions(before, after, limits), *missed]
    # A reliever quickens the heart too, so this decides nothing.
    pulse, fast = round(after.report.highest("heart_rate_per_min") or 0), urgent.fast_pulse_per_min
    if fast and pulse > fast:
        side = "" if after.report.heart_rate_per_min else "at least "
        cautions.append(f"the pulse is fast: {side}{pulse} a minute, over the limit of {fast}")
    if signs.prototype and signs.prototype.after != WELL:
        cautions.append(f"the sound is nearest to this patient's {signs.prototype.after} sound")
    return Comparison(
        verdict, tuple(reasons), tuple(cautions), may_be_silent, signs, before.report, after.report
    )


def _signs(
    before: Snapshot, after: Snapshot, limits: RateLimits, baseline: BaselineContent | None
) -> Signs:
    signs = Signs(rate=rate_sign(before, after, limits))
    first, second = before.profile, after.profile
    if first is None or second is None:
        return signs
    tones, bursts = error_signs(first, second)
    return replace(
        signs,
        wheeze=sound_sign(WHEEZE, first, second),
        crackles=sound_sign(CRACKLES, first, second),
        tones=tones,
        bursts=bursts,
        prototype=prototype_sign(first, second, baseline) if baseline else None,
    )


def _by_the_signs(signs: Signs, wheezes_in_both: bool) -> tuple[Verdict, list[str]]:
    assert signs.wheeze, "both recordings are usable"
    better, worse = signs.that_are("better"), signs.that_are("worse")
    moved = _texts([*better, *worse])
    if better and worse:
        return "cannot tell", ["the signs disagree", *moved]
    if not moved and signs.rate.trend is None:
        return "cannot tell", [signs.rate.text]
    if not moved:
        return "same", [signs.wheeze.text, signs.rate.text]
    # A cough can clear crackles, which says nothing of the airways that wheeze.
    if wheezes_in_both and all(each in (signs.crackles, signs.bursts) for each in better + worse):
        return "cannot tell", ["the signs disagree", signs.wheeze.text, *moved]
    return "better" if better else "worse", moved


def _why_not_comparable(before: Snapshot, after: Snapshot) -> Iterator[str]:
    if before.digest == after.digest:
        yield "the two are the same recording"
    if before.report.model_version != after.report.model_version:
        yield "the two were analysed by different models"
    for when, each, other in (("before", before, after), ("after", after, before)):
        report = each.report
        # It takes several breaths to rule a wheeze out, or to measure it, but one to hear it.
        wheezes_alone = each.has(WHEEZE) and not other.has(WHEEZE)
        hidden_s = sum(one.end_s - one.start_s for one in report.interference)
        if each.profile is None:
            yield f"the recording {when} is not usable: {', '.join(report.quality.reasons)}"
        elif each.profile.breaths < _FEWEST_BREATHS and not wheezes_alone:
            yield f"too little to go on: the recording {when} has under {_FEWEST_BREATHS} breaths"
        elif hidden_s > _MOST_HIDDEN_SHARE * (report.duration_s or 0):
            yield f"too little to go on: other sound hid the chest for {hidden_s:.0f} s {when}"


def _signs_of_failing(before: Snapshot, after: Snapshot, limits: RateLimits) -> Iterator[str]:
    """Each is enough to rule out "better", so these limits are nearer than the signs' own."""
    first, second = before.own_rate_per_min, after.own_rate_per_min
    if _is_too_slow(after, limits):
        yield "the breathing is very slow"
    elif first and second and second >= SLIGHT_RATE_FACTOR * first:
        if before.has(WHEEZE) or not _is_too_slow(before, limits):
            yield f"the rate rose from {first:.0f} to {second:.0f}"
    elif first and second and round(second) < min(round(first), limits.lowest_normal):
        yield f"the rate fell to {second:.0f}, which is under the normal range"
    if after.has(WHEEZE) and not before.has(WHEEZE):
        yield "a wheeze is now heard"
    if _is_much_fainter(before, after):
        yield "the breath sound is much fainter"


def _dangers(before: Report, after: Report, urgent: UrgentLimits) -> Iterator[str]:
    """Signs of failing that none of `Signs` weighs, so they rule out "the same" too."""
    slowest, fastest = after.lowest("rate_per_min"), after.highest("rate_per_min")
    if slowest and slowest != after.rate_per_min and slowest < urgent.slow_per_min:
        yield f"the breathing slowed to {slowest:.0f} a minute or less"
    if fastest and fastest != after.rate_per_min and fastest > urgent.fast_per_min:
        yield f"the breathing reached {fastest:.0f} a minute or more"
    pulse, slow = after.lowest("heart_rate_per_min"), urgent.slow_pulse_per_min
    if pulse and slow and round(pulse) < slow:
        side = "" if after.heart_rate_per_min else "at most "
        yield f"the pulse is very slow: {side}{pulse:.0f} a minute, under the limit of {slow}"
    if after.flow and after.flow.longest_pause_s:
        yield f"the breathing paused for {after.flow.longest_pause_s:.0f} s"
    was_ml, now_ml = _measured_volume_ml(before), _measured_volume_ml(after)
    if was_ml and now_ml and was_ml >= _SHALLOWER_FACTOR * now_ml:
        yield f"the breaths fell from {was_ml:.0f} to {now_ml:.0f} mL"


def _rate_left_the_range(before: Report, after: Report) -> str | None:
    """In words, if the rate was measured before, and is now clearly too slow or too fast for it."""
    rate, bound = before.rate_per_min, after.bound_on("rate_per_min")
    if not rate or not bound:
        return None
    factor = bound.value / rate if bound.side == "at least" else rate / bound.value
    if factor < SLIGHT_RATE_FACTOR:
        return None
    return f"rate {rate:.0f} before, and {bound.side} {bound.value:.0f} after"


def _why_failing_is_unknown(before: Snapshot, after: Snapshot, limits: RateLimits) -> Iterator[str]:
    rate = after.own_rate_per_min
    if not rate:
        yield "the patient's own rate was not measured after"
    elif not before.own_rate_per_min and not limits.lowest_normal <= round(rate) <= limits.fast:
        yield f"the rate is {rate:.0f}, and was not measured before"
    yield from _notes_of_missed_wheeze(after.report)


def _notes_of_missed_wheeze(report: Report) -> list[str]:
    """A report notes a wheeze only to say that there may be more than it measured."""
    return [note for note in report.notes if WHEEZE.name in note]


def _cautions(before: Snapshot, after: Snapshot, limits: RateLimits) -> Iterator[str]:
    for kind, verb in ((WHEEZE, "wheeze is"), (CRACKLES, "crackles are")):
        if after.has(kind):
            yield f"{verb} {'still' if before.has(kind) else 'now'} heard"
    rate = after.own_rate_per_min
    if _is_too_slow(after, limits):
        yield f"the breathing is very slow: {rate:.0f} a minute, under the limit of {limits.slow}"
    elif rate and round(rate) > limits.fast:
        yield f"the breathing is fast: {rate:.0f} a minute, over the limit of {limits.fast}"
    if _is_much_fainter(before, after):
        yield "the breath sound is much fainter: less air moves, or the stethoscope has moved"


def _is_too_slow(snapshot: Snapshot, limits: RateLimits) -> bool:
    rate = snapshot.own_rate_per_min
    return rate is not None and round(rate) < limits.slow


def _is_much_fainter(before: Snapshot, after: Snapshot) -> bool:
    if before.loudness_db is None or after.loudness_db is None:
        return False
    return before.loudness_db - after.loudness_db >= _FAINTER_DB


def _measured_volume_ml(report: Report) -> float | None:
    flow = report.flow
    return flow.tidal_volume_ml if flow and flow.source == "measured" else None


def _is(sign: Sign | None, trend: Trend) -> bool:
    return sign is not None and sign.trend == trend


def _texts(signs: list[Sign]) -> list[str]:
    return [each.text for each in signs]
