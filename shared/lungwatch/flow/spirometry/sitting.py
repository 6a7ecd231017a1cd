"""The best figures of a sitting's blows, how well they repeat, and the standard's grades."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from lungwatch.flow.spirometry.blows import Blow
from lungwatch.flow.spirometry.faults import Fault, Figure

Grade = Literal["A", "B", "C", "D", "E", "U", "F"]
# How far apart the best two may be, for grades A and B, for C, and for D.
_APART_L, _YOUNG_APART_L, _YOUNG_APART_SHARE = (0.15, 0.2, 0.25), (0.1, 0.15, 0.2), 0.1


@dataclass(frozen=True, kw_only=True)
class Sitting:
    """Each figure is the highest that is acceptable, or else usable, or else None."""

    blows: tuple[Blow, ...]
    acceptable_blows: int
    fvc_l: float | None
    fev1_l: float | None
    fev1_fvc: float | None
    pef_l_s: float | None
    fvc_grade: Grade
    fev1_grade: Grade
    is_repeatable: bool
    faults: tuple[Fault, ...]  # of all its blows, each once


def best_of(recordings: Sequence[Sequence[Blow]], *, is_young_child: bool = False) -> Sitting:
    """Takes the blows of each recording. A young child is six or under."""
    blows = [replace(x, recording=n) for n, each in enumerate(recordings, 1) for x in each]
    blows = _excuse_early_ends(blows, is_young_child)
    # If the hardest blow clipped, the best of the others is not this person's best.
    clipped_l_s = max((x.clipped_at_l_s or 0 for x in blows), default=0)
    highest_l_s = max((x.pef_l_s or 0 for x in blows), default=0)
    counted = [] if clipped_l_s > highest_l_s else blows
    fvc_l, fev1_l = _best(counted, "fvc"), _best(counted, "fev1")
    fvc_grade = _grade(counted, "fvc", is_young_child)
    fev1_grade = _grade(counted, "fev1", is_young_child)
    return Sitting(
        blows=tuple(blows),
        acceptable_blows=sum(each.is_acceptable for each in blows),
        fvc_l=fvc_l,
        fev1_l=fev1_l,
        # The two may be of different blows, and one that ended early could put this over 1.
        fev1_fvc=round(fev1_l / fvc_l, 3) if fev1_l and fvc_l and fev1_l <= fvc_l else None,
        pef_l_s=_best(counted, "pef"),
        fvc_grade=fvc_grade,
        fev1_grade=fev1_grade,
        is_repeatable={fvc_grade, fev1_grade} <= {"A", "B"},
        faults=tuple(dict.fromkeys(fault for each in blows for fault in each.faults)),
    )


def _excuse_early_ends(blows: list[Blow], is_young_child: bool) -> list[Blow]:
    """A blow needs no plateau if its FVC is repeated, and is about the sitting's largest."""
    volumes = _ranked([x for x in blows if "fvc" in x.usable_for], "fvc")
    if len(volumes) < 2:
        return blows
    least_l = round(volumes[0] - _limits_l(volumes[0], is_young_child)[0], 3)
    if volumes[1] < least_l:
        return blows
    return [
        replace(each, faults=tuple(x for x in each.faults if x != "early_end"))
        if (each.fvc_l or 0) >= least_l
        else each
        for each in blows
    ]


def _ranked(blows: Sequence[Blow], figure: Figure) -> list[float]:
    values = ({"fvc": x.fvc_l, "fev1": x.fev1_l, "pef": x.pef_l_s}[figure] for x in blows)
    return sorted((each for each in values if each is not None), reverse=True)


def _best(blows: Sequence[Blow], figure: Figure) -> float | None:
    acceptable = [each for each in blows if figure in each.acceptable_for]
    values = _ranked(acceptable or [each for each in blows if figure in each.usable_for], figure)
    return values[0] if values else None


def _limits_l(best_l: float, is_young_child: bool) -> tuple[float, ...]:
    if is_young_child:
        return tuple(max(each, _YOUNG_APART_SHARE * best_l) for each in _YOUNG_APART_L)
    return _APART_L


def _grade(blows: Sequence[Blow], figure: Figure, is_young_child: bool) -> Grade:
    """The standard's table 10."""
    values = _ranked([each for each in blows if figure in each.acceptable_for], figure)
    if not values:
        return "U" if any(figure in each.usable_for for each in blows) else "F"
    if len(values) == 1:
        return "E"
    apart_l = round(values[0] - values[1], 3)
    repeatable_l, c_l, d_l = _limits_l(values[0], is_young_child)
    if apart_l <= repeatable_l:
        return "A" if len(values) >= 3 else "B"
    if apart_l <= c_l:
        return "C"
    return "D" if apart_l <= d_l else "E"
