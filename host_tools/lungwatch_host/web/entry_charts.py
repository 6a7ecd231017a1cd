"""The charts of what a patient entered, on the same time axis as those of their readings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

from lungwatch.protocol.care_plan import CarePlan
from lungwatch.triage.concerns import ConcernKind, EntryKind
from lungwatch.triage.entries import (
    COLD_C,
    FEVER_C,
    LOW_PEAK_FLOW_PERCENT,
    SEVERE_PEAK_FLOW_PERCENT,
    EntryContent,
)
from lungwatch_host.clinic.alerts.concern_wording import entry_concerns
from lungwatch_host.db.entries import StoredEntry
from lungwatch_host.db.patients import Patient
from lungwatch_host.presentation import times
from lungwatch_host.presentation.entry_wording import describe_parts
from lungwatch_host.web.charts import (
    MAX_JOINED_GAP_S,
    Chart,
    Point,
    Tick,
    TimeAxis,
    ValueAxis,
    describe_lines,
    round_steps,
)

_SYMPTOM_ROWS: dict[EntryKind, str] = {
    "worried": "Worry",
    "breathless": "Breath",
    "night-waking": "Night",
    "cough": "Cough",
}


@dataclass(frozen=True)
class _Measure:
    title: str
    value: Callable[[EntryContent], float | None]
    kind: EntryKind | None  # of the concern that flags a point
    span: tuple[float, float]  # of its axis, which values outside it widen
    limits: Callable[[CarePlan], Sequence[float]] = lambda _: ()  # drawn as lines


def _answer(name: str) -> Callable[[EntryContent], float | None]:
    return lambda content: getattr(content.answers, name) if content.answers else None


def _peak_flow_limits(plan: CarePlan) -> list[float]:
    best = plan.limits.best_peak_flow_l_min
    shares = (SEVERE_PEAK_FLOW_PERCENT, LOW_PEAK_FLOW_PERCENT)
    return [round(best * percent / 100) for percent in shares] if best else []


_MEASURES = (
    _Measure(
        "Saturation, %",
        _answer("saturation_percent"),
        "saturation",
        (85, 100),
        lambda plan: [plan.limits.least_saturation_percent],
    ),
    _Measure(
        "Temperature, °C",
        _answer("temperature_c"),
        "temperature",
        (35, 41),
        lambda _: [COLD_C, FEVER_C],
    ),
    _Measure(
        "Peak expiratory flow, L/min",
        lambda content: content.peak_flow_l_min,
        "peak-flow",
        (0, 300),
        _peak_flow_limits,
    ),
    _Measure("FEV1, L", lambda x: x.spirometry.fev1_l if x.spirometry else None, None, (0, 3)),
    _Measure(
        "Reliever puffs in 24 hours",
        _answer("reliever_puffs"),
        "puffs",
        (0, 6),
        lambda plan: [plan.limits.most_puffs],
    ),
)


def entry_charts(
    patient: Patient, plan: CarePlan, oldest_first: Sequence[StoredEntry], time_axis: TimeAxis
) -> list[Chart]:
    """Only of what was entered, since most homes have no oximeter or peak flow meter."""
    flagged = {
        stored.number: {each.kind for each in entry_concerns(patient, plan.limits, stored)}
        for stored in oldest_first
    }
    charts = [_symptoms(oldest_first, flagged, time_axis)]
    charts += [_chart(each, plan, oldest_first, flagged, time_axis) for each in _MEASURES]
    return [each for each in charts if each.points]


def _chart(
    measure: _Measure,
    plan: CarePlan,
    oldest_first: Sequence[StoredEntry],
    flagged: Mapping[int, set[ConcernKind]],
    time_axis: TimeAxis,
) -> Chart:
    shown = [
        (x, value) for x in oldest_first if (value := measure.value(x.entry.content)) is not None
    ]
    lines = measure.limits(plan)
    values = [*measure.span, *(value for _, value in shown), *lines]
    low, high = min(values), max(values)
    if measure.span[0] == 0:
        axis = ValueAxis(round_steps(high))
    else:
        # Counted down from the top, so that saturation ends at 100.
        top = ceil(high)
        axis = ValueAxis([top - step for step in reversed(round_steps(top - low))])
    points = [
        _point(x, axis.y(value), measure.kind in flagged[x.number], f"{value:g}", time_axis)
        for x, value in shown
    ]
    path = "".join(
        f"M{start.x} {start.y}L{end.x} {end.y}"
        for ((before, _), (after, _)), (start, end) in zip(
            pairwise(shown), pairwise(points), strict=True
        )
        if abs(after.taken.latest_s - before.taken.earliest_s) <= MAX_JOINED_GAP_S
    )
    return Chart(
        title=measure.title,
        caption=describe_lines(lines) if lines else "",
        points=points,
        path=path,
        ticks=axis.ticks(),
        limits=[axis.y(each) for each in lines],
        links_to="entries",
    )


def _symptoms(
    oldest_first: Sequence[StoredEntry],
    flagged: Mapping[int, set[ConcernKind]],
    time_axis: TimeAxis,
) -> Chart:
    """A row for each question, with a mark for each answer."""
    axis = ValueAxis([len(_SYMPTOM_ROWS) - 0.5, -0.5])
    rows: dict[str, float] = {kind: axis.y(row) for row, kind in enumerate(_SYMPTOM_ROWS)}
    points = [
        _point(stored, rows[kind], kind in flagged[stored.number], words, time_axis)
        for stored in oldest_first
        for kind, words in describe_parts(stored.entry.content)
        if kind in rows
    ]
    return Chart(
        title="Symptoms",
        caption="◆ worse than usual",
        points=points,
        ticks=[Tick(rows[kind], label) for kind, label in _SYMPTOM_ROWS.items()],
        links_to="entries",
    )


def _point(
    stored: StoredEntry, y: float, is_flagged: bool, words: str, time_axis: TimeAxis
) -> Point:
    description = f"{times.describe_interval(stored.taken)}: {words}"
    return time_axis.point(stored.number, stored.taken, y, is_flagged, description)
