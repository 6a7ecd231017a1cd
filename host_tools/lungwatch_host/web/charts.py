"""The geometry of the trend charts that templates/charts.html draws.

Each x and y is a percentage of the plot, so that a chart takes any size and its text keeps its own.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise

import sqlalchemy as sa

from lungwatch.baseline.profile import Profile
from lungwatch.presentation.wording import NOT_MEASURED, with_bounds
from lungwatch.triage.concerns import ConcernKind
from lungwatch.triage.limits import Limits
from lungwatch.triage.rule import DAY_S, HOUR_S
from lungwatch_host.clinic.alerts.concern_wording import exceeded_limits
from lungwatch_host.db.alerts import Alert
from lungwatch_host.db.baselines import BaselineVersion
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading, WorstScore, worst_scores
from lungwatch_host.presentation import times
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, Interval
from lungwatch_host.web.measures import MEASURES, Measure

_MAX_DATE_TICKS = 5  # as many as fit on a phone
_MAX_SPAN_IN_HOURS_S = 30 * HOUR_S
_LEAST_SPAN_S, _SPAN_MARGIN = 2 * DAY_S, 0.02
MAX_JOINED_GAP_S = 2 * DAY_S
_SPARKLINE_SPAN_S, _SPARKLINE_STRETCH_S = 10 * DAY_S, 6 * 3600


@dataclass(frozen=True)
class BaselinePeriod:
    """The time for which one baseline was in use."""

    version: BaselineVersion
    start_s: float
    end_s: float
    profiles: Sequence[Profile]


@dataclass(frozen=True)
class Point:
    x: float
    y: float | None  # None if it was not measured
    is_flagged: bool
    number: int | None = None  # of its reading or entry
    x_range: tuple[float, float] | None = None  # of an undated reading
    description: str = ""


@dataclass(frozen=True)
class Tick:
    position: float
    label: str


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    label: str = ""


@dataclass(frozen=True, kw_only=True)
class Chart:
    title: str
    caption: str = ""
    points: list[Point]
    path: str = ""
    ticks: list[Tick]
    usual_bands: Sequence[Box] = ()
    limits: Sequence[float] = ()  # the y of each line
    links_to: str = "readings"

    @property
    def is_empty(self) -> bool:
        return all(point.y is None and not point.is_flagged for point in self.points)


@dataclass(frozen=True)
class Trend:
    """A patient's charts, and what is drawn alike on each."""

    charts: list[Chart]
    date_ticks: list[Tick]
    alerts: list[Box]
    baselines: list[Box]


@dataclass(frozen=True)
class Sparkline:
    points: list[Point]
    path: str


@dataclass(frozen=True)
class TimeAxis:
    start_s: float
    end_s: float

    def x(self, time_s: float) -> float:
        share = (time_s - self.start_s) / (self.end_s - self.start_s)
        return _percent(share)

    def ticks(self) -> list[Tick]:
        """At midnights, or on a short axis at whole hours, counted back from the last."""
        span_s = self.end_s - self.start_s
        is_short = span_s <= _MAX_SPAN_IN_HOURS_S
        unit_s = HOUR_S if is_short else DAY_S
        step = timedelta(seconds=unit_s * math.ceil(span_s / unit_s / _MAX_DATE_TICKS))
        end = times.local(self.end_s)
        at = datetime.combine(end.date(), time(end.hour if is_short else 0))
        ticks = []
        while at.timestamp() >= self.start_s:
            label = f"{at:%H:%M}" if is_short else f"{at.day} {at:%b}"
            ticks.append(Tick(self.x(at.timestamp()), label))
            at -= step
        return ticks

    def point(
        self, number: int, taken: Interval, y: float | None, is_flagged: bool, description: str
    ) -> Point:
        first_x, last_x = self.x(taken.earliest_s), self.x(taken.latest_s)
        x_range = None if taken.is_dated else (first_x, last_x)
        return Point(round((first_x + last_x) / 2, 2), y, is_flagged, number, x_range, description)

    def box(
        self, start_s: float, end_s: float, label: str = "", top: float = 0, bottom: float = 100
    ) -> Box:
        """It is never too thin to see."""
        left = self.x(start_s)
        width = max(round(self.x(end_s) - left, 2), 0.5)
        height = max(round(bottom - top, 2), 3)
        return Box(left, round((top + bottom - height) / 2, 2), width, height, label)


