"""Theories from labelled signatures. The paper's were made by eye."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from string import ascii_lowercase

import numpy as np
from numpy.typing import NDArray

from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats, Int64s
from lungwatch_host.studies.theories.consistency import simplified
from lungwatch_host.studies.theories.formulas import MAX_VALUE, Relation, Term, constants_in
from lungwatch_host.studies.theories.operators import fusion
from lungwatch_host.studies.theories.packets import (
    Labels,
    Place,
    best_basis,
    decompose,
    discriminant_power,
    most_discriminant,
    pick,
)
from lungwatch_host.studies.theories.theory import Feature, Theory, values_of, violations

# The paper's ten features in three groups, of which fusion keeps five from each sensor.
GROUP_SIZES = (4, 3, 3)
FEATURE_COUNT = sum(GROUP_SIZES)
_KEPT_COUNT = FEATURE_COUNT // 2
_RANGE_PERCENTILES = (2, 98)
_LEAST_RANGE = 0.01
_LEAST_GAIN = 0.01

_Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Learned:
    theory: Theory
    kept: tuple[str, ...]  # the constants that it brings to a fusion


def learn_theory(packets: Floats, labels: Labels, sensor: int = 0) -> Learned:
    power = _checked_power(packets, labels)
    groups = neighbour_groups(power)
    places = [place for group in groups for place in group]
    constants_only = _theory_of_constants(packets, places, sensor)
    name_of = dict(zip(places, constants_only.constants, strict=True))
    candidates = [
        Term(left, margin, right)
        for group in groups
        for left, right in permutations([*(name_of[place] for place in group), None], 2)
        for margin in range(-MAX_VALUE, MAX_VALUE + 1)
    ]
    values = values_of(constants_only, {sensor: packets})
    holds = _holds(constants_only, candidates, values)
    theory = Theory(
        constants_only.constants,
        {str(name): _relation(candidates, holds, labels == name) for name in np.unique(labels)},
    )
    best_first = [name_of[places[i]] for i in np.argsort(-pick(power, places), kind="stable")]
    return Learned(theory, _best_for_fusion(theory, best_first, values, labels))


def learn_mdwc(packets: Floats, labels: Labels, sensor: int = 0) -> Learned:
    """The rival: the most discriminant coefficients wherever they lie, with no relations."""
    theory = _theory_of_constants(
        packets, most_discriminant(_checked_power(packets, labels), FEATURE_COUNT), sensor
    )
    return Learned(theory, tuple(theory.constants)[:_KEPT_COUNT])


def fused(one: Learned, other: Learned) -> Theory:
    return fusion(one.theory, other.theory, one.kept + other.kept)


def learn_theories(signatures: Floats, labels: Labels) -> dict[str, Theory]:
    """Each sensor's theory and their fusion, from signatures as [sensor, pair, sample]."""
    one, other = (learn_theory(decompose(each), labels, i) for i, each in enumerate(signatures))
    return {"sensor_a": one.theory, "sensor_b": other.theory, "fused": fused(one, other)}


def neighbour_groups(power: Floats) -> list[list[Place]]:
    """Runs of neighbours within one band of the best basis, each the strongest that is left."""
    basis = best_basis(power)
    groups: list[list[Place]] = []
    for size in GROUP_SIZES:
        taken = {place for group in groups for place in group}
        runs = [basis[start : start + size] for start in range(len(basis) - size + 1)]
        free = [
            run
            for run in runs
            if taken.isdisjoint(run) and len({(place.level, place.band) for place in run}) == 1
        ]
        groups.append(max(free, key=lambda run: pick(power, run).sum()))
    return sorted(groups)


def _checked_power(packets: Floats, labels: Labels) -> Floats:
    if len(classes := np.unique(labels)) < 2:
        raise InputError(f"learning needs two kinds of sound, got {', '.join(classes) or 'none'}")
    return discriminant_power(packets, labels)


def _theory_of_constants(packets: Floats, places: list[Place], sensor: int) -> Theory:
    # Rounded here, so that a theory read from its file is the one that was measured.
    lows, highs = np.percentile(pick(packets, places), _RANGE_PERCENTILES, axis=0).round(2).tolist()
    constants = {
        f"{ascii_lowercase[sensor]}{index}": Feature(
            sensor, place, low, max(high, round(low + _LEAST_RANGE, 2))
        )
        for index, (place, low, high) in enumerate(zip(places, lows, highs, strict=True))
    }
    return Theory(constants, {})


def _relation(terms: Sequence[Term], holds: _Flags, is_member: _Flags) -> Relation:
    """Adds terms one by one, each for the largest Youden's J = sensitivity + specificity - 1.

    J > 0 means that some example satisfies every term, so the relation is consistent.
    """
    weights = _youden_weights(is_member)
    chosen: list[Term] = []
    while True:
        gains = weights @ holds - weights.sum()
        best = int(gains.argmax())
        if gains[best] < _LEAST_GAIN:
            return simplified(tuple(chosen))
        chosen.append(terms[best])
        weights = weights * holds[:, best]


def _best_for_fusion(
    theory: Theory, best_first: Sequence[str], values: Int64s, labels: Labels
) -> tuple[str, ...]:
    """The constants whose terms keep the largest sum of Youden's J. A tie goes to the earlier.

    Discriminant power alone can drop every constant of a relation, which would then always hold.
    """
    classes = [
        (terms, _holds(theory, terms, values), _youden_weights(labels == name))
        for name, terms in theory.relations.items()
    ]

    def total_j(kept: tuple[str, ...]) -> float:
        by_class = []
        for terms, holds, weights in classes:
            is_kept = [constants_in((term,)) <= set(kept) for term in terms]
            by_class.append(float(weights @ holds[:, is_kept].all(axis=1)))
        return sum(by_class)

    return max(combinations(best_first, _KEPT_COUNT), key=total_j)


def _holds(theory: Theory, terms: Sequence[Term], values: Int64s) -> _Flags:
    """Whether each term holds, as [item, term]."""
    singly = Theory(theory.constants, {str(index): (term,) for index, term in enumerate(terms)})
    holds: _Flags = violations(singly, values) == 0
    return holds


def _youden_weights(is_member: _Flags) -> Floats:
    """Their sum over the examples that a relation admits is its J."""
    weights: Floats = np.where(is_member, 1 / is_member.sum(), -1 / (~is_member).sum())
    return weights
