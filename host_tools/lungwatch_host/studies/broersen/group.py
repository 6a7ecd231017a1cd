"""What the subjects show together. The subject is the unit, since their tests are alike."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from scipy.stats import binomtest

from lungwatch.presentation.wording import describe_count
from lungwatch_host.presentation.columns import columns_text
from lungwatch_host.studies.broersen.detectors import DETECTORS, Detection
from lungwatch_host.studies.broersen.subjects import Subject

_HEADINGS = ("Detector", "Told apart", "95% interval", "Over chance", "Sign test p")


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
    return GroupResult(
        len(detections), told_apart, (float(low), float(high)), over_chance, float(p)
    )


def mcnemar(first: Sequence[Detection], second: Sequence[Detection]) -> tuple[int, int, float]:
    """The subjects told apart only by the first, only by the second, and the exact two-sided p."""
    pairs = [(a.is_told_apart, b.is_told_apart) for a, b in zip(first, second, strict=True)]
    only_first, only_second = pairs.count((True, False)), pairs.count((False, True))
    differing = only_first + only_second
    p = float(binomtest(only_first, differing).pvalue) if differing else 1.0
    return only_first, only_second, p


def as_values(subjects: Sequence[Subject]) -> dict[str, Any]:
    """Here and below, at least one subject must have been tested."""
    detections = _detections(subjects)
    published, sliding, p = mcnemar(detections["published"], detections["sliding"])
    return {
        **{name: asdict(group_result(own)) for name, own in detections.items()},
        "mcnemar": {"only_published": published, "only_sliding": sliding, "p": p},
    }


def as_text(subjects: Sequence[Subject]) -> str:
    table = columns_text(_HEADINGS, _rows(subjects))
    return "\n".join([_count_tested(subjects), table, _comparison(subjects)])


def in_words(subjects: Sequence[Subject]) -> list[str]:
    sentence = "The {} detector told {} apart (95% interval {}), with {} over chance (p {})"
    results = (sentence.format(*row) for row in _rows(subjects))
    return [_count_tested(subjects), *results, _comparison(subjects)]


def _detections(subjects: Sequence[Subject]) -> dict[str, list[Detection]]:
    trials = [each.trial for each in subjects if each.trial]
    return {name: [each.detections[name] for each in trials] for name in DETECTORS}


def _count_tested(subjects: Sequence[Subject]) -> str:
    tested = sum(each.trial is not None for each in subjects)
    return f"Tested: {tested} of {describe_count(len(subjects), 'subject')}"


def _rows(subjects: Sequence[Subject]) -> list[list[str]]:
    rows = []
    for name, own in _detections(subjects).items():
        result = group_result(own)
        low, high = result.interval
        told_apart = f"{result.told_apart} of {result.subjects}"
        over_chance = f"{result.over_chance} of {result.subjects}"
        rows.append([name, told_apart, f"{low:.0%} to {high:.0%}", over_chance, f"{result.p:.2g}"])
    return rows


def _comparison(subjects: Sequence[Subject]) -> str:
    detections = _detections(subjects)
    published, sliding, p = mcnemar(detections["published"], detections["sliding"])
    return (
        f"Told apart by one detector alone: published {published}, sliding {sliding} "
        f"(McNemar's exact p {p:.2g})"
    )
