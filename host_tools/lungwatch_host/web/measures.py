"""What is charted of each reading, and the patient's usual range of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from lungwatch.analysis.report import Figure
from lungwatch.baseline.flow import usual_figures
from lungwatch.baseline.pattern import usual_rates
from lungwatch.baseline.profile import Profile
from lungwatch.flow.figures import FlowSource
from lungwatch.protocol.messages import Reading
from lungwatch.triage.concerns import PULSE_KINDS, ConcernKind
from lungwatch.triage.limits import Limits

Range = tuple[float, float]
_Profiles = Sequence[Profile]


@dataclass(frozen=True, kw_only=True)
class Measure:
    title: str
    value: Callable[[Reading], float | None]  # None if it was not measured
    is_flagged: Callable[[Reading], bool]
    figure: Figure | None = None  # if the report can hold bounds on it
    usual_range: Callable[[_Profiles], Range | None] | None = None  # from a baseline
    usual_label: str = "as in the baseline"
    axis_top: float  # higher values raise it
    is_logarithmic: bool = False
    is_optional: bool = False  # with no values, the page does not say that it was not measured
    limit_kinds: tuple[ConcernKind, ...] = ()  # the limits that it can pass
    limits: Callable[[Limits], Sequence[float | None]] = lambda _: ()  # drawn as lines


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def _range_of(values: Iterable[float | None]) -> Range | None:
    measured = [value for value in values if value is not None]
    return (min(measured), max(measured)) if measured else None


def _has_changed(reading: Reading) -> bool:
    change = reading.report.change
    return change is not None and change.changed


def _has_rate_changed(reading: Reading) -> bool:
    change = reading.report.change
    return change is not None and change.parts.rate is not None and change.parts.rate >= 1


def _flow_measure(title: str, figure: str, source: FlowSource, axis_top: float) -> Measure:
    """Estimates get charts of their own, so that none passes for a measurement."""

    def value(reading: Reading) -> float | None:
        flow = reading.report.flow
        return getattr(flow, figure) if flow and flow.source == source else None

    def is_flagged(reading: Reading) -> bool:
        change = reading.report.change
        if not value(reading) or change is None or change.parts.flow is None:
            return False
        return change.parts.flow >= 1

    return Measure(
        title=title,
        value=value,
        is_flagged=is_flagged,
        usual_range=partial(usual_figures, figure, source),
        usual_label="usual for this patient",
        axis_top=axis_top,
        is_optional=True,
    )


MEASURES = (
    Measure(
        title="Change score",
        value=lambda reading: reading.report.change.score if reading.report.change else None,
        is_flagged=_has_changed,
        usual_range=lambda _: (0, 1),
        usual_label="no change",
        axis_top=10,
        is_logarithmic=True,
        limits=lambda _: [1],
    ),
    Measure(
        title="Breaths a minute",
        value=lambda reading: reading.report.value_or_bound("rate_per_min"),
        figure="rate_per_min",
        is_flagged=_has_rate_changed,
        usual_range=usual_rates,
        usual_label="their usual rates",
        axis_top=30,
        limit_kinds=("fast", "slow"),
        limits=lambda limits: [limits.slow_per_min, limits.fast_per_min],
    ),
    Measure(
        title="Heartbeats a minute",
        value=lambda reading: reading.report.value_or_bound("heart_rate_per_min"),
        figure="heart_rate_per_min",
        is_flagged=lambda _: False,
        axis_top=150,
        limit_kinds=PULSE_KINDS,
        limits=lambda limits: [limits.slow_pulse_per_min, limits.fast_pulse_per_min],
    ),
    Measure(
        title="Wheeze, % of the time",
        value=lambda reading: _percent(reading.report.value_or_bound("wheeze_share")),
        figure="wheeze_share",
        is_flagged=lambda reading: reading.report.finding in ("continuous", "both"),
        usual_range=lambda profiles: _range_of(_percent(each.wheeze_share) for each in profiles),
        axis_top=30,
        limit_kinds=("wheeze",),
        limits=lambda limits: [limits.wheeze_percent],
    ),
    Measure(
        title="Crackles a breath",
        value=lambda reading: reading.report.value_or_bound("crackles_per_breath"),
        figure="crackles_per_breath",
        is_flagged=lambda reading: reading.report.finding in ("discontinuous", "both"),
        usual_range=lambda profiles: _range_of(each.crackles_per_breath for each in profiles),
        axis_top=6,
    ),
    Measure(
        title="Coughs in a recording",
        value=lambda reading: reading.report.coughs,
        is_flagged=lambda _: False,
        axis_top=6,
    ),
    Measure(
        title="Peak flow in quiet breathing, L/min",
        value=lambda reading: reading.profile.peak_flow_l_min if reading.profile else None,
        is_flagged=lambda _: False,
        usual_range=lambda profiles: _range_of(each.peak_flow_l_min for each in profiles),
        axis_top=30,
    ),
    _flow_measure("Tidal volume, mL", "tidal_volume_ml", "measured", 600),
    _flow_measure("Minute ventilation, L/min", "minute_ventilation_l_min", "measured", 9),
    _flow_measure("Rapid shallow breathing index", "rapid_shallow_index", "measured", 60),
    _flow_measure(
        "Tidal volume, roughly estimated from sound, mL", "tidal_volume_ml", "estimated", 600
    ),
)
