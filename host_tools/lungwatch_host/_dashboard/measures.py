"""What is charted of each reading, and the patient's usual range of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lungwatch._change.pattern import usual_rates
from lungwatch._change.profile import Profile
from lungwatch._protocol.messages import Reading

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


def _span_of(name: str, factor: float = 1) -> Callable[[_Profiles], Range | None]:
    def span(profiles: _Profiles) -> Range | None:
        values = [factor * x for each in profiles if (x := getattr(each, name)) is not None]
        return (min(values), max(values)) if values else None

    return span


def _is_rate_changed(reading: Reading) -> bool:
    return bool(reading.report.change and (reading.report.change.parts.rate or 0) >= 1)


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
    ),
    Measure(
        "Wheeze, % of the time",
        _AS_IN_BASELINE,
        lambda each: each.report.wheeze_share and 100 * each.report.wheeze_share,
        lambda each: each.report.finding in ("continuous", "both"),
        _span_of("wheeze_share", 100),
        30,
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
)
