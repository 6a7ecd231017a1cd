"""Theories and the experiment's results as text. Tables are Markdown."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from lungwatch.kernels.arrays import Floats
from lungwatch_host.ml.corpus.labels import is_held_out
from lungwatch_host.studies.theories.consistency import overlaps, redundant_terms
from lungwatch_host.studies.theories.experiment import NOISE_LEVELS, ExperimentResult
from lungwatch_host.studies.theories.packets import Labels
from lungwatch_host.studies.theories.theory import Theory, values_of, violations

_CONTRASTS = (
    ("Theories fused", ("Theory A", "Theory B")),
    ("Theories fused", ("MDWC fused",)),
    ("Theory A", ("MDWC A",)),
    ("Theory B", ("MDWC B",)),
)


def theory_lines(name: str, theory: Theory) -> Iterator[str]:
    yield f"{name}: consistent"
    for label, relation in theory.relations.items():
        yield f"  {label}: {' and '.join(map(str, relation)) or 'always holds'}"
        for term in redundant_terms(relation):
            yield f"    {term} adds nothing"
    for one, other in overlaps(theory.relations):
        yield f"  {one} and {other} can hold at once"


def verdict_line(name: str, theory: Theory, packets: Sequence[Floats]) -> str:
    if theory.sensors[-1] >= len(packets):
        return f"{name}: needs {theory.sensors[-1] + 1} breaths"
    (distances,) = violations(theory, values_of(theory, packets))
    verdicts = (
        f"{label} misses by {distance}" if distance else f"{label} holds"
        for distance, label in sorted(zip(distances, theory.relations, strict=True))
    )
    return f"{name}: {', '.join(verdicts)}"


def describe_pairs(labels: Labels, people: Labels) -> str:
    classes = ", ".join(
        f"{label} {count} of {len(set(people[labels == label]))}"
        for label, count in sorted(Counter(labels.tolist()).items())
    )
    return f"{len(labels)} pairs of breaths of {len(set(people))} people ({classes})"


def result_lines(result: ExperimentResult) -> Iterator[str]:
    """Balanced error in percent, by level of noise and by class, then the differences."""
    yield f"{describe_pairs(result.labels, result.people)}. Error by chance: {result.chance:.0%}."
    yield ""
    errors = np.array([result.error(system) for system in result.miss_rates]).T
    rows = {f"{level:g}": _percent(row) for level, row in zip(NOISE_LEVELS, errors, strict=True)}
    clean = [miss_rates[0] for miss_rates in result.miss_rates.values()]
    intervals = [result.interval(100 * each) for each in clean]
    rows["0, 95% interval"] = [f"{low:.0f} to {high:.0f}" for low, high in intervals]
    rows |= _by_class(result, "0")
    held_out = result.among(np.array([is_held_out(person) for person in result.people]))
    rows |= _by_class(held_out, "0, held out")
    yield from _table(["Noise", *result.miss_rates], rows)
    if len(held_out.labels):
        yield f"Held out: {describe_pairs(held_out.labels, held_out.people)}."
        yield ""
    yield from _table(
        ["Difference, mean of all levels", "Points (95% interval)"], _differences(result)
    )


def _by_class(result: ExperimentResult, title: str) -> dict[str, list[str]]:
    return {
        f"{title}, {label}": _percent(
            [
                miss_rates[0, result.labels == label].mean()
                for miss_rates in result.miss_rates.values()
            ]
        )
        for label in np.unique(result.labels)
    }


def _differences(result: ExperimentResult) -> dict[str, list[str]]:
    rows = {}
    for system, rivals in _CONTRASTS:
        difference = np.mean([result.error(system) - result.error(rival) for rival in rivals])
        by_pair = np.mean(
            [result.miss_rates[system] - result.miss_rates[each] for each in rivals], (0, 1)
        )
        low, high = result.interval(100 * by_pair)
        subtracted = rivals[0] if len(rivals) == 1 else f"the mean of {' and '.join(rivals)}"
        title = f"{system} less {subtracted}"
        rows[title] = [f"{100 * difference:+.1f} ({low:+.1f} to {high:+.1f})"]
    return rows


def _percent(shares: Sequence[float]) -> list[str]:
    return [f"{100 * share:.1f}" for share in shares]


def _table(header: list[str], rows: Mapping[str, list[str]]) -> Iterator[str]:
    table = [header, *([title, *cells] for title, cells in rows.items())]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    for row in table:
        yield f"| {' | '.join(map(str.ljust, row, widths))} |"
    yield ""
