"""The paper's Tables II and III, for each set of recordings and each source of boundaries."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

from lungwatch.kernels.arrays import Floats
from lungwatch_host.ml.evaluation.intervals import Estimate, Tally
from lungwatch_host.studies.okubo.experiment import GIVEN, Trial

_Key = TypeVar("_Key")
_COLUMN_WIDTH = 22


def as_text(trials: Sequence[Trial]) -> str:
    blocks = []
    groups = _grouped(trials, lambda each: (each.labels.dataset, each.is_model_labelled))
    for (dataset, is_model_labelled), group in sorted(groups.items()):
        title = f"{dataset}, {'model-labelled' if is_model_labelled else 'labelled'} phases"
        if judged := [each for each in group if each.labels.finding]:
            blocks.append("\n".join(_table_2(title, judged)))
        if moved := [each for each in group if each.mode != GIVEN and each.shifts_ms.size]:
            blocks.append("\n".join(_table_3(title, moved)))
    return "\n\n".join(blocks)


def recalls(trials: Iterable[Trial]) -> dict[str, Estimate]:
    """In percent. The paper's two groups are of one size, so `average` weights them equally."""
    tally = Tally(2, 2)
    for each in trials:
        tally.of(each.labels.person)[int(_is_diseased(each)), int(each.is_called_diseased)] += 1

    def measures(counts: Floats) -> dict[str, Floats]:
        healthy, diseased = (100 * counts[:, i, i] / counts[:, i].sum(axis=1) for i in (0, 1))
        return {"healthy": healthy, "diseased": diseased, "average": (healthy + diseased) / 2}

    return tally.estimates(measures)


def shifts(trials: Iterable[Trial]) -> dict[str, Estimate]:
    """The mean and standard deviation of found less given boundaries, in milliseconds."""
    tally = Tally(3)
    for each in trials:
        tally.of(each.labels.person)[:] += [np.sum(each.shifts_ms**power) for power in range(3)]

    def measures(sums: Floats) -> dict[str, Floats]:
        mean, mean_square = sums[:, 1] / sums[:, 0], sums[:, 2] / sums[:, 0]
        return {"mean": mean, "deviation": np.sqrt(np.maximum(mean_square - mean**2, 0))}

    return tally.estimates(measures)


def _table_2(title: str, trials: Sequence[Trial]) -> Iterator[str]:
    modes = _grouped(trials, lambda each: each.mode)
    yield f"Table II: recordings called rightly, % ({title})"
    for name, is_diseased in (("healthy", False), ("diseased", True)):
        group = [each for each in modes[GIVEN] if _is_diseased(each) == is_diseased]
        yield f"  {name} recordings: {len(group)}, people: {_people(group)}"
    yield from _rows({mode: recalls(group) for mode, group in modes.items()}, ".1f")


def _table_3(title: str, trials: Sequence[Trial]) -> Iterator[str]:
    modes = _grouped(trials, lambda each: each.mode)
    once = modes[trials[0].mode]
    count = sum(each.shifts_ms.size for each in once)
    yield f"Table III: found less given boundaries, ms ({title})"
    yield f"  boundaries: {count}, recordings: {len(once)}, people: {_people(once)}"
    yield from _rows({mode: shifts(group) for mode, group in modes.items()}, "z.0f")


def _rows(modes: Mapping[str, Mapping[str, Estimate]], format_spec: str) -> Iterator[str]:
    rows = [["", *next(iter(modes.values()))]]
    rows += [
        [mode, *(each.as_text(format_spec) for each in row.values())] for mode, row in modes.items()
    ]
    for row in rows:
        yield "  " + " ".join(cell.ljust(_COLUMN_WIDTH) for cell in row).rstrip()


def _grouped(trials: Iterable[Trial], key: Callable[[Trial], _Key]) -> dict[_Key, list[Trial]]:
    groups = defaultdict(list)
    for each in trials:
        groups[key(each)].append(each)
    return groups


def _is_diseased(trial: Trial) -> bool:
    return trial.labels.finding != "normal"


def _people(trials: Iterable[Trial]) -> int:
    return len({each.labels.person for each in trials})
