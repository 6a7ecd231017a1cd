"""An evaluation in plain words, and its list of misjudged files."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from lungwatch.presentation.wording import describe_probability
from lungwatch_host.ml.evaluation.figures import Figure
from lungwatch_host.ml.evaluation.intervals import FEW_PEOPLE, Estimate
from lungwatch_host.ml.evaluation.tables import describe_people
from lungwatch_host.ml.evaluation.verdicts import FileResult

HEADINGS = ("File", "Person", "Label", "It said", "Probability abnormal")
_MOST_LISTED = 20
_SHORT_NAMES = {"continuous": "wheeze", "discontinuous": "crackles", "poor": "poor quality"}


def in_plain_words(files: Sequence[FileResult], figures: Mapping[str, Figure]) -> Iterator[str]:
    abnormal = [each for each in files if each.label not in (None, "normal", "poor")]
    normal = [each for each in files if each.label == "normal"]
    # Several sets have an interval each, and those stand with their figures.
    datasets = {each.dataset for each in (*abnormal, *normal)}
    figure = figures.get(f"{min(datasets)}.recordings") if len(datasets) == 1 else None
    is_picked = "corrections" in datasets
    estimates = figure.scores.estimates if figure and not is_picked else {}
    if abnormal:
        counts = Counter(each.verdict for each in abnormal)
        found = counts["right"] + counts["wrong kind"]
        yield (
            f"Of {_size(abnormal, 'abnormal')}, it found {found}, missed {counts['missed']} "
            f"and refused {counts['refused']}."
        )
        yield from _for_others("find", estimates.get("sensitivity"))
        if counts["wrong kind"]:
            yield f"  In {counts['wrong kind']} of those that it found, it named another kind."
    if normal:
        counts = Counter(each.verdict for each in normal)
        yield (
            f"Of {_size(normal, 'normal')}, it called {counts['right']} normal and "
            f"{counts['false alarm']} abnormal, and refused {counts['refused']}."
        )
        yield from _for_others("call normal", estimates.get("specificity"))
    if poor := [each for each in files if each.label == "poor"]:
        refused = sum(each.verdict == "right" for each in poor)
        yield f"Of {_size(poor, 'poor')}, it refused {refused}."
    if is_picked:
        yield "Clinicians pick the readings that they correct, so these say little of the others."
    elif abnormal or normal:
        yield from _how_much_it_shows(abnormal, normal)
    if simulated := sum(bool(each.simulated) for each in files):
        yield f"Simulated: {simulated} of {len(files)}. Those say nothing of real chests."


def _size(files: Sequence[FileResult], label: str) -> str:
    return f"{len(files)} labelled {label}, from {describe_people(_count_people(files))}"


def _count_people(files: Sequence[FileResult]) -> int:
    return len({each.person for each in files})


def _for_others(verb: str, estimate: Estimate | None) -> Iterator[str]:
    if estimate and estimate.low is not None and estimate.high is not None:
        yield (
            f"  In other people like these, the share that it would {verb} probably lies "
            f"between {estimate.low:.0%} and {estimate.high:.0%}."
        )


def _how_much_it_shows(
    abnormal: Sequence[FileResult], normal: Sequence[FileResult]
) -> Iterator[str]:
    if not abnormal:
        yield "None is labelled abnormal, so this cannot show how many it would miss."
    elif not normal:
        yield "None is labelled normal, so this cannot show how many false alarms it would raise."
    if min(_count_people(each) for each in (abnormal, normal) if each) < FEW_PEOPLE:
        yield (
            "So few people can show that a model fails badly, but not that it is good, or better "
            "than another. About 100 people of each kind give a share to within 10 points."
        )


def title_of_list(misjudged: Sequence[FileResult]) -> str:
    if len(misjudged) <= _MOST_LISTED:
        return f"Misjudged: {len(misjudged)}, the surest mistakes first."
    counts = ", ".join(f"{count} {name}" for name, count in _verdict_counts(misjudged))
    return (
        f"Misjudged: {len(misjudged)} ({counts}). "
        f"These are the {_MOST_LISTED} surest mistakes; --csv and --json have them all."
    )


def _verdict_counts(files: Sequence[FileResult]) -> list[tuple[str, int]]:
    names = {"false alarm": "falsely flagged", "wrong kind": "given another kind"}
    return Counter(names.get(str(x.verdict), str(x.verdict)) for x in files).most_common()


def listed_rows(misjudged: Sequence[FileResult]) -> list[list[str]]:
    return [
        [
            each.file,
            each.person,
            _short_name(each.label),
            _short_name(each.said) if each.said else f"refused: {', '.join(each.reasons)}",
            describe_probability(each.abnormal) if each.said else "",
        ]
        for each in misjudged[:_MOST_LISTED]
    ]


def _short_name(label: str | None) -> str:
    return _SHORT_NAMES.get(str(label), str(label))
