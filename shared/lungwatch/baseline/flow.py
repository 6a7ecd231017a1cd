"""The flow's part of the change score: whether the depth of breathing has changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import exp, log

from lungwatch.baseline.profile import Profile
from lungwatch.baseline.reference import ReferenceRange, ScorePart, part_size, reference_range
from lungwatch.flow.figures import FlowSource

_Z_LIMIT = 2.6
# The prior standard deviation of a figure's logarithm, from one recording to the next. An estimate
# also moves with the microphone's gain and the hand's pressure: by 3.6 dB between repeats.
_PRIOR_SD: dict[FlowSource, float] = {"measured": 0.2, "estimated": 0.45}
_PAUSE_LIMIT_S, _LONGER_PAUSE_FACTOR = 15, 1.5


@dataclass(frozen=True)
class _Figure:
    title: str
    template: str
    sd_factor: float = 1


# By their names in FlowFigures.
_FIGURES = {
    "tidal_volume_ml": _Figure("tidal volume", "{:.0f} mL"),
    "minute_ventilation_l_min": _Figure("minute ventilation", "{:.1f} L/min"),
    "rapid_shallow_index": _Figure("rapid shallow breathing index", "{:.0f}", sd_factor=1.4),
}


def flow_part(today: Profile, reference: Sequence[Profile]) -> ScorePart | None:
    """The figure that has moved furthest, either way, or a long pause."""
    if today.flow is None:
        return None
    parts, source = [], today.flow.source
    for name, figure in _FIGURES.items():
        log_value, usual = _log_value(name, today), _log_range(name, reference)
        if log_value is None or usual is None:
            continue
        z_score = usual.z_score(log_value, figure.sd_factor * _PRIOR_SD[source])
        shown = figure.template.format(exp(log_value))
        if source == "estimated":
            shown += " (estimated from sound)"
        reason = f"{figure.title} {shown}, usually {figure.template.format(exp(usual.centre))}"
        parts.append(ScorePart(part_size(abs(z_score), _Z_LIMIT), reason))
    if today.flow.longest_pause_s:
        parts.append(_pause_part(today.flow.longest_pause_s, reference))
    return max(parts, default=None)


def usual_figures(
    name: str, source: FlowSource, reference: Sequence[Profile]
) -> tuple[float, float] | None:
    """The lowest and highest values of a figure that do not by themselves make a change."""
    usual = _log_range(name, reference)
    if usual is None:
        return None
    return usual.exp_limits(_Z_LIMIT, _FIGURES[name].sd_factor * _PRIOR_SD[source])


def flow_notes(today: Profile, reference: Sequence[Profile]) -> list[str]:
    """Says why flow was not compared, if only one side has it."""
    if today.is_paced or flow_part(today, reference):
        return []
    if _log_range("tidal_volume_ml", reference):
        return ["flow not compared, since it was neither measured nor could be estimated"]
    if today.flow and today.flow.tidal_volume_ml:
        return ["flow not compared, since the baseline has none"]
    return []


def _pause_part(pause_s: float, reference: Sequence[Profile]) -> ScorePart:
    usual_s = max((each.flow.longest_pause_s or 0 for each in reference if each.flow), default=0)
    usually = f"up to {usual_s:.0f} s" if usual_s else "none"
    size = part_size(pause_s, max(_PAUSE_LIMIT_S, _LONGER_PAUSE_FACTOR * usual_s))
    return ScorePart(size, f"a pause of {pause_s:.0f} s, usually {usually}")


def _log_range(name: str, reference: Sequence[Profile]) -> ReferenceRange | None:
    prior_sd = _FIGURES[name].sd_factor * _PRIOR_SD["measured"]
    return reference_range(reference, partial(_log_value, name), lambda _: prior_sd)


def _log_value(name: str, profile: Profile) -> float | None:
    if profile.flow is None or profile.is_paced:
        return None
    value = getattr(profile.flow, name)
    return log(value) if value else None
