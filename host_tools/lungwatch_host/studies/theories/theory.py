"""A theory with its interpretation, and the strict model checker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats, Int64s
from lungwatch_host.studies.theories.formulas import MAX_VALUE, Relation, constants_in
from lungwatch_host.studies.theories.packets import DEPTH, LENGTH, Place, pick


@dataclass(frozen=True)
class Feature:
    """A constant's meaning: one sensor's coefficient, with `low` as 0 and `high` as MAX_VALUE."""

    sensor: int
    place: Place
    low: float
    high: float

    def __post_init__(self) -> None:
        level, band, position = self.place.level, self.place.band, self.place.position
        if not (0 <= level <= DEPTH and 0 <= band < 1 << level and 0 <= position < LENGTH >> level):
            raise InputError(f"no coefficient has level {level}, band {band}, position {position}")
        if self.sensor < 0:
            raise InputError(f"sensors count from 0, got {self.sensor}")
        if not 1e-9 < self.high - self.low < 1e9:
            raise InputError(f"expected low below high, got {self.low} and {self.high}")


@dataclass(frozen=True)
class Theory:
    constants: Mapping[str, Feature]
    relations: Mapping[str, Relation]

    def __post_init__(self) -> None:
        for name, relation in self.relations.items():
            if unknown := constants_in(relation) - set(self.constants):
                raise InputError(f"'{name}' uses {min(unknown)}, which is not a constant")

    @property
    def sensors(self) -> list[int]:
        return sorted({feature.sensor for feature in self.constants.values()})


def values_of(theory: Theory, packets: Mapping[int, Floats] | Sequence[Floats]) -> Int64s:
    """f(C) = round(MAX_VALUE (W - low) / (high - low)), within 0 to MAX_VALUE, as [item, constant].

    `packets` holds each sensor's decompositions.
    """
    shares = [
        (pick(packets[each.sensor], [each.place]) - each.low) / (each.high - each.low)
        for each in theory.constants.values()
    ]
    values: Int64s = np.rint(MAX_VALUE * np.clip(np.hstack(shares), 0, 1)).astype(np.int64)
    return values


def violations(theory: Theory, values: Int64s) -> Int64s:
    """sum max(0, left + margin - right) over each relation's terms, as [item, relation].

    A relation holds exactly where this is 0.
    """
    columns: dict[str | None, Int64s | int] = {None: 0}
    columns.update(zip(theory.constants, values.T, strict=True))
    total = np.zeros((len(values), len(theory.relations)), np.int64)
    for index, relation in enumerate(theory.relations.values()):
        for term in relation:
            for each in term.inequalities():
                excess = columns[each.left] + each.margin - columns[each.right]
                total[:, index] += np.maximum(excess, 0)
    return total
