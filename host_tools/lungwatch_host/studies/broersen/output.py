"""The subjects' verdicts: in the terminal, in a table for a spreadsheet, and in a plot."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.ticker import LogLocator, NullFormatter

from lungwatch.errors import printable
from lungwatch.presentation.plots.figures import new_figure, save_figure
from lungwatch.presentation.report_table import Row, as_text_path, save_table
from lungwatch.presentation.wording import describe_count
from lungwatch_host.presentation.columns import print_columns
from lungwatch_host.studies.broersen.detectors import DETECTORS, Detection
from lungwatch_host.studies.broersen.group import group_result, mcnemar
from lungwatch_host.studies.broersen.subjects import States, Subject

_FIGURES = ("told_apart", "right", "ratio_1", "ratio_2")
COLUMNS = (
    "subject",
    "folder",
    "state_1",
    "state_2",
    "tests",
    *(f"{detector}_{figure}" for detector in DETECTORS for figure in _FIGURES),
    "tests_share_a_recording",
    "simulated",
    "error",
)
_RATIOS = "A ratio is the wrong prototype's model error over the right one's, for state 1 and 2."
_SHARED = (
    "* Tests and a prototype are different breaths of one recording, so a detector may know the "
    "stethoscope's place, and not the state."
)
_STYLES = (("#0072b2", "o", -0.12), ("#d55e00", "^", 0.12))  # of each state's tests
_ROW_INCHES, _MOST_INCHES = 0.3, 100


def print_verdicts(subjects: Sequence[Subject]) -> None:
    rows = []
    for each in subjects:
        cells = ["not tested", "", ""] * len(DETECTORS)
        if each.trial:
            cells = [cell for one in each.trial.detections.values() for cell in _cells(one)]
        rows.append([each.name + (" *" if _shares_a_recording(each) else ""), *cells])
    headings = (text for name in DETECTORS for text in (name.capitalize(), "Right", "Ratios"))
    print_columns(["Subject", *headings], rows)
    print(_RATIOS)
    if any(map(_shares_a_recording, subjects)):
        print(_SHARED)
    if _is_simulated(subjects):
        print("The recordings include simulated ones.")


def print_group(subjects: Sequence[Subject]) -> None:
    """At least one subject must have been tested."""
    trials = [each.trial for each in subjects if each.trial]
    detections = {name: [each.detections[name] for each in trials] for name in DETECTORS}
    print(f"Tested: {len(trials)} of {describe_count(len(subjects), 'subject')}")
    rows = []
    for name, own in detections.items():
        result = group_result(own)
        low, high = result.interval
        told_apart = f"{result.told_apart} of {result.subjects}"
        over_chance = f"{result.over_chance} of {result.subjects}"
        rows.append([name, told_apart, f"{low:.0%} to {high:.0%}", over_chance, f"{result.p:.2g}"])
    print_columns(["Detector", "Told apart", "95% interval", "Over chance", "Sign test p"], rows)
    published, sliding, p = mcnemar(detections["published"], detections["sliding"])
    print(
        f"Told apart by one detector alone: published {published}, sliding {sliding} "
        f"(McNemar's exact p {p:.2g})"
    )


def save_verdicts(path: Path, subjects: Sequence[Subject], states: States) -> None:
    save_table(path, (_row(each, states) for each in subjects), COLUMNS)


def save_verdict_plot(path: Path, subjects: Sequence[Subject], states: States) -> None:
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
    title = "Simulated" if _is_simulated(subjects) else None
    legend = figure.legend(marks, labels, loc="outside upper center", ncols=2, title=title)
    for text in legend.get_texts():
        text.set_parse_math(False)
    save_figure(path, figure)


def _cells(detection: Detection) -> list[str]:
    return [
        "told apart" if detection.is_told_apart else "not told apart",
        f"{detection.right} of {detection.tests}",
        ", ".join(f"{each:.2f}" for each in detection.mean_ratios),
    ]


def _row(subject: Subject, states: States) -> Row:
    row: Row = {
        "subject": subject.name,
        "folder": as_text_path(str(subject.folder)),
        "state_1": printable(states[0]),
        "state_2": printable(states[1]),
        "error": subject.error,
    }
    if trial := subject.trial:
        row["tests_share_a_recording"] = trial.tests_share_a_recording
        row["simulated"] = trial.simulated
        for name, each in trial.detections.items():
            row["tests"] = each.tests
            figures = each.is_told_apart, each.right, *(round(x, 3) for x in each.mean_ratios)
            row |= {f"{name}_{key}": value for key, value in zip(_FIGURES, figures, strict=True)}
    return row


def _shares_a_recording(subject: Subject) -> bool:
    return subject.trial is not None and subject.trial.tests_share_a_recording


def _is_simulated(subjects: Sequence[Subject]) -> bool:
    return any(each.trial.simulated for each in subjects if each.trial)


def _shortened(name: str) -> str:
    return name if len(name) <= 30 else f"...{name[-27:]}"
