"""The subjects' verdicts: as rows to show, as a table for a spreadsheet, and as plain values."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lungwatch.errors import printable
from lungwatch.presentation.report_table import Row, as_text_path, save_table
from lungwatch_host.studies.broersen.detectors import DETECTORS, Detection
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
HEADINGS = ("Subject", *(x for name in DETECTORS for x in (name.capitalize(), "Right", "Ratios")))


def verdict_rows(subjects: Sequence[Subject]) -> list[list[str]]:
    rows = []
    for each in subjects:
        cells = ["not tested", "", ""] * len(DETECTORS)
        if each.trial:
            cells = [cell for one in each.trial.detections.values() for cell in _cells(one)]
        rows.append([each.name + (" *" if _shares_a_recording(each) else ""), *cells])
    return rows


def remarks_on(subjects: Sequence[Subject]) -> list[str]:
    remarks = [_RATIOS]
    if any(map(_shares_a_recording, subjects)):
        remarks.append(_SHARED)
    if is_simulated(subjects):
        remarks.append("The recordings include simulated ones.")
    return remarks


def as_values(subject: Subject) -> dict[str, Any]:
    """None stands for what a subject who was not tested lacks."""
    trial, detectors = subject.trial, None
    if trial:
        detectors = {
            name: {
                "told_apart": each.is_told_apart,
                "right": each.right,
                "tests": each.tests,
                "mean_ratios": each.mean_ratios,
                "ratios": each.ratios,
            }
            for name, each in trial.detections.items()
        }
    return {
        "subject": subject.name,
        "folder": str(subject.folder),
        "detectors": detectors,
        "tests_share_a_recording": trial and trial.tests_share_a_recording,
        "simulated": trial and trial.simulated,
        "error": subject.error,
    }


def save_verdicts(path: Path, subjects: Sequence[Subject], states: States) -> None:
    save_table(path, (_row(each, states) for each in subjects), COLUMNS)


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


def is_simulated(subjects: Sequence[Subject]) -> bool:
    return any(each.trial.simulated for each in subjects if each.trial)