@dataclass(frozen=True)
class Span:
    """The time that the charts cover. It always ends now, so that a silence shows."""

    axis: TimeAxis
    is_cut: bool = False  # what came before it was too much to load
    silent_since_s: float | None = None  # from then until it begins, a device measured nothing


def fit_span(
    asked: TimeAxis, taken: Collection[Interval], has_earlier: bool, assigned_s: float | None
) -> Span:
    """Leaves out only the time before the patient's very first reading or entry."""
    if has_earlier or not taken:
        return Span(asked)
    start_s = min(asked.end_s - _LEAST_SPAN_S, *(each.earliest_s for each in taken))
    start_s -= _SPAN_MARGIN * (asked.end_s - start_s)
    if start_s <= asked.start_s:
        return Span(asked)
    has_waited = assigned_s is not None and assigned_s < start_s - MAX_JOINED_GAP_S
    return Span(TimeAxis(start_s, asked.end_s), silent_since_s=assigned_s if has_waited else None)


def cut_span(asked: TimeAxis, loaded_from_s: float) -> Span:
    """Time whose readings were not loaded would look like a silence."""
    start_s = min(max(loaded_from_s, asked.start_s), asked.end_s - HOUR_S)
    return Span(TimeAxis(start_s, asked.end_s), is_cut=True)


@dataclass(frozen=True)
class ValueAxis:
    tick_values: Sequence[float]  # the first and the last are its ends
    is_logarithmic: bool = False

    def y(self, value: float) -> float:
        low, high = self.tick_values[0], self.tick_values[-1]
        if self.is_logarithmic:
            share = math.log(max(value, low) / low, high / low)
        else:
            share = (value - low) / (high - low)
        return _percent(1 - share)

    def ticks(self) -> list[Tick]:
        ticks = [Tick(self.y(value), f"{value:g}") for value in self.tick_values]
        if self.is_logarithmic:
            # It does not reach zero, so lower values are drawn at its end.
            ticks[0] = Tick(ticks[0].position, f"≤{ticks[0].label}")
        return ticks


def trend_of(
    patient: Patient,
    oldest_first: Sequence[StoredReading],
    periods: Sequence[BaselinePeriod],
    alerts: Sequence[Alert],
    time_axis: TimeAxis,
    entered: Sequence[Chart],
) -> Trend:
    kinds_passed = [
        {concern.kind for concern in exceeded_limits(patient, stored)} for stored in oldest_first
    ]
    limits = patient.limits_at(time_axis.end_s)
    charts = []
    for measure in MEASURES:
        chart = _chart(measure, oldest_first, kinds_passed, limits, periods, time_axis)
        if not (chart.is_empty and measure.is_optional):
            charts.append(chart)
    alert_boxes = []
    for alert in alerts:
        end_s = alert.ended_s or time_axis.end_s
        if end_s > time_axis.start_s:
            alert_boxes.append(time_axis.box(alert.began_s, end_s, f"A{alert.number}"))
    return Trend(
        charts=[*charts, *entered],
        date_ticks=time_axis.ticks(),
        alerts=alert_boxes,
        baselines=[
            time_axis.box(period.start_s, period.start_s, f"B{period.version.number}")
            for period in periods
            if time_axis.start_s < period.start_s == period.version.created_s
        ],
    )


def sparklines_of(
    db: sa.Connection, patient_ids: Collection[str], now_s: float
) -> dict[str, Sparkline]:
    """The worst change score of every few hours for ten days. Silence shows as a gap."""
    time_axis = TimeAxis(now_s - _SPARKLINE_SPAN_S, now_s)
    last_s = now_s + CLOCKS_MAY_DIFFER_S
    found = worst_scores(db, patient_ids, time_axis.start_s, last_s, _SPARKLINE_STRETCH_S)
    return {each: _sparkline(found[each], time_axis) for each in patient_ids}


def _sparkline(oldest_first: Sequence[WorstScore], time_axis: TimeAxis) -> Sparkline:
    value_axis = ValueAxis([0.1, 10], is_logarithmic=True)
    points, path, previous_s = [], "", -math.inf
    for last_s, score in oldest_first:
        x = time_axis.x(last_s)
        if score is None:
            points.append(Point(x, None, is_flagged=False))
            continue
        y = value_axis.y(score)
        points.append(Point(x, y, is_flagged=score >= 1))
        path += f"{'L' if last_s - previous_s <= MAX_JOINED_GAP_S else 'M'}{x} {y}"
        previous_s = last_s
    return Sparkline(points, path)


