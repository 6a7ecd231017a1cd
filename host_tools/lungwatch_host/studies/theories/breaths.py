"""Labelled breaths as signatures, and pairs of them to stand for two sensors."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.errors import InputError, naming
from lungwatch.files.sound.reader import read_recording
from lungwatch.kernels.arrays import Floats
from lungwatch_host.ml.corpus.labels import Event, Labelled
from lungwatch_host.progress import with_progress
from lungwatch_host.studies.theories.packets import Labels, signature

CLASSES = ("bronchial", "crackles", "rhonchi", "wheezes")
_CLASS_OF_SOUND = {
    "normal": "normal",
    "fine_crackle": "crackles",
    "coarse_crackle": "crackles",
    "rhonchi": "rhonchi",
    "wheeze": "wheezes",
}
_TRACHEA = "Tc"
# One child has 130 of SPRSound's crackles, and would otherwise define the class.
_MOST_PAIRS = 10


@dataclass(frozen=True, eq=False)
class Breath:
    recording: Labelled
    event: Event
    signature: Floats

    @property
    def sound_class(self) -> str | None:
        """None for stridor and for mixed sounds."""
        return _CLASS_OF_SOUND.get(self.event.sound or "")

    @property
    def paper_class(self) -> str | None:
        """One of CLASSES, or None. Normal sound over the trachea stands in for bronchial sound.

        The manikin is left out, and so is KAUH's one bronchial person, who also has crackles and no
        marked breaths.
        """
        if self.sound_class != "normal":
            return self.sound_class
        return "bronchial" if self.recording.site == _TRACHEA else None


@dataclass(frozen=True, eq=False)
class Pairs:
    signatures: Floats  # [sensor, pair, sample]
    labels: Labels
    people: Labels


def read_breaths(recordings: Iterable[Labelled]) -> tuple[list[Breath], list[str]]:
    """Each event with a labelled sound, and a line for each file or event that was refused."""
    breaths: list[Breath] = []
    refusals: list[str] = []
    labelled = [each for each in recordings if any(event.sound for event in each.events)]
    for each in with_progress(labelled, "Reading"):
        try:
            sound = read_recording(each.path).sound
        except InputError as error:
            refusals.append(str(error))
            continue
        for event in each.events:
            if not event.sound:
                continue
            span = sound[round(event.start_s * RATE_HZ) : round(event.end_s * RATE_HZ)]
            try:
                with naming(f"{each.path}, {event.start_s:g} to {event.end_s:g} s"):
                    breaths.append(Breath(each, event, signature(span)))
            except InputError as error:
                refusals.append(str(error))
    return breaths, refusals


def pairs_of(breaths: Sequence[Breath]) -> Pairs:
    """Two breaths of one person with the same class of sound. No breath is in two pairs."""
    groups: dict[tuple[str, str], list[Floats]] = defaultdict(list)
    for breath in breaths:
        if breath.paper_class:
            groups[breath.recording.person, breath.paper_class].append(breath.signature)
    rows = []
    for (person, label), group in sorted(groups.items()):
        # Seeded by the group alone, so that its pairs do not depend on who else is present.
        order = np.random.default_rng(len(group)).permutation(len(group))[: 2 * _MOST_PAIRS]
        rows += [
            ((group[first], group[second]), label, person)
            for first, second in zip(order[::2], order[1::2], strict=False)
        ]
    if not rows:
        raise InputError(f"no person has two labelled breaths of one of: {', '.join(CLASSES)}")
    signatures, labels, people = map(np.array, zip(*rows, strict=True))
    return Pairs(signatures.swapaxes(0, 1), labels, people)
