"""Running the networks over a recording, one chunk at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lungwatch.analysis.breathing.breaths import Breaths
from lungwatch.analysis.breathing.from_sound import breaths_in, faint_breaths_in, join_chunks
from lungwatch.analysis.breathing.rhythm import find_rhythm
from lungwatch.analysis.chunks import Chunk, split_into_chunks
from lungwatch.analysis.contact import split_by_contact
from lungwatch.analysis.features import STEPS_PER_S, features_of
from lungwatch.analysis.front_end import RATE_HZ, frames_of
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import Networks
from lungwatch.kernels.arrays import Int16s, Int32s, Int64s


@dataclass(frozen=True, eq=False)
class NetworkOutputs:
    """Both networks' log odds for every step of a recording, and the breaths decoded from them."""

    chunks: list[Chunk]
    breathing_chunks: list[Chunk]  # those in which breaths were found
    breaths: Breaths
    breath_log_odds: Int16s  # [steps][BreathState]
    sound_log_odds: Int16s  # [steps][SoundOutput]
    end_s: float  # the latest time to report: the last step may be only partly filled

    @cached_property
    def judged_sound_log_odds(self) -> Int16s:
        return self._judged_steps(self.sound_log_odds)

    @cached_property
    def recording_scores(self) -> Int64s:
        """The sound network's scores, pooled over the whole recording."""
        return pooling.of_recording(self.judged_sound_log_odds)

    @property
    def quality_scores(self) -> Int64s:
        """The pooled scores from which the model decides whether the recording is poor."""
        return pooling.of_quality(
            self.judged_sound_log_odds,
            self._judged_steps(self.breath_log_odds),
            self.breaths.rhythm_strength,
        )

    def steps_of(self, start_s: float, end_s: float) -> slice:
        return frames_of(start_s, end_s, len(self.sound_log_odds), STEPS_PER_S)

    def _judged_steps(self, log_odds: Int16s) -> Int16s:
        """Leaves out silence and time off the chest, unless there is nothing else."""
        chunks = self.breathing_chunks or [each for each in self.chunks if each.can_be_judged]
        if not chunks:
            return log_odds
        return np.vstack([log_odds[each.steps] for each in chunks])


def run_networks(sound: Int32s, networks: Networks) -> NetworkOutputs:
    """Runs both networks on each chunk of the sound, and finds the breaths in it."""
    chunks = [
        piece for chunk in split_into_chunks(sound) for piece in split_by_contact(chunk, sound)
    ]
    end_s = len(sound) * 100 // RATE_HZ / 100
    breathing_chunks, chunk_breaths, breath_log_odds, sound_log_odds = [], [], [], []
    for chunk in chunks:
        features = features_of(chunk.of(sound))
        breath_log_odds.append(networks.breaths.run(features))
        sound_log_odds.append(networks.sounds.run(features))
        if not chunk.can_be_judged:
            continue
        log_odds = breath_log_odds[-1]
        rhythm = find_rhythm(features, networks.breaths, log_odds)
        if rhythm is None:
            continue
        breaths = breaths_in(features, networks.breaths, log_odds, rhythm, chunk.start_s, end_s)
        # A sick chest can be quiet between its wheezes, and must not pass for a bad recording.
        if not breaths.has_two_inspirations and pooling.is_surely_a_chest(sound_log_odds[-1]):
            breaths = faint_breaths_in(log_odds, rhythm.strength, chunk.start_s, end_s)
        if breaths.has_both_phases:
            breathing_chunks.append(chunk)
            chunk_breaths.append(breaths)
    return NetworkOutputs(
        chunks=chunks,
        breathing_chunks=breathing_chunks,
        breaths=join_chunks(chunk_breaths),
        breath_log_odds=np.vstack(breath_log_odds),
        sound_log_odds=np.vstack(sound_log_odds),
        end_s=end_s,
    )
