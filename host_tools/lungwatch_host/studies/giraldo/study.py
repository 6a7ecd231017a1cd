"""Giraldo's study: the roots of each recording's model, tested between groups of people."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from lungwatch.flow import arma
from lungwatch.kernels.arrays import Floats
from lungwatch_host.studies.giraldo.groups import Member

_ROOTS = (*(f"pole {n}" for n in range(1, 5)), "zero 1")
FEATURES = (
    *(f"{root} angle" for root in _ROOTS),
    *(f"{root} radius" for root in _ROOTS),
    "peak Hz",
)
# The paper's own choices. Choosing by these recordings' p-values would flatter the accuracy.
_SETS = {
    "pole 1 angle": ["pole 1 angle"],
    "pole angles 1-4, pole 2 radius": [*FEATURES[:4], "pole 2 radius"],
    "peak Hz": ["peak Hz"],
}
_SLOWEST_RAD = 2 * np.pi * arma.SLOWEST_HZ / arma.RATE_HZ
_CANCELLING = 0.4  # of a root's distance from the circle: together they then make under 3 dB
_Names = NDArray[np.str_]
_Roots = NDArray[np.complex128]


@dataclass(frozen=True)
class Spread:
    mean: float | None
    deviation: float | None
    people: int


@dataclass(frozen=True)
class Test:
    name: str
    between: str
    p: dict[str, float | None]


@dataclass(frozen=True)
class Classification:
    between: str
    features: str
    accuracy: float | None  # None unless each group has two people
    balanced_accuracy: float | None


@dataclass(frozen=True)
class Study:
    order: int
    people: dict[str, int]
    recordings: dict[str, int]
    spreads: dict[str, dict[str, Spread]]  # by feature, then group
    tests: list[Test]
    classifications: list[Classification]
    notes: list[str]


def common_order(fits: Sequence[arma.Fits]) -> int:
    """The least mean GIC. Roots can be compared only between models of one order."""
    return int(np.argmin(np.mean([each.criteria for each in fits], axis=0)))


def features_of(fits: arma.Fits, order: int) -> Floats:
    model, roots = fits.models[order], np.full(len(_ROOTS), np.nan, np.complex128)
    poles, zeros = model.poles(), model.zeros()
    for found, places in (
        (_telling(poles, zeros), roots[:-1]),
        (_telling(zeros, poles), roots[-1:]),
    ):
        places[: len(found)] = found[: len(places)]
    return np.array([*np.angle(roots), *np.abs(roots), fits.peak_hz or np.nan])


def _telling(roots: _Roots, opposite: _Roots) -> _Roots:
    """By rising angle, without those that come and go and would shift the others' numbers.

    Such are real roots, drift, and a pole and a zero that cancel.
    """
    nearest = np.abs(roots[:, None] - opposite).min(axis=1, initial=2)
    is_cancelled = nearest < _CANCELLING * (1 - np.abs(roots))
    return np.asarray(roots[(roots.imag > 0) & (np.angle(roots) > _SLOWEST_RAD) & ~is_cancelled])


def study_of(members: Sequence[Member], fits: Sequence[arma.Fits], order: int) -> Study:
    rows = np.array([features_of(each, order) for each in fits])
    groups, people = (np.array([getattr(x, name) for x in members]) for name in ("group", "person"))
    names = list(dict.fromkeys(groups.tolist()))
    # A person counts once in a group, however many recordings they gave.
    means = {name: _by_person(rows[groups == name], people[groups == name]) for name in names}
    notes = []
    if shared := sum(len(set(groups[people == each])) > 1 for each in set(people)):
        notes.append(
            f"{shared} of the people are in several groups, which the tests do not allow for"
        )
    sets = [names] * (len(names) > 2) + list(map(list, combinations(names, 2)))
    return Study(
        order=order,
        people={name: len(means[name]) for name in names},
        recordings={name: int((groups == name).sum()) for name in names},
        spreads={
            feature: {name: _spread(means[name][:, at]) for name in names}
            for at, feature in enumerate(FEATURES)
        },
        tests=list(_tests(means)),
        classifications=[
            _classified(rows[kept], groups[kept], people[kept], " / ".join(among), title)
            for among in sets
            for kept in [np.isin(groups, among)]
            for title in _SETS
        ],
        notes=notes,
    )


def _by_person(rows: Floats, people: _Names) -> Floats:
    return np.array([_known_means(rows[people == each]) for each in np.unique(people)])


def _known_means(rows: Floats) -> Floats:
    return np.asarray(np.ma.masked_invalid(rows).mean(axis=0).filled(np.nan))


def _spread(values: Floats) -> Spread:
    known = values[np.isfinite(values)]
    mean = float(known.mean()) if len(known) else None
    return Spread(mean, float(known.std(ddof=1)) if len(known) > 1 else None, len(known))


def _tests(means: dict[str, Floats]) -> Iterator[Test]:
    def tested(name: str, between: str, samples: Sequence[Floats]) -> Test:
        test = stats.kruskal if name == "Kruskal-Wallis" else stats.mannwhitneyu
        p = {}
        for at, feature in enumerate(FEATURES):
            known = [each[np.isfinite(each[:, at]), at] for each in samples]
            can_differ = all(map(len, known)) and np.ptp(np.concatenate(known))
            p[feature] = float(test(*known).pvalue) if can_differ else None
        return Test(name, between, p)

    yield tested("Kruskal-Wallis", "all groups", list(means.values()))
    for one, other in combinations(means, 2):
        yield tested("Mann-Whitney", f"{one} / {other}", [means[one], means[other]])
    for one in means if len(means) > 2 else ():
        rest = np.vstack([rows for name, rows in means.items() if name != one])
        yield tested("Mann-Whitney", f"{one} / the rest", [means[one], rest])


def _classified(
    rows: Floats, groups: _Names, people: _Names, between: str, title: str
) -> Classification:
    """Leaving one person out, with all their recordings. Each person weighs the same in a group."""
    names, rows = np.unique(groups), rows[:, [FEATURES.index(each) for each in _SETS[title]]]
    if min(len(set(people[groups == each])) for each in names) < 2:
        return Classification(between, title, None, None)
    is_right = np.zeros(len(rows))
    for person in np.unique(people):
        out = people == person
        means = [
            _by_person(rows[~out & (groups == x)], people[~out & (groups == x)]) for x in names
        ]
        centre = _known_means(np.vstack(means))
        *known, tested = (
            np.where(np.isfinite(x), x, centre)[:, np.isfinite(centre)] for x in (*means, rows[out])
        )
        if not any(np.ptp(each, axis=0).any() for each in known):
            return Classification(between, title, None, None)
        # Equal priors: with the groups' own shares, leaving one out counts against its group.
        model = LinearDiscriminantAnalysis(priors=np.full(len(names), 1 / len(names)))
        model.fit(np.vstack(known), names.repeat(list(map(len, known))))
        is_right[out] = model.predict(tested) == groups[out]
    scores = [_by_person(is_right[groups == x, None], people[groups == x]) for x in names]
    balanced = float(np.mean([each.mean() for each in scores]))
    return Classification(between, title, float(np.vstack(scores).mean()), balanced)
