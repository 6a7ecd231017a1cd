"""Why a blow is not acceptable, and which of its figures that spoils."""

from collections.abc import Iterable
from typing import Literal

Fault = Literal[
    "clipped",
    "impossible_volume",
    "faulty_zero",
    "gap",
    "slow_sampling",
    "missed_start",
    "hesitant_start",
    "weak_effort",
    "cough",
    "stopped_in_first_second",
    "stopped_abruptly",
    "early_end",
    "cut_short",
    "incomplete_inspiration",
]
Figure = Literal["fev1", "fvc", "pef"]
FIGURES: tuple[Figure, ...] = ("fev1", "fvc", "pef")

# For each fault: the figures that are not acceptable, and those that are not even usable.
# For FEV1 and FVC, the faults that the standard names follow its table 7.
_SPOILS: dict[Fault, tuple[tuple[Figure, ...], tuple[Figure, ...]]] = {
    "clipped": (FIGURES, FIGURES),
    "impossible_volume": (FIGURES, FIGURES),
    "faulty_zero": (FIGURES, ("fev1", "fvc")),
    "gap": (FIGURES, FIGURES),
    "slow_sampling": (FIGURES, ("pef",)),
    "missed_start": (FIGURES, FIGURES),
    "hesitant_start": (FIGURES, ("fev1", "fvc")),
    "weak_effort": (FIGURES, ()),
    "cough": (("fev1", "pef"), ("fev1", "pef")),
    "stopped_in_first_second": (FIGURES, ("fev1", "fvc")),
    "stopped_abruptly": (("fvc",), ()),
    "early_end": (("fvc",), ()),
    "cut_short": (("fvc",), ()),
    "incomplete_inspiration": (FIGURES, ()),
}


def acceptable_figures(faults: Iterable[Fault]) -> tuple[Figure, ...]:
    spoilt = {figure for each in faults for figure in _SPOILS[each][0]}
    return tuple(each for each in FIGURES if each not in spoilt)


def usable_figures(faults: Iterable[Fault]) -> tuple[Figure, ...]:
    spoilt = {figure for each in faults for figure in _SPOILS[each][1]}
    return tuple(each for each in FIGURES if each not in spoilt)
