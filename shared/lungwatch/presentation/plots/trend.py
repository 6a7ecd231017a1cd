"""One person's recordings over time. Those with no date stand beside the time axis, not on it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lungwatch.analysis.report import Bound, Report
from lungwatch.analysis.report import Figure as ReportFigure
from lungwatch.errors import printable
from lungwatch.presentation import wording
from lungwatch.presentation.plots.figures import BLUE, GREY, ORANGE, new_figure
from lungwatch.presentation.timeline import TrendEntry, coughs_in
from lungwatch.presentation.trend_summary import heading_of

# A line joins recordings up to three of their usual gaps apart, but within these bounds.
_JOINED_DAYS = (3.5, 8.0)
_MOST_LABELLED_DAYS = 21
_MOST_NAMED_FILES = 55  # across the whole width
_BOUND_MARKERS = {"at least": "^", "at most": "v"}
_UNJUDGED_LINE: dict[str, Any] = {"color": GREY, "linestyle": ":", "linewidth": 1}

# From the bottom. None is green, since no finding says that the patient is well.
_FINDING_ROWS = {
    "unreadable": ("Could not be read", "black"),
    "unusable": ("Not usable", "black"),
    "normal": ("Neither found", BLUE),
    "discontinuous": ("Crackles", ORANGE),
    "continuous": ("Wheeze", ORANGE),
    "both": ("Wheeze and crackles", ORANGE),
}


@dataclass(frozen=True)
class _Measure:
    label: str
    of: Callable[[Report], float | None]
    least_top: float  # so that a small wobble does not fill the panel
    is_share: bool = False
    is_count: bool = False
    figure: ReportFigure | None = None  # if it can be past its range


def _bounded(
    label: str, figure: ReportFigure, least_top: float, is_share: bool = False
) -> _Measure:
    return _Measure(label, lambda x: getattr(x, figure), least_top, is_share, figure=figure)


def _bounds_of(measure: _Measure, report: Report | None) -> list[Bound]:
    return [each for each in report.bounds if each.figure == measure.figure] if report else []


_ALWAYS = (
    _Measure("Probability\nabnormal", lambda x: x.abnormal, 1, is_share=True),
    _bounded("Breaths\na minute", "rate_per_min", 30),
    _bounded("Wheeze, share\nof the time", "wheeze_share", 0.2, is_share=True),
    _bounded("Crackles\na breath", "crackles_per_breath", 4),
)
_IF_ANY = (
    _bounded("Pulse\na minute", "heart_rate_per_min", 120),
    _Measure("Coughs\nheard", coughs_in, 4, is_count=True),
)
_CHANGE = _Measure("Change from\nthe baseline", lambda x: x.change.score if x.change else None, 2)


@dataclass(frozen=True)
class _Column:
    """The dated recordings, or the undated ones, from left to right."""

    entries: Sequence[TrendEntry]
    places: Sequence[float]  # in days, or numbered from 1
    is_dated: bool

    @property
    def marker_size(self) -> float:
        return float(np.interp(len(self.entries), (40, 400), (6, 2.5)))


def trend_figure(entries: Sequence[TrendEntry], name: str, has_baseline: bool) -> Figure:
    reports = [each.report for each in entries if each.report]
    measures = list(_ALWAYS)
    measures += [x for x in _IF_ANY if any(x.of(each) or _bounds_of(x, each) for each in reports)]
    if has_baseline:
        measures.append(_CHANGE)
    columns = [each for each in (_dated(entries), _undated(entries)) if each.entries]
    figure = new_figure(11, 3 + 1.15 * len(measures) + (0 if columns[-1].is_dated else 1))
    # The undated take their share of the width, within bounds.
    share = min(max(len(columns[-1].entries) / len(entries), 0.12), 0.5)
    panels = figure.subplots(
        1 + len(measures),
        len(columns),
        sharex="col",
        sharey="row",
        squeeze=False,
        height_ratios=[1.4, *[1] * len(measures)],
        width_ratios=[1 - share, share][-len(columns) :],
    )
    for column, (findings, *others) in zip(columns, panels.T, strict=True):
        _draw_findings(findings, column)
        for axes, measure in zip(others, measures, strict=True):
            _draw_measure(axes, column, measure)
        if column.is_dated:
            _label_time(others[-1], column)
        else:
            findings.set_title("Undated", fontsize=10)
            _label_files(others[-1], column, share if len(columns) > 1 else 1)
    for axes, measure in zip(panels[1:, 0], measures, strict=True):
        _scale(axes, measure, reports)
    for axes in panels.flat:
        axes.grid(color="#e8e8e8")
        axes.set_axisbelow(True)
    figure.align_ylabels(panels[1:, 0])
    _add_title(figure, entries, name)
    return figure


def _add_title(figure: Figure, entries: Sequence[TrendEntry], name: str) -> None:
    title = printable(heading_of(entries, wording.short_name(name, 30) if name else ""))
    if keys := _legend_keys(entries):
        title += "\n"  # the layout would put a legend of its own over the title
        corner = (0.005, 1 - 0.22 / figure.get_figheight())
        figure.legend(
            list(keys.values()),
            list(keys),
            ncols=len(keys),
            loc="upper left",
            bbox_to_anchor=corner,
            frameon=False,
            fontsize=9,
        )
    figure.suptitle(title, x=0.01, ha="left", fontsize=11, parse_math=False)


def _dated(entries: Sequence[TrendEntry]) -> _Column:
    """Recordings of one day with no time are spread over a part of it, so that each can be seen."""
    together = defaultdict(list)
    for each in entries:
        if each.when.day:
            together[each.when.day, each.hour].append(each)
    placed = []
    for (day, hour), group in sorted(together.items()):
        for index, each in enumerate(group):
            spread = (index + 0.5) / len(group) - 0.5 if each.when.time_of_day is None else 0
            place = dates.date2num(day) + hour / 24 + spread / 4  # type: ignore[no-untyped-call]
            placed.append((float(place), each))
    placed.sort(key=lambda pair: pair[0])
    return _Column([each for _, each in placed], [place for place, _ in placed], is_dated=True)


def _undated(entries: Sequence[TrendEntry]) -> _Column:
    undated = [each for each in entries if each.when.day is None]
    return _Column(undated, range(1, len(undated) + 1), is_dated=False)


def _row_of(entry: TrendEntry) -> str:
    if entry.report is None:
        return "unreadable"
    return entry.report.finding or "unusable"


def _draw_findings(axes: Axes, column: _Column) -> None:
    for row, (kind, (_, colour)) in enumerate(_FINDING_ROWS.items()):
        values = [row if _row_of(each) == kind else None for each in column.entries]
        _draw_points(axes, column, values, colour, "X" if colour == "black" else "o")
    axes.axhspan(-0.6, 1.5, color="#f0f0f0", zorder=0)
    axes.set_ylim(-0.6, len(_FINDING_ROWS) - 0.4)
    axes.set_yticks(range(len(_FINDING_ROWS)), [label for label, _ in _FINDING_ROWS.values()])
    axes.tick_params(axis="y", labelsize=9)


def _draw_measure(axes: Axes, column: _Column, measure: _Measure) -> None:
    values = [measure.of(each.report) if each.report else None for each in column.entries]
    if column.is_dated:
        axes.plot(*_line_through(column.places, values), color=BLUE, linewidth=1, alpha=0.6)
    unjudged = [at for at, x in zip(column.places, column.entries, strict=True) if not x.is_judged]
    faintness = 1 if len(unjudged) < 20 else 0.4
    axes.vlines(
        unjudged, 0, 1, transform=axes.get_xaxis_transform(), alpha=faintness, **_UNJUDGED_LINE
    )
    if measure is _CHANGE:
        _draw_change(axes, column, values)
        return
    _draw_points(axes, column, values, BLUE)
    bounds = [_bounds_of(measure, each.report) for each in column.entries]
    for side, marker in _BOUND_MARKERS.items():
        limits = [next((x.value for x in each if x.side == side), None) for each in bounds]
        _draw_points(axes, column, limits, ORANGE, marker)
    if all(each is None for each in values) and not any(bounds):
        axes.text(0.5, 0.5, "not measured", transform=axes.transAxes, ha="center", color="#555555")


def _draw_change(axes: Axes, column: _Column, scores: Sequence[float | None]) -> None:
    axes.axhline(1, color=ORANGE, linestyle="--", linewidth=1)
    for colour, is_changed in ((BLUE, False), (ORANGE, True)):
        own = [x if x is not None and (x >= 1) == is_changed else None for x in scores]
        for marker, is_doubtful in (("o", False), ("D", True)):
            values = [
                score if (each.in_baseline is None) == is_doubtful else None
                for score, each in zip(own, column.entries, strict=True)
            ]
            _draw_points(axes, column, values, colour, marker)
    # On the frame, where they cannot be read as a score.
    members = [at for at, x in zip(column.places, column.entries, strict=True) if x.in_baseline]
    frame = axes.get_xaxis_transform()
    axes.plot(
        members,
        [1] * len(members),
        "v",
        color=GREY,
        transform=frame,
        clip_on=False,
        in_layout=False,
    )


def _draw_points(
    axes: Axes, column: _Column, values: Sequence[float | None], colour: str, marker: str = "o"
) -> None:
    for face, by_file_time in ((colour, False), ("white", True)):
        points = [
            (place, value)
            for place, value, each in zip(column.places, values, column.entries, strict=True)
            if value is not None and (each.when.source == "file time") == by_file_time
        ]
        if points:
            style = {"color": colour, "markerfacecolor": face, "markersize": column.marker_size}
            axes.plot(*zip(*points, strict=True), marker, **style)  # type: ignore[arg-type]


def _line_through(
    places: Sequence[float], values: Sequence[float | None]
) -> tuple[list[float], list[float]]:
    """It breaks at each recording that has no value, and at each long gap."""
    gaps = [later - earlier for earlier, later in pairwise(sorted(set(map(int, places))))]
    longest = float(np.clip(3 * median(gaps or [1]), *_JOINED_DAYS))
    xs: list[float] = []
    ys: list[float] = []
    for place, value in zip(places, values, strict=True):
        if xs and place - xs[-1] > longest:
            xs.append(place)
            ys.append(np.nan)
        xs.append(place)
        ys.append(np.nan if value is None else value)
    return xs, ys


def _scale(axes: Axes, measure: _Measure, reports: Sequence[Report]) -> None:
    bounds = [bound.value for each in reports for bound in _bounds_of(measure, each)]
    top = max(measure.least_top, *(measure.of(each) or 0 for each in reports), *bounds, 0)
    axes.set_ylabel(measure.label, fontsize=9)
    if measure is _CHANGE and top > 5:
        # A large score would press the limit of 1 against the floor.
        axes.set_yscale("symlog", linthresh=1, linscale=0.7)
        axes.set_yticks([0, 1, 10, 100], ["0", "1", "10", "100"])
        axes.set_ylim(-0.15, 1.6 * top)
        return
    axes.set_ylim(-0.08 * top, 1.12 * top)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=(1, 2, 5), integer=measure.is_count))
    if measure.is_share:
        axes.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))


def _label_time(axes: Axes, column: _Column) -> None:
    first, last = int(column.places[0]), int(column.places[-1]) + 1
    days = last - first
    margin = 0.015 * days
    axes.set_xlim(first - margin, last + margin)
    if days <= 2 and all(each.when.time_of_day is not None for each in column.entries):
        places: Any = np.arange(first, last + 0.01, days / 8)
        form = "%H:%M\n%-d %b"
    elif days <= _MOST_LABELLED_DAYS:
        # Each day is named under its middle, so an evening does not seem to be the next day's.
        places, form = np.arange(first, last) + 0.5, "%a\n%-d\n%b"
    else:
        locator = dates.AutoDateLocator(UTC, minticks=4, maxticks=12)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        form = "%-d %b\n%Y" if days < 150 else "%b\n%Y"
        places = None
    if places is not None:
        axes.set_xticks(places)
    # The places are times on the wall clock, which no zone must shift.
    axes.xaxis.set_major_formatter(dates.DateFormatter(form, UTC))  # type: ignore[no-untyped-call]
    axes.tick_params(axis="x", labelsize=9)


def _label_files(axes: Axes, column: _Column, width_share: float) -> None:
    axes.set_xlim(0.4, len(column.entries) + 0.6)
    if len(column.entries) > width_share * _MOST_NAMED_FILES:
        axes.set_xticks([])
        axes.set_xlabel("By name", fontsize=9)
        return
    names = [wording.short_name(each.file, 22) for each in column.entries]
    axes.set_xticks(column.places, names, rotation="vertical", fontsize=8, parse_math=False)


def _legend_keys(entries: Sequence[TrendEntry]) -> dict[str, Line2D]:
    def mark(marker: str, **style: Any) -> Line2D:
        return Line2D([], [], marker=marker, linestyle="", **style)

    keys = {}
    if not all(each.is_judged for each in entries):
        keys["not judged"] = Line2D([], [], **_UNJUDGED_LINE)
    if any(each.when.source == "file time" for each in entries):
        keys["dated only by file time"] = mark("o", color=BLUE, markerfacecolor="white")
    reports = [each.report for each in entries if each.report]
    drawn = (*_ALWAYS, *_IF_ANY)
    sides = {bound.side for x in drawn for each in reports for bound in _bounds_of(x, each)}
    for side, marker in _BOUND_MARKERS.items():
        if side in sides:
            keys[side] = mark(marker, color=ORANGE)
    if any(each.report and each.report.change for each in entries):
        keys["limit of change"] = Line2D([], [], color=ORANGE, linestyle="--", linewidth=1)
    if any(each.in_baseline for each in entries):
        keys["in the baseline"] = mark("v", color=GREY)
    if any(each.in_baseline is None for each in entries):
        keys["may be in the baseline"] = mark("D", color=BLUE)
    return keys
