"""Running the networks over a recording, one stretch at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lungwatch.analysis.breathing.breaths import Breaths
from lungwatch.analysis.breathing.from_sound import breaths_in, faint_breaths_in, joined
from lungwatch.analysis.breathing.rhythm import find_rhythm
from lungwatch.analysis.chunks import Chunk, stretches_of
from lungwatch.analysis.contact import parted_by_contact
from lungwatch.analysis.features import STEPS_PER_S, features_of
from lungwatch.analysis.front_end import RATE_HZ, frames_of
from lungwatch.analysis.networks.model import Networks
from lungwatch.analysis.networks.pooling import is_surely_a_chest, of_quality
from lungwatch.kernels.arrays import Int16s, Int32s, Int64s


@dataclass(frozen=True, eq=False)
class NetworkOutputs:
    stretches: list[Chunk]
    breathing: list[Chunk]  # those of them in which breaths were found
    breaths: Breaths
    parts: Int16s  # the breath network's output for every step
    sounds: Int16s  # and the sound network's
    last_s: float  # the latest time to report: the last step may be only partly filled

    @cached_property
    def judged_sounds(self) -> Int16s:
        return self._judged(self.sounds)

    @property
    def quality_evidence(self) -> Int64s:
        parts = self._judged(self.parts)
        return of_quality(self.judged_sounds, parts, self.breaths.rhythm_strength)

    def _judged(self, steps: Int16s) -> Int16s:
        """Without silence and time off the chest, unless there is nothing else."""
        judged = self.breathing or [each for each in self.stretches if each.can_be_judged]
        return np.vstack([steps[each.steps] for each in judged]) if judged else steps

    def steps_of(self, start_s: float, end_s: float) -> slice:
        return frames_of(start_s, end_s, len(self.sounds), STEPS_PER_S)


def listen(sound: Int32s, networks: Networks) -> NetworkOutputs:
    stretches = [part for each in stretches_of(sound) for part in parted_by_contact(each, sound)]
    last_s = len(sound) * 100 // RATE_HZ / 100
    breathing, breaths, parts, sounds = [], [], [], []
    for stretch in stretches:
        views = features_of(stretch.of(sound))
        parts.append(networks.breaths.run(views))
        sounds.append(networks.sounds.run(views))
        if stretch.can_be_judged and (rhythm := find_rhythm(views, networks.breaths, parts[-1])):
            found = breaths_in(views, networks.breaths, parts[-1], rhythm, stretch.start_s, last_s)
            # A sick chest can be quiet between its wheezes, and must not pass for a bad recording.
            if not found.is_repeated and is_surely_a_chest(sounds[-1]):
                found = faint_breaths_in(parts[-1], rhythm.strength, stretch.start_s, last_s)
            if found.has_both_phases:
                breathing.append(stretch)
                breaths.append(found)
    return NetworkOutputs(
        stretches, breathing, joined(breaths), np.vstack(parts), np.vstack(sounds), last_s
    )
