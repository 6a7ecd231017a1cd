"""What the subjects show together. The subject is the unit, since their tests are alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.stats import binomtest

from lungwatch_host.studies.broersen.detectors import Detection


@dataclass(frozen=True)
class GroupResult:
    subjects: int
    told_apart: int
    interval: tuple[float, float]  # of that share: 95%, exact (Clopper and Pearson)
    over_chance: int  # the subjects whose margin is over zero
    p: float  # of as many by chance: the exact sign test, one-sided


def group_result(detections: Sequence[Detection]) -> GroupResult:
    told_apart = sum(each.is_told_apart for each in detections)
    low, high = binomtest(told_apart, len(detections)).proportion_ci()
    # A tie counts against the detector.
    over_chance = sum(each.margin > 0 for each in detections)
    p = binomtest(over_chance, len(detections), alternative="greater").pvalue
    return GroupResult(len(detections), told_apart, (low, high), over_chance, p)


def mcnemar(first: Sequence[Detection], second: Sequence[Detection]) -> tuple[int, int, float]:
    """The subjects told apart only by the first, only by the second, and the exact two-sided p."""
    pairs = [(a.is_told_apart, b.is_told_apart) for a, b in zip(first, second, strict=True)]
    only_first, only_second = pairs.count((True, False)), pairs.count((False, True))
    differing = only_first + only_second
    return only_first, only_second, binomtest(only_first, differing).pvalue if differing else 1
