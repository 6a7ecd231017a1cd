"""The geometry of the trend charts, in the SVG coordinates that templates/charts.html draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise

from lungwatch.baseline.profile import Profile
from lungwatch.triage.concerns import ConcernKind
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic.alerts.concern_wording import exceeded_limits
from lungwatch_host.db.alerts import Alert
from lungwatch_host.db.baselines import BaselineVersion
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.presentation import times
from lungwatch_host.presentation.wording import NOT_MEASURED
from lungwatch_host.timestamps import Interval
from lungwatch_host.web.measures import MEASURES, Measure

_LEFT, _RIGHT, _TOP, _BOTTOM = 40, 550, 18, 118
_MAX_DATE_TICKS = 7
MAX_JOINED_GAP_S = 2 * DAY_S
_SPARKLINE_WIDTH, _SPARKLINE_HEIGHT, _SPARKLINE_MARGIN = 120, 32, 4
_SPARKLINE_SPAN_S = 10 * DAY_S


@dataclass(frozen=True)
class BaselinePeriod:
    """The time for which one baseline was in use."""

    version: BaselineVersion
    start_s: float
    end_s: float
    profiles: Sequence[Profile]


@dataclass(frozen=True)
class Point:
    number: int  # of its reading or entry
    x: float
    y: float | None  # None if it was not measured
    is_flagged: bool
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
    left: float = _LEFT
    right: float = _RIGHT

    def x(self, time_s: float) -> float:
        share = (time_s - self.start_s) / (self.end_s - self.start_s)
        return round(self.left + min(max(share, 0), 1) * (self.right - self.left), 1)

    def ticks(self) -> list[Tick]:
        """At midnights, counted back from the last."""
        days = round((self.end_s - self.start_s) / DAY_S)
        last_day = times.local(self.end_s).date()
        ticks = []
        for days_back in range(0, days, math.ceil(days / _MAX_DATE_TICKS)):
            day = last_day - timedelta(days_back)
            midnight_s = datetime.combine(day, time()).timestamp()
            ticks.append(Tick(self.x(midnight_s), f"{day.day} {day:%b}"))
        return ticks

    def point(
        self, number: int, taken: Interval, y: float | None, is_flagged: bool, description: str
    ) -> Point:
        first_x, last_x = self.x(taken.earliest_s), self.x(taken.latest_s)
        x_range = (first_x, last_x) if last_x - first_x > 1 else None
        return Point(number, round((first_x + last_x) / 2, 1), y, is_flagged, x_range, description)

    def box(
        self,
        start_s: float,
        end_s: float,
        label: str = "",
        top: float = _TOP,
        bottom: float = _BOTTOM,
    ) -> Box:
        """It is never too thin to see."""
        left = self.x(start_s)
        width = max(self.x(end_s) - left, 2)
        height = max(bottom - top, 3)
        return Box(left, (top + bottom - height) / 2, width, height, label)


@dataclass(frozen=True)
class ValueAxis:
    tick_values: Sequence[float]  # the first and the last are its ends
    is_logarithmic: bool = False
    top: float = _TOP
    bottom: float = _BOTTOM

    def y(self, value: float) -> float:
        low, high = self.tick_values[0], self.tick_values[-1]
        if self.is_logarithmic:
            share = math.log(max(value, low) / low, high / low)
        else:
            share = (value - low) / (high - low)
        share = min(max(share, 0), 1)
        return round(self.bottom - share * (self.bottom - self.top), 1)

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
    charts = []
    for measure in MEASURES:
        chart = _chart(measure, oldest_first, kinds_passed, periods, time_axis)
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


def sparkline_of(newest_first: Sequence[StoredReading], now_s: float) -> Sparkline:
    """The change score over the last ten days, so that silence shows as a gap at the end."""
    margin = _SPARKLINE_MARGIN
    time_axis = TimeAxis(now_s - _SPARKLINE_SPAN_S, now_s, margin, _SPARKLINE_WIDTH - margin)
    value_axis = ValueAxis(
        [0.1, 10], is_logarithmic=True, top=margin, bottom=_SPARKLINE_HEIGHT - margin
    )
    shown = [each for each in reversed(newest_first) if each.taken.latest_s > time_axis.start_s]
    points = []
    for stored in shown:
        x = time_axis.x(stored.taken.latest_s)
        if change := stored.summary.report.change:
            points.append(Point(stored.number, x, value_axis.y(change.score), change.changed))
        else:
            points.append(Point(stored.number, x, None, is_flagged=False))
    return Sparkline(points, _path(shown, points, is_score=True))


def _chart(
    measure: Measure,
    shown: Sequence[StoredReading],
    kinds_passed: Sequence[set[ConcernKind]],
    periods: Sequence[BaselinePeriod],
    time_axis: TimeAxis,
) -> Chart:
    values = [measure.value(stored.as_corrected) for stored in shown]
    usual_ranges = [
        measure.usual_range(each.profiles) if measure.usual_range else None for each in periods
    ]
    highs = [value for value in values if value is not None]
    highs += [usual[1] for usual in usual_ranges if usual]
    value_axis = _value_axis(max([measure.axis_top, *highs]), measure.is_logarithmic)

    points = []
    for stored, value, passed in zip(shown, values, kinds_passed, strict=True):
        is_over_limit = not passed.isdisjoint(measure.limit_kinds)
        description = f"{times.describe_interval(stored.taken)}: {_describe_value(value)}"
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
    caption = ""
    if measure.usual_range:
        caption = f"Band: {measure.usual_label}" if bands else "No usual range in the baseline"
    return Chart(
        title=measure.title,
        caption=caption,
        points=points,
        path=path,
        ticks=value_axis.ticks(),
        usual_bands=bands,
        limits=[value_axis.y(1)] if measure.is_logarithmic else [],
    )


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
