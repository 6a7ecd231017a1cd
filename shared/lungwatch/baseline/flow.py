"""What flow adds to a comparison: which breaths are alike, and whether their depth has changed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import exp, log
from statistics import median
from typing import get_args

from lungwatch.analysis.report import PhaseName
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.usual import Part, Range, range_of, size_of
from lungwatch.flow.figures import FlowSource

_LIMIT = 2.6  # in spreads
# Of the logarithm, from one recording to the next. An estimate also moves with the microphone's
# gain and the pressure of the hand, which differ by 3.6 dB between repeats.
_SPREAD: dict[FlowSource, float] = {"measured": 0.2, "estimated": 0.45}
# Beyond these factors of the usual peak, a breath sounds different for its flow alone.
_ALIKE: dict[FlowSource, float] = {"measured": 1.4, "estimated": 2}
_LEAST_ALIKE = 2
_PAUSE_LIMIT_S, _LONGER_PAUSE = 15, 1.5
_FIGURES: dict[str, tuple[str, Callable[[float], str], float]] = {
    "tidal_volume_ml": ("tidal volume", "{:.0f} mL".format, 1),
    "minute_ventilation_l_min": ("minute ventilation", "{:.1f} L/min".format, 1),
    "rapid_shallow_index": ("rapid shallow breathing index", "{:.0f}".format, 1.4),
}


def flow_part(today: Profile, usual: Sequence[Profile]) -> Part | None:
    """The figure that has moved furthest, either way."""
    if today.flow is None:
        return None
    parts, source = [], today.flow.source
    for name, (title, written, factor) in _FIGURES.items():
        now, before = _logarithm(name, today), _usual(name, usual)
        if now is not None and before:
            size = size_of(abs(before.deviation(now, factor * _SPREAD[source])), _LIMIT)
            mark = " (estimated from sound)" * (source == "estimated")
            words = f"{title} {written(exp(now))}{mark}, usually {written(exp(before.centre))}"
            parts.append(Part(size, words))
    if pause_s := today.flow.longest_pause_s:
        before_s = max(getattr(each.flow, "longest_pause_s", None) or 0 for each in usual)
        usually = f"up to {before_s:.0f} s" if before_s else "none"
        size = size_of(pause_s, max(_PAUSE_LIMIT_S, _LONGER_PAUSE * before_s))
        parts.append(Part(size, f"a pause of {pause_s:.0f} s, usually {usually}"))
    return max(parts, default=None)


def usual_figures(
    name: str, source: FlowSource, usual: Sequence[Profile]
) -> tuple[float, float] | None:
    """Beyond these, that figure alone makes a change."""
    if (before := _usual(name, usual)) is None:
        return None
    return before.edges(_LIMIT, _FIGURES[name][2] * _SPREAD[source])


def flow_not_compared(today: Profile, usual: Sequence[Profile]) -> list[str]:
    if today.is_paced or flow_part(today, usual):
        return []
    if _usual("tidal_volume_ml", usual):
        return ["flow not compared, since it was neither measured nor could be estimated"]
    is_measured = today.flow and today.flow.tidal_volume_ml
    return ["flow not compared, since the baseline has none"] if is_measured else []


def comparable(today: Profile, usual: Sequence[Profile]) -> tuple[Profile | None, list[str]]:
    """Today with only its breaths of the usual depth, or None; and what to say of that.

    An estimate never rules a comparison out: a changed sound could pass for a changed flow.
    """
    if today.flow is None:
        return today, []
    kept, source = list(today.phases), today.flow.source
    for name in get_args(PhaseName):
        if not (before := _usual_peak(name, usual)):
            continue
        own = [each for each in kept if each.phase == name]
        low, high = before / _ALIKE[source], before * _ALIKE[source]
        unlike = [each for each in own if each.peak_l_min and not low <= each.peak_l_min <= high]
        if len(own) - len(unlike) < min(_LEAST_ALIKE, len(own)):
            now = median(each.peak_l_min or 0 for each in unlike)
            words = f"peak flow {now:.0f} L/min, usually {before:.0f} L/min"
            if source == "measured":
                return None, [words]
            return today, [f"spectra compared, though the sound suggests a {words}"]
        kept = [each for each in kept if each not in unlike]
    if not (left_out := len(today.phases) - len(kept)):
        return today, []
    words = (
        f"{left_out} of {len(today.phases)} phases left out of the spectra, for their {source} flow"
    )
    return replace(today, phases=tuple(kept)), [words]


def _usual_peak(name: PhaseName, usual: Sequence[Profile]) -> float | None:
    """A profile may hold only one peak for both phases."""
    peaks = [
        peak
        for profile in usual
        for each in profile.phases
        if each.phase == name and (peak := each.peak_l_min or profile.peak_flow_l_min)
    ]
    return median(peaks) if peaks else None


def _usual(name: str, usual: Sequence[Profile]) -> Range | None:
    spread = _FIGURES[name][2] * _SPREAD["measured"]
    return range_of(usual, partial(_logarithm, name), lambda _: spread)


def _logarithm(name: str, profile: Profile) -> float | None:
    value = getattr(profile.flow, name, None)
    return log(value) if value and not profile.is_paced else None
