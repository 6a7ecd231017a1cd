"""Running the networks over a recording, and decoding its path, one chunk at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.breathing.breaths import Breaths, Span
from lungwatch.analysis.breathing.from_sound import breaths_in, join_chunks
from lungwatch.analysis.breathing.rhythm import find_rhythm
from lungwatch.analysis.breathing.steadiness import BREATHING_STOPS, LONG_STEPS, SLOW_PER_MIN
from lungwatch.analysis.chunks import Chunk, split_into_chunks
from lungwatch.analysis.contact import split_by_contact
from lungwatch.analysis.episodes import Episodes
from lungwatch.analysis.features import STEPS_PER_S, features_of
from lungwatch.analysis.front_end import RATE_HZ, frames_of
from lungwatch.analysis.hmm.grammar import Kinds, best_kinds, emission_scores, is_clean
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import Networks
from lungwatch.analysis.networks.scores import ChunkScores
from lungwatch.analysis.report import PhaseName
from lungwatch.kernels.arrays import Int16s, Int32s, Int64s

_LEAST_CLEAN_SHARE = 0.6  # of a phase that is judged


@dataclass(frozen=True, eq=False)
class NetworkOutputs:
    """The networks' log odds for every step of a recording, and the path decoded from them."""

    chunks: list[Chunk]
    breathing_chunks: list[Chunk]  # those in which breaths were found
    chestless_chunks: list[Chunk]  # those with sound, but not of a chest
    breaths: Breaths  # with the masked phases too
    kinds: Kinds
    breath_log_odds: Int16s  # [steps][BreathState]
    sound_log_odds: Int16s  # [steps][SoundOutput]
    interference_log_odds: Int16s  # [steps][InterferenceOutput]
    end_s: float  # the latest time to report: the last step may be only partly filled
    falls_silent: bool  # for a long time, a chest is heard but no breath
    episodes: Episodes | None = None  # finding them takes a calibration, so they are added later

    @cached_property
    def is_clean(self) -> NDArray[np.bool_]:
        return is_clean(self.kinds)

    @cached_property
    def is_on_the_chest(self) -> NDArray[np.bool_]:
        """Leaves out silence and time off the chest, unless there is nothing else."""
        is_on = np.zeros(len(self.kinds), bool)
        for chunk in self.breathing_chunks or [each for each in self.chunks if each.can_be_judged]:
            is_on[chunk.steps] = True
        return is_on if is_on.any() else ~is_on

    @cached_property
    def is_judged(self) -> NDArray[np.bool_]:
        """Also leaves out interference, unless there is nothing else."""
        is_judged = self.is_on_the_chest & self.is_clean
        return is_judged if is_judged.any() else self.is_on_the_chest

    @cached_property
    def whole_scores(self) -> Int64s:
        """The sound network's scores, pooled over all that is judged."""
        return pooling.of_recording(self.sound_log_odds[self.is_judged])

    @property
    def recording_scores(self) -> Int64s:
        """Those from which the finding is read."""
        return self.episodes.scores if self.episodes else self.whole_scores

    def scores_around(self, steps: slice) -> Int64s:
        """An episode says nothing of the breaths that lie far from it."""
        is_within = self.episodes and self.episodes.is_within[steps].any()
        return self.recording_scores if is_within else self.whole_scores

    @property
    def quality_scores(self) -> Int64s:
        """The pooled scores from which the model decides whether the recording is poor."""
        return pooling.of_quality(
            self.sound_log_odds[self.is_judged],
            self.breath_log_odds[self.is_judged],
            self.breaths.rhythm_strength,
        )

    def steps_of(self, start_s: float, end_s: float) -> slice:
        return frames_of(start_s, end_s, len(self.kinds), STEPS_PER_S)

    def times_s(self, start: int, end: int) -> tuple[float, float]:
        return start / STEPS_PER_S, min(end / STEPS_PER_S, self.end_s)

    def clean_spans(self, spans: Iterable[Span]) -> tuple[Span, ...]:
        """Those that are free enough of interference to be judged."""
        return tuple(each for each in spans if self.can_judge(each.start_s, each.end_s))

    @cached_property
    def clean_phases(self) -> list[tuple[PhaseName, slice]]:
        """The name and the steps of each phase of the sound that can be judged."""
        spans = self.clean_spans(self.breaths.spans)
        return [(each.phase, self.steps_of(each.start_s, each.end_s)) for each in spans]

    def can_judge(self, start_s: float, end_s: float) -> bool:
        return bool(self.is_clean[self.steps_of(start_s, end_s)].mean() >= _LEAST_CLEAN_SHARE)


def run_networks(sound: Int32s, networks: Networks) -> NetworkOutputs:
    """Runs the networks on each chunk of the sound, and finds its breaths and interference."""
    chunks = [
        piece for chunk in split_into_chunks(sound) for piece in split_by_contact(chunk, sound)
    ]
    end_s = len(sound) * 100 // RATE_HZ / 100
    breathing_chunks, chestless_chunks, chunk_breaths, columns = [], [], [], []
    pauses_s = []
    breathing_steps = breathless_steps = 0
    for chunk in chunks:
        scores = ChunkScores(features_of(chunk.of(sound)), networks)
        breaths, kinds = decode_chunk(chunk, scores, end_s)
        columns.append((kinds, scores.breaths, scores.sounds, scores.interference))
        if chunk.has_sound and not scores.has_chest:
            chestless_chunks.append(chunk)
        if breaths.has_both_phases:
            breathing_chunks.append(chunk)
            chunk_breaths.append(breaths)
            breathing_steps += len(kinds)
        elif chunk.can_be_judged and scores.has_chest:
            clean_steps = int(np.count_nonzero(is_clean(kinds)))
            breathless_steps += clean_steps
            if clean_steps >= LONG_STEPS:
                pauses_s.append((chunk.start_s, chunk.end_s))
    kinds, of_breaths, of_sounds, of_interference = map(np.concatenate, zip(*columns, strict=True))
    breaths = join_chunks(chunk_breaths, pauses_s)
    # A chest that falls much quieter gets a chunk of its own, in which no breath is found.
    has_stopped = breathless_steps >= LONG_STEPS and 2 * breathless_steps >= breathing_steps
    rates = tuple(filter(None, (breaths.rate_per_min, *breaths.part_rates)))
    if has_stopped:
        breaths = replace(breaths, rate_per_min=None, why_no_rate=BREATHING_STOPS, part_rates=rates)
    # So slow a rate is urgent at any age, and must not be lost with a refused recording.
    has_fallen_silent = has_stopped and not any(rate < SLOW_PER_MIN for rate in rates)
    return NetworkOutputs(
        chunks=chunks,
        breathing_chunks=breathing_chunks,
        chestless_chunks=chestless_chunks,
        breaths=breaths,
        kinds=kinds,
        breath_log_odds=of_breaths,
        sound_log_odds=of_sounds,
        interference_log_odds=of_interference,
        end_s=end_s,
        falls_silent=has_fallen_silent,
    )


def decode_chunk(chunk: Chunk, scores: ChunkScores, end_s: float) -> tuple[Breaths, Kinds]:
    """Its breaths, and what the path holds at each step."""
    if not chunk.has_sound:
        return Breaths(), np.zeros(scores.features.steps, np.uint8)
    rhythm = find_rhythm(scores) if chunk.can_be_judged and scores.has_chest else None
    if rhythm is None:
        return Breaths(), best_kinds(emission_scores(scores.sounds, scores.interference))
    return breaths_in(scores, rhythm, chunk.start_s, end_s)
