"""Splitting a recording into chunks, each short enough to have one rhythm and one background."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np

from lungwatch.analysis.features import STEP, STEPS_PER_S
from lungwatch.analysis.front_end import MEL
from lungwatch.kernels.arrays import FULL_SCALE, Int32s
from lungwatch.limits import MIN_DURATION_S
from lungwatch.timeseries.rolling_stats import block_sums, percentile, running_percentile, runs

# Half a step of 16-bit sound. The quietest usable public recording is some 35 dB above it.
SILENCE = FULL_SCALE >> 16
_SHORTEST_DROPOUT_FRAMES = 21
# Takes in the click at each end of a dropout, and the frames that overlap it.
_MARGIN_FRAMES = 10
LONGEST_STEPS = 65 * STEPS_PER_S


@dataclass(frozen=True)
class Chunk:
    """A run of the networks' steps that is analysed by itself."""

    steps: slice
    has_sound: bool

    @property
    def start_s(self) -> float:
        return int(self.steps.start) / STEPS_PER_S

    @property
    def end_s(self) -> float:
        return int(self.steps.stop) / STEPS_PER_S

    @property
    def can_be_judged(self) -> bool:
        length = int(self.steps.stop - self.steps.start)
        return self.has_sound and length >= MIN_DURATION_S * STEPS_PER_S

    def of(self, sound: Int32s) -> Int32s:
        """This chunk's samples of the whole recording's sound."""
        return sound[self.steps.start * STEP : self.steps.stop * STEP]


def split_into_chunks(sound: Int32s) -> list[Chunk]:
    """Chunks that cover every step. Padding, muting and dropouts get chunks of their own.

    If silence were taken as a recording's background, it would hide a wheeze or invent one.
    """
    chunks = []
    for is_silent, start, end in runs(_silent_steps(sound)):
        length = end - start
        count = ceil(length / LONGEST_STEPS)
        edges = [start + index * length // count for index in range(count + 1)]
        chunks += [Chunk(slice(a, b), has_sound=not is_silent) for a, b in pairwise(edges)]
    return chunks


def _silent_steps(sound: Int32s) -> list[bool]:
    sums = np.pad(block_sums(sound, MEL.hop), (0, -len(sound) % STEP // MEL.hop))
    levels = np.floor_divide(sums, MEL.hop, out=sums).astype(np.int32)
    del sums  # to save memory on a long recording
    audible = levels[levels >= SILENCE]
    # The pauses of a very quiet recording are not dropouts.
    limit = min(SILENCE, int(percentile(audible, 50)) // 10) if len(audible) else SILENCE
    is_centre = (running_percentile(levels, _SHORTEST_DROPOUT_FRAMES, 100) < limit).astype(np.int16)
    width = _SHORTEST_DROPOUT_FRAMES + 2 * _MARGIN_FRAMES
    is_silent = running_percentile(is_centre, width, 100, STEP // MEL.hop)
    return [bool(value) for value in is_silent.tolist()]
