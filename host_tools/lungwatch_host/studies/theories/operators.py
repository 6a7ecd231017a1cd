"""Reduction, expansion and union, and the fusion built from them. Equations are the paper's."""

from collections.abc import Collection, Mapping, Sequence

from lungwatch.errors import InputError
from lungwatch_host.studies.theories.consistency import check_consistency, consequences
from lungwatch_host.studies.theories.formulas import Relation, constants_in
from lungwatch_host.studies.theories.theory import Feature, Theory


def reduction(theory: Theory, symbols: Collection[str]) -> Theory:
    """Eq. 11 and 12: without these constants and relations, or any relation that needs them."""
    _check_known(symbols, {*theory.constants, *theory.relations})
    return Theory(
        {name: feature for name, feature in theory.constants.items() if name not in symbols},
        {
            name: relation
            for name, relation in theory.relations.items()
            if name not in symbols and constants_in(relation).isdisjoint(symbols)
        },
    )


def expansion(
    theory: Theory,
    relations: Mapping[str, Relation],
    constants: Mapping[str, Feature] | None = None,
) -> Theory:
    """Eq. 13 and 14: with new symbols. The old ones keep their meaning."""
    constants = constants or {}
    if taken := {*relations, *constants} & {*theory.constants, *theory.relations}:
        raise InputError(f"the theory already has a symbol {min(taken)}")
    check_consistency(relations)
    return Theory({**theory.constants, **constants}, {**theory.relations, **relations})


def union(one: Theory, other: Theory) -> Theory:
    """Eq. 15 to 17. A symbol that both have must mean the same, or the result has no model."""
    for name, feature in one.constants.items():
        if other.constants.get(name, feature) != feature:
            raise InputError(f"the theories give the constant {name} different features")
    relations = {**one.relations}
    for name, relation in other.relations.items():
        if set(relations.setdefault(name, relation)) != set(relation):
            raise InputError(f"the theories define the relation {name} differently")
    check_consistency(relations)
    return Theory({**one.constants, **other.constants}, relations)


def restricted(theory: Theory, kept: Sequence[str], suffix: str = "") -> Theory:
    """Eq. 32 to 36: expands by each relation's projection on `kept`, then reduces to those."""
    _check_known(kept, theory.constants)
    # The new names must differ from the old while both exist. No name in a file has a prime.
    projections = {f"{name}'": consequences(each, kept) for name, each in theory.relations.items()}
    dropped = {*theory.relations, *theory.constants} - set(kept)
    reduced = reduction(expansion(theory, projections), dropped)
    renamed = {name[:-1] + suffix: relation for name, relation in reduced.relations.items()}
    return Theory(reduced.constants, renamed)


def fusion(one: Theory, other: Theory, kept: Collection[str]) -> Theory:
    """Eq. 37 to 39: each class is the product of its two relations, restricted to `kept`."""
    if set(one.relations) != set(other.relations):
        odd = min(set(one.relations) ^ set(other.relations))
        raise InputError(f"only one of the theories has the class {odd}")
    _check_known(kept, {*one.constants, *other.constants})
    both = union(
        restricted(one, [name for name in one.constants if name in kept], "/1"),
        restricted(other, [name for name in other.constants if name in kept], "/2"),
    )
    products = {
        name: both.relations[f"{name}/1"] + both.relations[f"{name}/2"] for name in one.relations
    }
    return reduction(expansion(both, products), both.relations)


def _check_known(symbols: Collection[str], known: Collection[str]) -> None:
    if unknown := set(symbols) - set(known):
        raise InputError(f"the theory has no symbol {min(unknown)}")