def _chart(
    measure: Measure,
    shown: Sequence[StoredReading],
    kinds_passed: Sequence[set[ConcernKind]],
    limits: Limits,
    periods: Sequence[BaselinePeriod],
    time_axis: TimeAxis,
) -> Chart:
    values = [measure.value(stored.as_corrected) for stored in shown]
    usual_ranges = [
        measure.usual_range(each.profiles) if measure.usual_range else None for each in periods
    ]
    highs = [value for value in values if value is not None]
    highs += [usual[1] for usual in usual_ranges if usual]
    lines = [each for each in measure.limits(limits) if each is not None]
    value_axis = _value_axis(max([measure.axis_top, *highs, *lines]), measure.is_logarithmic)

    points = []
    for stored, value, passed in zip(shown, values, kinds_passed, strict=True):
        is_over_limit = not passed.isdisjoint(measure.limit_kinds)
        words = _describe_value(value)
        if measure.figure:
            words = with_bounds(words, stored.report, measure.figure)
        description = f"{times.describe_interval(stored.taken)}: {words}"
        if is_over_limit:
            description += ", beyond a limit"
        y = None if value is None else value_axis.y(value)
        is_flagged = is_over_limit or measure.is_flagged(stored.as_corrected)
        points.append(time_axis.point(stored.number, stored.taken, y, is_flagged, description))

    bands = []
    for period, usual in zip(periods, usual_ranges, strict=True):
        if usual:
            low, high = usual
            top, bottom = value_axis.y(high), value_axis.y(low)
            bands.append(time_axis.box(period.start_s, period.end_s, top=top, bottom=bottom))
    # Only the change score is logarithmic.
    path = _path(shown, points, is_score=measure.is_logarithmic)
    captions = [describe_lines(lines)] if lines else []
    if bands:
        captions.append(f"Band: {measure.usual_label}.")
    elif measure.usual_range:
        captions.append("No usual range in the baseline.")
    return Chart(
        title=measure.title,
        caption=" ".join(captions),
        points=points,
        path=path,
        ticks=value_axis.ticks(),
        usual_bands=bands,
        limits=[value_axis.y(each) for each in lines],
    )


def describe_lines(limits: Sequence[float]) -> str:
    values = " and ".join(f"{each:g}" for each in limits)
    return f"{'Limits' if len(limits) > 1 else 'Limit'}: {values}."


def _percent(share: float) -> float:
    return round(100 * min(max(share, 0), 1), 2)


def _describe_value(value: float | None) -> str:
    if value is None:
        return NOT_MEASURED
    return f"{value:.3g}" if value < 100 else f"{value:.0f}"


def _path(shown: Sequence[StoredReading], points: Sequence[Point], is_score: bool) -> str:
    """No line crosses a gap, or joins two sites, or joins scores against two baselines."""
    segments = []
    for (before, after), (start, end) in zip(pairwise(shown), pairwise(points), strict=True):
        is_near = abs(after.taken.latest_s - before.taken.earliest_s) <= MAX_JOINED_GAP_S
        is_comparable = before.summary.placement == after.summary.placement
        if is_score and before.summary.baseline_version != after.summary.baseline_version:
            is_comparable = False
        if is_near and is_comparable and start.y is not None and end.y is not None:
            segments.append(f"M{start.x} {start.y}L{end.x} {end.y}")
    return "".join(segments)


def _value_axis(highest: float, is_logarithmic: bool) -> ValueAxis:
    """Powers of ten from 0.1 to at most 1,000, or else three round steps from zero."""
    if is_logarithmic:
        top_power = min(math.ceil(math.log10(highest)), 3)
        return ValueAxis([10.0**power for power in range(-1, top_power + 1)], is_logarithmic)
    return ValueAxis(round_steps(highest))


def round_steps(highest: float) -> list[float]:
    """Zero, and three equal steps that reach at least that high."""
    decade = 10 ** math.floor(math.log10(highest / 3))
    step = next(decade * each for each in (1, 1.5, 2, 3, 5, 10) if 3 * decade * each >= highest)
    return [step * index for index in range(4)]
