"""The geometry of the trend charts. Readings are spaced by order, since some may be undated."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from lungwatch_host._dashboard.times import describe_interval
from lungwatch_host._store.readings import StoredReading
from lungwatch_host._wording import NOT_MEASURED

_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 348, 12, 132
_MOST_LABELS = 8

_Numbered = Sequence[tuple[int, StoredReading]]


@dataclass(frozen=True)
class Point:
    x: float
    y: float | None  # None if it was not measured
    is_flagged: bool
    label: str  # on the axis; empty where labels would crowd
    description: str


@dataclass(frozen=True)
class Chart:
    title: str
    points: list[Point]
    lines: list[tuple[Point, Point]]
    ticks: list[tuple[float, str]]
    limit_y: float | None


@dataclass(frozen=True)
class _Scale:
    ticks: Sequence[float]
    warp: Callable[[float], float] = float

    def y(self, value: float) -> float:
        low, high = self.warp(self.ticks[0]), self.warp(self.ticks[-1])
        share = (self.warp(max(value, self.ticks[0])) - low) / (high - low)
        return round(_BOTTOM - share * (_BOTTOM - _TOP), 1)


def charts_of(numbered: _Numbered) -> list[Chart]:
    """`numbered` runs from the oldest reading to the newest."""
    reports = [stored.reading.report for _, stored in numbered]
    changes = [(r.change.score, r.change.changed) if r.change else (None, False) for r in reports]
    sounds = [(r.abnormal and 100 * r.abnormal, r.finding not in (None, "normal")) for r in reports]
    rates = [(r.rate_per_min, False) for r in reports]
    decades = math.ceil(math.log10(max([10, *(score or 0 for score, _ in changes)])))
    step = 10 * math.ceil(max([30, *(rate or 0 for rate, _ in rates)]) / 30)
    logarithmic = _Scale([10.0**power for power in range(-1, decades + 1)], math.log10)
    return [
        _chart("Change from baseline", numbered, changes, logarithmic, limit=1),
        _chart("Probability abnormal (%)", numbered, sounds, _Scale((0, 50, 100))),
        _chart("Breaths a minute", numbered, rates, _Scale(range(0, 3 * step + 1, step))),
    ]


def _chart(
    title: str,
    numbered: _Numbered,
    values: Sequence[tuple[float | None, bool]],
    scale: _Scale,
    limit: float | None = None,
) -> Chart:
    points, every = [], -(-len(numbered) // _MOST_LABELS)
    for index, ((number, stored), (value, flag)) in enumerate(zip(numbered, values, strict=True)):
        figure = NOT_MEASURED if value is None else f"{value:.4g}"
        points.append(
            Point(
                x=round(_LEFT + (index + 0.5) / len(numbered) * (_RIGHT - _LEFT), 1),
                y=None if value is None else scale.y(value),
                is_flagged=flag,
                label="" if (len(numbered) - 1 - index) % every else str(number),
                description=f"Reading {number}, {describe_interval(stored.taken)}: {figure}",
            )
        )
    # No line crosses a gap, or joins scores against two different baselines.
    versions = [limit and stored.reading.baseline_version for _, stored in numbered]
    lines = [
        (a, b)
        for (a, before), (b, after) in pairwise(zip(points, versions, strict=True))
        if a.y is not None and b.y is not None and before == after
    ]
    ticks = [(scale.y(tick), f"{tick:g}") for tick in scale.ticks]
    if scale.ticks[0]:
        ticks[0] = (ticks[0][0], f"≤{ticks[0][1]}")
    return Chart(title, points, lines, ticks, limit and scale.y(limit))
