"""What the labels say that the sound network should give, for a crop of a take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.analysis.networks.sound_outputs import Output
from lungwatch.analysis.report import CONTINUOUS, DISCONTINUOUS, Finding, Sound
from lungwatch_host.ml.corpus.labels import Event
from lungwatch_host.ml.training.examples import Example

Targets = NDArray[np.float32]  # the last axis is Output; NaN where the labels say nothing
_HEARD = [Output.CONTINUOUS, Output.DISCONTINUOUS, Output.ANY]
_LEAST_INSIDE = 0.7


@dataclass(frozen=True, eq=False)
class Bag:
    """Steps that are labelled together: a sound in any of them makes it true of all."""

    steps: slice
    targets: Targets
    weight: float


def targets_of(take: Example, first: int, count: int) -> tuple[Targets, list[Bag]]:
    """For each step, and for each bag."""
    steps = np.full((count, len(Output)), np.nan, np.float32)
    whole = slice(0, count)
    quality = _unknown()
    # A recording that was given any other label was good enough to judge.
    quality[Output.POOR] = bool(take.is_poor)
    bags = [Bag(whole, quality, 0.3 if take.is_poor is None else 0.7)]
    if take.is_poor is not None:
        steps[:, Output.CLEAR_BREATH] = 0
    if take.finding:
        said = _of_finding(take.finding)
        steps[:, said == 0] = 0
        if take.events:
            # The crop may have missed the events, so only what is absent holds for it.
            bags.append(Bag(whole, np.where(said == 0, said, np.nan), 0.5))
        else:
            bags.append(Bag(whole, said, 2))
    inside = []
    for event in take.events:
        start, end = (round(at_s * STEPS_PER_S) - first for at_s in (event.start_s, event.end_s))
        low, high = max(start, 0), min(end, count)
        if event.sound is None or high <= low:
            continue
        said = _of_sound(event.sound, event.is_graded)
        steps[low:high, _HEARD] = np.where(said[_HEARD] == 0, 0, steps[low:high, _HEARD])
        if take.is_poor is not None:
            steps[low:high, Output.CLEAR_BREATH] = 1
        if _fits_closely(event):
            margin = (end - start) // 5
            middle = slice(max(start + margin, 0), max(end - margin, 0))
            steps[middle, [column for column in _HEARD if said[column] == 1]] = 1
        if high - low >= min(_LEAST_INSIDE * (end - start), count):
            inside.append((slice(low, high), said))
    return steps, bags + [Bag(*each, 1.5 / len(inside) ** 0.5) for each in inside]


def _fits_closely(event: Event) -> bool:
    """Whether the mark is of the sound itself, and not of a breath that holds it."""
    return not event.is_cycle and not event.phase and event.sound != "wheeze_and_crackle"


def _unknown() -> Targets:
    return np.full(len(Output), np.nan, np.float32)


def _of_finding(finding: Finding) -> Targets:
    said = _unknown()
    said[_HEARD] = (
        finding in ("continuous", "both"),
        finding in ("discontinuous", "both"),
        finding != "normal",
    )
    return said


def _of_sound(sound: Sound, is_graded: bool) -> Targets:
    said = _unknown()
    said[_HEARD] = sound in CONTINUOUS, sound in DISCONTINUOUS, sound != "normal"
    if is_graded and sound in CONTINUOUS - DISCONTINUOUS:
        said[[Output.RHONCHI, Output.STRIDOR]] = sound == "rhonchi", sound == "stridor"
    if is_graded and sound in DISCONTINUOUS - CONTINUOUS:
        said[Output.COARSE] = sound == "coarse_crackle"
    return said
