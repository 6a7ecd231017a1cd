"""What follows from a relation.

Each term bounds a difference of two whole numbers, so shortest paths decide these questions
exactly, with no theorem prover: terms contradict each other if their graph has a negative cycle.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations, permutations

import numpy as np
from scipy.sparse.csgraph import NegativeCycleError, csgraph_from_dense, floyd_warshall

from lungwatch.errors import InputError
from lungwatch_host.studies.theories.formulas import MAX_VALUE, Relation, Term, constants_in

_Bounds = dict[tuple[str | None, str | None], int]


def is_satisfiable(relation: Relation) -> bool:
    return _largest_differences(relation, sorted(constants_in(relation))) is not None


def implies(relation: Relation, other: Relation) -> bool:
    largest = _largest_differences(relation, sorted(constants_in(relation + other)))
    return largest is None or all(
        largest[each.left, each.right] + each.margin <= 0
        for term in other
        for each in term.inequalities()
    )


def consequences(relation: Relation, constants: Sequence[str]) -> Relation:
    """All that the relation says about these constants alone."""
    largest = _largest_differences(relation, sorted(constants_in(relation) | set(constants)))
    if largest is None:
        raise InputError("the relation contradicts itself")
    pairs = permutations([None, *constants], 2)
    # Plain bounds come first, so they stay where a difference would say the same.
    terms = [Term(left, -largest[left, right], right) for left, right in pairs]
    return simplified(tuple(sorted(terms, key=lambda term: None not in (term.left, term.right))))


def simplified(relation: Relation) -> Relation:
    """The same relation without the terms that the others imply. Earlier terms are preferred."""
    kept = list(relation)
    for index in reversed(range(len(kept))):
        if implies((*kept[:index], *kept[index + 1 :]), (kept[index],)):
            del kept[index]
    return tuple(kept)


def redundant_terms(relation: Relation) -> Relation:
    """Terms that could all be deleted with no change of meaning."""
    redundant = list(relation)
    for term in simplified(relation):
        redundant.remove(term)
    return tuple(redundant)


def overlaps(relations: Mapping[str, Relation]) -> list[tuple[str, str]]:
    """The pairs of relations that one breath could satisfy at once."""
    pairs = combinations(relations, 2)
    return [
        (one, other) for one, other in pairs if is_satisfiable(relations[one] + relations[other])
    ]


def check_consistency(relations: Mapping[str, Relation]) -> None:
    """Refuses a relation that nothing satisfies, and names the terms that clash."""
    for name, relation in relations.items():
        if not is_satisfiable(relation):
            clash = " and ".join(map(str, simplified(relation)))
            raise InputError(
                f"'{name}' can never hold: no values from 0 to {MAX_VALUE} give {clash}"
            )


def _largest_differences(relation: Relation, constants: Sequence[str]) -> _Bounds | None:
    """max(x - y) for each pair, as the shortest path from x to y (Floyd and Warshall)."""
    nodes = [None, *constants]
    edges = np.full((len(nodes), len(nodes)), np.inf)
    edges[1:, 0], edges[0, 1:] = MAX_VALUE, 0
    for term in relation:
        for each in term.inequalities():
            edge = nodes.index(each.left), nodes.index(each.right)
            edges[edge] = min(edges[edge], -each.margin)
    # SciPy ignores an edge from a node to itself.
    if np.any(np.diag(edges) < 0):
        return None
    try:
        paths = floyd_warshall(csgraph_from_dense(edges, null_value=np.inf))
    except NegativeCycleError:
        return None
    return {(x, y): int(paths[i, j]) for i, x in enumerate(nodes) for j, y in enumerate(nodes)}
