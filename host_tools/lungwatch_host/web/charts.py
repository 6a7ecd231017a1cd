"""The geometry of the charts over days."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise

from lungwatch.baseline.profile import Profile
from lungwatch.triage.concerns import ConcernKind
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic.concern_wording import limits_passed
from lungwatch_host.db.alerts import Alert
from lungwatch_host.db.patients import Patient
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.presentation import times
from lungwatch_host.presentation.wording import NOT_MEASURED
from lungwatch_host.web.measures import MEASURES, Measure

LEFT, RIGHT, TOP, BOTTOM = 40, 550, 18, 118
_MOST_LABELS, _JOINED_WITHIN_S = 7, 2 * DAY_S
_SPARK_WIDTH, _SPARK_HEIGHT, _SPARK_S = 120, 32, 10 * DAY_S


@dataclass(frozen=True)
class Era:
    """The time for which one baseline was in use."""

    version: int
    start_s: float
    end_s: float
    profiles: Sequence[Profile]


@dataclass(frozen=True)
class Point:
    number: int
    x: float
    y: float | None  # None if it was not measured
    is_flagged: bool
    doubt: tuple[float, float] | None = None  # the span of an undated one
    description: str = ""


@dataclass(frozen=True)
class Box:
    x: float
    y: float
    width: float
    height: float
    label: str = ""


@dataclass(frozen=True)
class Chart:
    measure: Measure
    points: list[Point]
    path: str
    ticks: list[tuple[float, str]]
    bands: list[Box]

    @property
    def is_empty(self) -> bool:
        return all(each.y is None and not each.is_flagged for each in self.points)


@dataclass(frozen=True)
class Window:
    start_s: float
    end_s: float

    def x(self, time_s: float, left: float = LEFT, right: float = RIGHT) -> float:
        share = (time_s - self.start_s) / (self.end_s - self.start_s)
        return round(left + min(max(share, 0), 1) * (right - left), 1)

    def labels(self) -> list[tuple[float, str]]:
        """At midnights, counted back from the last."""
        days = round((self.end_s - self.start_s) / DAY_S)
        last, every = times.local(self.end_s).date(), math.ceil(days / _MOST_LABELS)
        dates = (last - timedelta(back) for back in range(0, days, every))
        return [(self.x(datetime.combine(x, time()).timestamp()), f"{x.day} {x:%b}") for x in dates]

    def box(
        self, start_s: float, end_s: float, label: str, top: float = TOP, bottom: float = BOTTOM
    ) -> Box:
        left, height = self.x(start_s), max(bottom - top, 3)
        return Box(left, (top + bottom - height) / 2, max(self.x(end_s) - left, 2), height, label)


@dataclass(frozen=True)
class Trend:
    charts: list[Chart]
    labels: list[tuple[float, str]]
    alerts: list[Box]
    baselines: list[Box]


def trend_of(
    patient: Patient,
    oldest_first: Sequence[StoredReading],
    eras: Sequence[Era],
    alerts: Sequence[Alert],
    window: Window,
) -> Trend:
    spans = ((x.began_s, x.ended_s or window.end_s, f"A{x.number}") for x in alerts)
    passed = [{x.kind for x in limits_passed(patient, each)} for each in oldest_first]
    charts = (_chart(each, oldest_first, passed, eras, window) for each in MEASURES)
    return Trend(
        [each for each in charts if not (each.is_empty and each.measure.is_optional)],
        window.labels(),
        [window.box(*each) for each in spans if each[1] > window.start_s],
        [
            window.box(x.start_s, x.start_s, f"B{x.version}")
            for x in eras
            if x.start_s > window.start_s
        ],
    )


def sparkline(newest_first: Sequence[StoredReading], now_s: float) -> tuple[list[Point], str]:
    """The change score over the last ten days, so that silence shows as a gap at the end."""
    window, points = Window(now_s - _SPARK_S, now_s), []
    shown = [each for each in reversed(newest_first) if each.taken.latest_s > window.start_s]
    for each in shown:
        change, x = each.gist.report.change, window.x(each.taken.latest_s, 4, _SPARK_WIDTH - 4)
        y = _height(change.score, [0.1, 10], True, 4, _SPARK_HEIGHT - 4) if change else None
        points.append(Point(each.number, x, y, bool(change and change.changed)))
    return points, _path(shown, points, True)


def _chart(
    measure: Measure,
    shown: Sequence[StoredReading],
    kinds_passed: Sequence[set[ConcernKind]],
    eras: Sequence[Era],
    window: Window,
) -> Chart:
    values = [measure.value(each.as_corrected) for each in shown]
    ranges = [(era, usual) for era in eras if (usual := measure.usual(era.profiles))]
    top = max([measure.least_top, *filter(None, values), *(high for _, (_, high) in ranges)])
    ticks = _ticks(top, measure.is_logarithmic)

    def y(value: float) -> float:
        return _height(value, ticks, measure.is_logarithmic, TOP, BOTTOM)

    points = []
    for each, value, passed in zip(shown, values, kinds_passed, strict=True):
        is_over_limit = bool(passed.intersection(measure.limited))
        first, last = window.x(each.taken.earliest_s), window.x(each.taken.latest_s)
        figure = (
            NOT_MEASURED if value is None else f"{value:.3g}" if value < 100 else f"{value:.0f}"
        )
        beyond = ", beyond a limit" if is_over_limit else ""
        points.append(
            Point(
                each.number,
                round((first + last) / 2, 1),
                None if value is None else y(value),
                is_over_limit or measure.is_flagged(each.as_corrected),
                (first, last) if last - first > 1 else None,
                f"{times.describe_interval(each.taken)}: {figure}{beyond}",
            )
        )
    bands = [window.box(era.start_s, era.end_s, "", y(high), y(low)) for era, (low, high) in ranges]
    marks = [(y(each), f"{'≤' * (each == ticks[0] != 0)}{each:g}") for each in ticks]
    return Chart(measure, points, _path(shown, points, measure.is_logarithmic), marks, bands)


def _path(shown: Sequence[StoredReading], points: Sequence[Point], is_score: bool) -> str:
    """No line crosses a gap, or joins two sites, or scores against two baselines."""
    steps = []
    for (before, a), (after, b) in pairwise(zip(shown, points, strict=True)):
        is_near = abs(after.taken.latest_s - before.taken.earliest_s) <= _JOINED_WITHIN_S
        is_alike = before.gist.placement == after.gist.placement and (
            not is_score or before.gist.baseline_version == after.gist.baseline_version
        )
        if is_near and is_alike and a.y is not None and b.y is not None:
            steps.append(f"M{a.x} {a.y}L{b.x} {b.y}")
    return "".join(steps)


def _ticks(top: float, is_logarithmic: bool) -> list[float]:
    if is_logarithmic:
        return [10.0**power for power in range(-1, min(math.ceil(math.log10(top)), 3) + 1)]
    decade = 10 ** math.floor(math.log10(top / 3))
    step = next(decade * each for each in (1, 1.5, 2, 3, 5, 10) if 3 * decade * each >= top)
    return [step * each for each in range(4)]


def _height(
    value: float, ticks: Sequence[float], is_logarithmic: bool, top: float, bottom: float
) -> float:
    low, high = ticks[0], ticks[-1]
    value = min(max(value, low), high)
    share = math.log(value / low, high / low) if is_logarithmic else value / high
    return round(bottom - share * (bottom - top), 1)
