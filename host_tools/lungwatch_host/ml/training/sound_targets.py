"""The sound network's targets for a crop of an example, as far as its labels give them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.analysis.networks.outputs import SoundOutput
from lungwatch.analysis.report import CONTINUOUS, DISCONTINUOUS, Sound
from lungwatch_host.ml.corpus.labels import Event, LabelledFinding
from lungwatch_host.ml.training.examples import Example

Targets = NDArray[np.float32]  # the last axis is SoundOutput; NaN where the labels say nothing
_PRESENCE = [SoundOutput.CONTINUOUS, SoundOutput.DISCONTINUOUS, SoundOutput.ANY]
_LEAST_SHARE_INSIDE = 0.7
_MASKING_DB = 3  # of an added sound, over the chest


@dataclass(frozen=True, eq=False)
class Bag:
    """Steps with one label, as in multiple-instance learning: it is true if any step is."""

    steps: slice
    targets: Targets
    weight: float


def targets_of(example: Example, first: int, count: int) -> tuple[Targets, list[Bag]]:
    """The targets of each of `count` steps from `first`, and the bags among those steps."""
    steps = np.full((count, len(SoundOutput)), np.nan, np.float32)
    whole = slice(0, count)
    quality = _unknown()
    # A recording that was given any other label was good enough to judge.
    quality[SoundOutput.POOR] = bool(example.is_poor)
    bags = [Bag(whole, quality, 0.3 if example.is_poor is None else 0.7)]
    if example.is_poor is not None:
        steps[:, SoundOutput.CLEAR_BREATH] = 0
    if example.finding:
        targets = _of_finding(example.finding)
        steps[:, targets == 0] = 0
        if any(event.sound for event in example.events):
            # The crop may have missed the events, so only what is absent holds for it.
            bags.append(Bag(whole, np.where(targets == 0, targets, np.nan), 0.5))
        else:
            bags.append(Bag(whole, targets, 2))
    inside = []
    is_masked = masked_steps(example, first, count)
    for event in example.events:
        start, end = (round(at_s * STEPS_PER_S) - first for at_s in (event.start_s, event.end_s))
        low, high = max(start, 0), min(end, count)
        if event.sound is None or high <= low:
            continue
        targets = _of_sound(event.sound, event.is_graded)
        steps[low:high, _PRESENCE] = np.where(
            targets[_PRESENCE] == 0, 0, steps[low:high, _PRESENCE]
        )
        if example.is_poor is not None:
            steps[low:high, SoundOutput.CLEAR_BREATH] = 1
        if _marks_the_sound_itself(event):
            margin = (end - start) // 5
            middle = slice(max(start + margin, 0), max(end - margin, 0))
            steps[middle, [column for column in _PRESENCE if targets[column] == 1]] = 1
        # To ask for a sound that cannot be heard would teach the network to find it in noise.
        is_hidden = event.sound != "normal" and is_masked[low:high].mean() > 0.5
        if high - low >= min(_LEAST_SHARE_INSIDE * (end - start), count) and not is_hidden:
            inside.append((slice(low, high), targets))
    bags += [Bag(where, targets, 1.5 / len(inside) ** 0.5) for where, targets in inside]
    steps[is_masked[:, None] & (steps == 1)] = np.nan
    return steps, bags


def masked_steps(example: Example, first: int, count: int) -> NDArray[np.bool_]:
    if example.added is None:
        return np.zeros(count, bool)
    return example.added.over_chest_db[first : first + count] > _MASKING_DB


def _marks_the_sound_itself(event: Event) -> bool:
    """Whether the mark is of the sound itself, and not of a breath that holds it."""
    return not event.is_cycle and not event.phase and event.sound != "wheeze_and_crackle"


def _unknown() -> Targets:
    return np.full(len(SoundOutput), np.nan, np.float32)


def _of_finding(finding: LabelledFinding) -> Targets:
    targets = _unknown()
    if finding == "abnormal":  # either kind may be there, or not
        targets[SoundOutput.ANY] = 1
        return targets
    targets[_PRESENCE] = (
        finding in ("continuous", "both"),
        finding in ("discontinuous", "both"),
        finding != "normal",
    )
    return targets


def _of_sound(sound: Sound, is_graded: bool) -> Targets:
    targets = _unknown()
    targets[_PRESENCE] = sound in CONTINUOUS, sound in DISCONTINUOUS, sound != "normal"
    if is_graded and sound in CONTINUOUS - DISCONTINUOUS:
        targets[[SoundOutput.RHONCHI, SoundOutput.STRIDOR]] = sound == "rhonchi", sound == "stridor"
    if is_graded and sound in DISCONTINUOUS - CONTINUOUS:
        targets[SoundOutput.COARSE] = sound == "coarse_crackle"
    return targets
