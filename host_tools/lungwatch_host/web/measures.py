"""What is charted of each reading, and the patient's usual range of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from lungwatch.baseline.flow import usual_figures
from lungwatch.baseline.pattern import usual_rates
from lungwatch.baseline.profile import Profile
from lungwatch.flow.figures import FlowSource
from lungwatch.protocol.messages import Reading
from lungwatch.triage.concerns import ConcernKind

Range = tuple[float, float]
_Profiles = Sequence[Profile]


@dataclass(frozen=True)
class Measure:
    title: str
    usual_is: str
    value: Callable[[Reading], float | None]
    is_flagged: Callable[[Reading], bool]
    usual: Callable[[_Profiles], Range | None]
    least_top: float
    is_logarithmic: bool = False
    is_optional: bool = False  # not missed where there is none
    limited: tuple[ConcernKind, ...] = ()  # the limits that it can pass


def _span_of(name: str, factor: float = 1) -> Callable[[_Profiles], Range | None]:
    def span(profiles: _Profiles) -> Range | None:
        values = [factor * x for each in profiles if (x := getattr(each, name)) is not None]
        return (min(values), max(values)) if values else None

    return span


def _is_rate_changed(reading: Reading) -> bool:
    return bool(reading.report.change and (reading.report.change.parts.rate or 0) >= 1)


def _of_flow(title: str, name: str, source: FlowSource, least_top: float) -> Measure:
    """Estimates get charts of their own, so that none passes for a measurement."""

    def value(reading: Reading) -> float | None:
        flow = reading.report.flow
        return getattr(flow, name) if flow and flow.source == source else None

    def is_flagged(reading: Reading) -> bool:
        change = reading.report.change
        return bool(value(reading) and change and (change.parts.flow or 0) >= 1)

    usual = partial(usual_figures, name, source)
    return Measure(
        title, "usual for this patient", value, is_flagged, usual, least_top, False, True
    )


_AS_IN_BASELINE = "as in the baseline"
MEASURES = (
    Measure(
        "Change score",
        "under the limit of 1",
        lambda each: each.report.change.score if each.report.change else None,
        lambda each: bool(each.report.change and each.report.change.changed),
        lambda _: (0, 1),
        10,
        is_logarithmic=True,
    ),
    Measure(
        "Breaths a minute",
        "this patient's usual rates",
        lambda each: each.report.rate_per_min,
        _is_rate_changed,
        usual_rates,
        30,
        limited=("fast", "slow"),
    ),
    Measure(
        "Wheeze, % of the time",
        _AS_IN_BASELINE,
        lambda each: each.report.wheeze_share and 100 * each.report.wheeze_share,
        lambda each: each.report.finding in ("continuous", "both"),
        _span_of("wheeze_share", 100),
        30,
        limited=("wheeze",),
    ),
    Measure(
        "Crackles a breath",
        _AS_IN_BASELINE,
        lambda each: each.report.crackles_per_breath,
        lambda each: each.report.finding in ("discontinuous", "both"),
        _span_of("crackles_per_breath"),
        6,
    ),
    Measure(
        "Peak flow in quiet breathing, L/min",
        _AS_IN_BASELINE,
        lambda each: each.profile.peak_flow_l_min if each.profile else None,
        lambda _: False,
        _span_of("peak_flow_l_min"),
        30,
    ),
    _of_flow("Tidal volume, mL", "tidal_volume_ml", "measured", 600),
    _of_flow("Minute ventilation, L/min", "minute_ventilation_l_min", "measured", 9),
    _of_flow("Rapid shallow breathing index", "rapid_shallow_index", "measured", 60),
    _of_flow("Tidal volume, roughly estimated from sound, mL", "tidal_volume_ml", "estimated", 600),
)
