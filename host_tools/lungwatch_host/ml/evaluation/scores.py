"""The arithmetic of each kind of figure. Every row starts with its person."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lungwatch.kernels.arrays import Floats
from lungwatch_host.ml.evaluation.intervals import Estimate, Tally, mean_of_two, widened_for

POOR = "poor"
_CALIBRATION_BINS = 10

Span = tuple[float, float]


@dataclass(frozen=True)
class Confusion:
    classes: tuple[str, ...]
    counts: tuple[tuple[int, ...], ...]  # a row for each label, a column for each call


@dataclass(frozen=True)
class Scores:
    items: int
    people: int
    estimates: dict[str, Estimate]
    counts: dict[str, int] = field(default_factory=dict)  # of items that were special cases
    confusion: Confusion | None = None


def share(rows: Sequence[tuple[str, bool]]) -> Scores:
    """The share of the rows that are true."""
    tally = Tally(2)
    for person, is_counted in rows:
        tally.of(person)[int(is_counted)] += 1
    return Scores(len(rows), tally.people, tally.estimates(lambda n: {"share": n[:, 1] / n.sum(1)}))


def challenge_score(
    rows: Sequence[tuple[str, str, str]], classes: Sequence[str], is_harmonic: bool = False
) -> Scores:
    """Rows are (person, label, call), and the first class is the normal one.

    SP is the share of normal items called normal, and SE of abnormal items given exactly their
    class. Items labelled poor count in neither. ICBHI's score is AS = (SE + SP) / 2 (Rocha et
    al., 2017). SPRSound's is (AS + HS) / 2, with HS = 2 SE SP / (SE + SP) (Zhang et al., 2022).
    """
    abnormal = [index for index, name in enumerate(classes) if index > 0 and name != POOR]

    def measures(n: Floats) -> dict[str, Floats]:
        sp = n[:, 0, 0] / n[:, 0].sum(1)
        se = n[:, abnormal, abnormal].sum(1) / n[:, abnormal].sum((1, 2))
        score = (se + sp) / 2
        if is_harmonic:
            score = (score + np.where(score == 0, 0, se * sp / score)) / 2
        return {"score": score, "sensitivity": se, "specificity": sp}

    tally, confusion = _confusion(rows, classes)
    return Scores(len(rows), tally.people, tally.estimates(measures), confusion=confusion)


def widened_for_few(scored: Scores, rows: Sequence[tuple[str, str, str]]) -> Scores:
    """ICBHI's score of those rows, with intervals that hold for a handful of people too."""
    normal = {person for person, label, _ in rows if label == "normal"}
    abnormal = {person for person, label, _ in rows if label not in ("normal", POOR)}
    se = widened_for(scored.estimates["sensitivity"], len(abnormal))
    sp = widened_for(scored.estimates["specificity"], len(normal))
    estimates = {"score": mean_of_two(se, sp), "sensitivity": se, "specificity": sp}
    return replace(scored, estimates=estimates)


def accuracy(rows: Sequence[tuple[str, str, str]], classes: Sequence[str]) -> Scores:
    """Rows are (person, label, call). Balanced accuracy is the mean of each class's own."""

    def measures(n: Floats) -> dict[str, Floats]:
        right = n.diagonal(axis1=1, axis2=2)
        return {
            "accuracy": right.sum(1) / n.sum((1, 2)),
            "balanced_accuracy": (right / n.sum(2)).mean(1),
        }

    tally, confusion = _confusion(rows, classes)
    return Scores(len(rows), tally.people, tally.estimates(measures), confusion=confusion)


def roc_area(rows: Sequence[tuple[str, bool, float | None]]) -> Scores:
    """The area under the ROC curve, as Mann and Whitney's U over the number of pairs.

    Rows are (person, is abnormal, probability). One with no probability ties with every other:
    any fixed number in its place would favour one class. Also gives the share of normal rows
    that are called abnormal, at the threshold that finds 85% of the abnormal ones.
    """
    levels = sorted({each for _, _, each in rows if each is not None})
    ranks = {level: rank for rank, level in enumerate([*levels, None])}
    tally = Tally(2, len(ranks))
    for person, is_abnormal, probability in rows:
        tally.of(person)[int(is_abnormal), ranks[probability]] += 1

    def measures(n: Floats) -> dict[str, Floats]:
        normal, abnormal = n[:, 0, :-1], n[:, 1, :-1]
        below = normal.cumsum(1) - normal
        above = normal.sum(1, keepdims=True) - normal.cumsum(1)
        lead = (abnormal * (below - above)).sum(1)
        normals, abnormals = n[:, 0].sum(1), n[:, 1].sum(1)
        found = abnormal[:, ::-1].cumsum(1) / abnormals[:, None]
        false_alarms = normal[:, ::-1].cumsum(1) / normals[:, None]
        # It is not defined if so many were refused that 85% cannot be found.
        at_85 = np.where(found >= 0.85, false_alarms, np.inf).min(1, initial=np.inf)
        return {"area": 0.5 + lead / (2 * normals * abnormals), "false_alarms_at_85": at_85}

    return Scores(len(rows), tally.people, tally.estimates(measures))


def calibration(rows: Sequence[tuple[str, bool, float]]) -> Scores:
    """Expected calibration error in equal bins (Naeini et al., 2015), and Brier's score (1950)."""
    tally = Tally(_CALIBRATION_BINS, 3)
    for person, is_abnormal, probability in rows:
        bin_index = min(int(probability * _CALIBRATION_BINS), _CALIBRATION_BINS - 1)
        error = probability - is_abnormal
        tally.of(person)[bin_index] += (1, error, error**2)

    def measures(sums: Floats) -> dict[str, Floats]:
        count = sums[:, :, 0].sum(1)
        return {
            "calibration_error": np.abs(sums[:, :, 1]).sum(1) / count,
            "brier": sums[:, :, 2].sum(1) / count,
        }

    return Scores(len(rows), tally.people, tally.estimates(measures))


def detection(rows: Sequence[tuple[str, Sequence[Span], Sequence[Span]]]) -> Scores:
    """Rows are (person, marked, found). A match has intersection over union of 0.5 or more."""
    tally = Tally(3)
    for person, marked, found in rows:
        tally.of(person)[:] += (_matches(marked, found), len(marked), len(found))
    estimates = tally.estimates(
        lambda n: {"recall": n[:, 0] / n[:, 1], "precision": n[:, 0] / n[:, 2]}
    )
    return Scores(int(tally.total[1]), tally.people, estimates)


def _matches(marked: Sequence[Span], found: Sequence[Span]) -> int:
    """Those that were found do not overlap, and a match must hold the marked span's middle."""
    found, used = sorted(found), set()
    for start_s, end_s in marked:
        after = bisect_right(found, ((start_s + end_s) / 2, math.inf))
        for index in range(max(after - 2, 0), min(after + 1, len(found))):
            found_start_s, found_end_s = found[index]
            intersection_s = min(end_s, found_end_s) - max(start_s, found_start_s)
            union_s = max(end_s, found_end_s) - min(start_s, found_start_s)
            if 2 * intersection_s >= union_s and index not in used:
                used.add(index)
                break
    return len(used)


def _confusion(
    rows: Sequence[tuple[str, str, str]], classes: Sequence[str]
) -> tuple[Tally, Confusion]:
    tally = Tally(len(classes), len(classes))
    for person, label, call in rows:
        tally.of(person)[classes.index(label), classes.index(call)] += 1
    counts = tuple(tuple(map(int, row)) for row in tally.total)
    return tally, Confusion(tuple(classes), counts)
