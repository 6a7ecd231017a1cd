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
from lungwatch_host.studies.giraldo.groups import GroupMember

_ROOTS = (*(f"pole {n}" for n in range(1, 5)), "zero 1")
FEATURES = (
    *(f"{root} angle" for root in _ROOTS),
    *(f"{root} radius" for root in _ROOTS),
    "peak Hz",
)
# The paper's own choices. Choosing by these recordings' p-values would flatter the accuracy.
_FEATURE_SETS = {
    "pole 1 angle": ["pole 1 angle"],
    "pole angles 1-4, pole 2 radius": [*FEATURES[:4], "pole 2 radius"],
    "peak Hz": ["peak Hz"],
}
_SLOWEST_RAD = 2 * np.pi * arma.SLOWEST_HZ / arma.RATE_HZ
_CANCELLING = 0.4  # of a root's distance from the circle: together they then make under 3 dB
_Names = NDArray[np.str_]
_Roots = NDArray[np.complex128]


@dataclass(frozen=True)
class MeanAndDeviation:
    mean: float | None
    deviation: float | None  # the standard deviation
    people: int


@dataclass(frozen=True)
class SignificanceTest:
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
    spreads: dict[str, dict[str, MeanAndDeviation]]  # by feature, then group
    tests: list[SignificanceTest]
    classifications: list[Classification]
    notes: list[str]


def common_order(fits: Sequence[arma.Fits]) -> int:
    """The least mean GIC. Roots can be compared only between models of one order."""
    return int(np.argmin(np.mean([each.criteria for each in fits], axis=0)))


def features_of(fits: arma.Fits, order: int) -> Floats:
    """The values of FEATURES, with NaN for a root that the model lacks."""
    model = fits.models[order]
    poles = _numbered_roots(model.poles(), model.zeros(), 4)
    zeros = _numbered_roots(model.zeros(), model.poles(), 1)
    roots = np.concatenate([poles, zeros])
    return np.array([*np.angle(roots), *np.abs(roots), fits.peak_hz or np.nan])


def _numbered_roots(roots: _Roots, opposite: _Roots, count: int) -> _Roots:
    """The first `count` roots by rising angle, padded with NaN.

    Real roots, drift, and a pole and a zero that cancel are left out: they come and go, and would
    shift the others' numbers.
    """
    nearest = np.abs(roots[:, None] - opposite).min(axis=1, initial=2)
    is_cancelled = nearest < _CANCELLING * (1 - np.abs(roots))
    kept = roots[(roots.imag > 0) & (np.angle(roots) > _SLOWEST_RAD) & ~is_cancelled][:count]
    numbered = np.full(count, np.nan, np.complex128)
    numbered[: len(kept)] = kept
    return numbered


def study_of(members: Sequence[GroupMember], fits: Sequence[arma.Fits], order: int) -> Study:
    rows = np.array([features_of(each, order) for each in fits])
    groups = np.array([each.group for each in members])
    people = np.array([each.person for each in members])
    names = list(dict.fromkeys(groups.tolist()))
    # A person counts once in a group, however many recordings they gave.
    means = {name: _means_by_person(rows[groups == name], people[groups == name]) for name in names}
    notes = []
    shared = sum(len(set(groups[people == each])) > 1 for each in set(people))
    if shared:
        notes.append(
            f"{shared} of the people are in several groups, which the tests do not allow for"
        )
    return Study(
        order=order,
        people={name: len(means[name]) for name in names},
        recordings={name: int((groups == name).sum()) for name in names},
        spreads={
            feature: {name: _mean_and_deviation(means[name][:, column]) for name in names}
            for column, feature in enumerate(FEATURES)
        },
        tests=list(_tests(means)),
        classifications=list(_classifications(rows, groups, people, names)),
        notes=notes,
    )


def _means_by_person(rows: Floats, people: _Names) -> Floats:
    return np.array([_known_means(rows[people == each]) for each in np.unique(people)])


def _known_means(rows: Floats) -> Floats:
    return np.asarray(np.ma.masked_invalid(rows).mean(axis=0).filled(np.nan))


def _imputed(rows: Floats, means: Floats) -> Floats:
    """With the mean in place of a missing value, and without the features that nobody has."""
    return np.where(np.isfinite(rows), rows, means)[:, np.isfinite(means)]


def _mean_and_deviation(values: Floats) -> MeanAndDeviation:
    known = values[np.isfinite(values)]
    mean = float(known.mean()) if len(known) else None
    return MeanAndDeviation(mean, float(known.std(ddof=1)) if len(known) > 1 else None, len(known))


def _tests(means: dict[str, Floats]) -> Iterator[SignificanceTest]:
    def tested(name: str, between: str, samples: Sequence[Floats]) -> SignificanceTest:
        test = stats.kruskal if name == "Kruskal-Wallis" else stats.mannwhitneyu
        p = {}
        for column, feature in enumerate(FEATURES):
            known = [each[np.isfinite(each[:, column]), column] for each in samples]
            can_differ = all(map(len, known)) and np.ptp(np.concatenate(known)) > 0
            p[feature] = float(test(*known).pvalue) if can_differ else None
        return SignificanceTest(name, between, p)

    yield tested("Kruskal-Wallis", "all groups", list(means.values()))
    for one, other in combinations(means, 2):
        yield tested("Mann-Whitney", f"{one} / {other}", [means[one], means[other]])
    if len(means) > 2:
        for one in means:
            rest = np.vstack([rows for name, rows in means.items() if name != one])
            yield tested("Mann-Whitney", f"{one} / the rest", [means[one], rest])


def _classifications(
    rows: Floats, groups: _Names, people: _Names, names: list[str]
) -> Iterator[Classification]:
    """Among all the groups, and then between each pair, on each set of features."""
    comparisons = [list(pair) for pair in combinations(names, 2)]
    if len(names) > 2:
        comparisons.insert(0, names)
    for among in comparisons:
        kept = np.isin(groups, among)
        for title in _FEATURE_SETS:
            yield _classified(rows[kept], groups[kept], people[kept], " / ".join(among), title)


def _classified(
    rows: Floats, groups: _Names, people: _Names, between: str, title: str
) -> Classification:
    """Linear discriminant analysis, leaving out one person at a time with all their recordings.

    Each person weighs the same in a group.
    """
    names = np.unique(groups)
    rows = rows[:, [FEATURES.index(each) for each in _FEATURE_SETS[title]]]
    if min(len(set(people[groups == each])) for each in names) < 2:
        return Classification(between, title, None, None)
    is_right = np.zeros(len(rows))
    for person in np.unique(people):
        left_out = people == person
        means = [
            _means_by_person(rows[~left_out & (groups == x)], people[~left_out & (groups == x)])
            for x in names
        ]
        centre = _known_means(np.vstack(means))
        known = [_imputed(each, centre) for each in means]
        if not any(np.ptp(each, axis=0).any() for each in known):
            return Classification(between, title, None, None)
        # Equal priors: with the groups' own shares, leaving one out counts against its group.
        model = LinearDiscriminantAnalysis(priors=np.full(len(names), 1 / len(names)))
        model.fit(np.vstack(known), names.repeat(list(map(len, known))))
        is_right[left_out] = model.predict(_imputed(rows[left_out], centre)) == groups[left_out]
    scores = [_means_by_person(is_right[groups == x, None], people[groups == x]) for x in names]
    balanced = float(np.mean([each.mean() for each in scores]))
    return Classification(between, title, float(np.vstack(scores).mean()), balanced)
