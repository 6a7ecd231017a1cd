"""Every test of every subject, drawn for each detector."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from lungwatch.errors import printable
from lungwatch.presentation.plots.figures import new_figure
from lungwatch_host.studies.broersen.detectors import DETECTORS
from lungwatch_host.studies.broersen.output import is_simulated
from lungwatch_host.studies.broersen.subjects import States, Subject

_STYLES = (("#0072b2", "o", -0.12), ("#d55e00", "^", 0.12))  # of each state's tests
_ROW_INCHES, _MOST_INCHES = 0.3, 100


def verdict_figure(subjects: Sequence[Subject], states: States) -> Figure:
    height = min(2.5 + _ROW_INCHES * len(subjects), _MOST_INCHES)
    figure = new_figure(11, height)
    panels = figure.subplots(1, len(DETECTORS), sharey=True)
    for panel, name in zip(panels, DETECTORS, strict=True):
        found = {row: x.trial.detections[name] for row, x in enumerate(subjects) if x.trial}
        marks = []
        for state, (colour, marker, offset) in enumerate(_STYLES):
            # The first state's ratios are turned over, so that each state has its own side.
            points = [
                (ratio if state else 1 / ratio, row + offset)
                for row, each in found.items()
                for ratio in each.ratios[state]
            ]
            marks.append(panel.scatter(*zip(*points, strict=True), color=colour, marker=marker))
        panel.axvline(1, color="#555555", linewidth=1)
        widest = 1.3 * max(2, *(max(r, 1 / r) for x in found.values() for s in x.ratios for r in s))
        told_apart = sum(each.is_told_apart for each in found.values())
        panel.set_title(f"{name.capitalize()} detector: {told_apart} of {len(found)} told apart")
        panel.set(xscale="log", xlim=(1 / widest, widest))
        panel.set_xlabel("Model error against prototype 1, over that against prototype 2")
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if widest < 30 else (1,)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.grid(axis="y", color="#e5e5e5")
        panel.set_axisbelow(True)
    names = [_shortened(x.name) + ("" if x.trial else " (not tested)") for x in subjects]
    panels[0].set_yticks(range(len(subjects)), names, parse_math=False)
    panels[0].set_ylim(len(subjects) - 0.5, -0.5)
    labels = [f"Tests of state {n}: {_shortened(printable(x))}" for n, x in enumerate(states, 1)]
    title = "Simulated" if is_simulated(subjects) else None
    legend = figure.legend(marks, labels, loc="outside upper center", ncols=2, title=title)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _shortened(name: str) -> str:
    return name if len(name) <= 30 else f"...{name[-27:]}"
