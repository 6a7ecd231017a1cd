"""What the networks see of a stretch of sound.

Levels are taken against the stretch's own background in each band, so gain drops out, and so does
most of the stethoscope's response.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.front_end import MEL, RATE_HZ, log_mel_frames
from lungwatch.kernels.arrays import Int16s, Int32s, Int64s
from lungwatch.kernels.spectra import STEPS_PER_DB, LogMel, MelLayout
from lungwatch.timeseries.rolling_stats import percentile, running_mean

STEP = 160  # samples for each output of a network
STEPS_PER_S = RATE_HZ // STEP
BRIEF = MelLayout(RATE_HZ, frame=48, hop=16, bands=6, low_hz=60, high_hz=1400)
TONE_FRAMES = 2  # in a step
BURST_FRAMES = STEP // BRIEF.hop

Levels = NDArray[np.int8]
LEVEL_SHIFT = 5  # to units of 3/8 dB
# Further down lie leakage and rounding, which differ between two files of the same sound.
_RANGE = 60 * STEPS_PER_DB


@dataclass(frozen=True, eq=False)
class Features:
    tones: Levels  # [steps * TONE_FRAMES][32]: fine in pitch, for wheeze
    bursts: Levels  # [steps * BURST_FRAMES][6]: fine in time, for crackles
    colour: Levels  # [32]: the background that `tones` is taken against, less the mean level

    @property
    def steps(self) -> int:
        return len(self.tones) // TONE_FRAMES

    def sped_up(self, factor: int) -> "Features":
        """The mean of each `factor` frames. The last step is repeated to fill a whole one."""

        def merged(view: Levels) -> Levels:
            last = view[-(len(view) // self.steps) :]
            whole = np.vstack([view, *[last] * (-self.steps % factor)])
            sums = sum(whole[first::factor].astype(np.int16) for first in range(factor))
            return np.asarray(sums // factor, np.int8)

        return Features(merged(self.tones), merged(self.bursts), self.colour)

    def slowed_down(self, factor: int) -> "Features":
        tones, bursts = (np.repeat(view, factor, axis=0) for view in (self.tones, self.bursts))
        return Features(tones, bursts, self.colour)


def features_of(sound: Int32s) -> Features:
    """One step for each whole or part STEP of the sound."""
    whole = np.pad(sound, (0, -len(sound) % STEP), mode="reflect")
    frames = _floored(log_mel_frames(whole))
    merged = STEP // MEL.hop // TONE_FRAMES
    frames = frames.reshape(-1, merged, MEL.bands).sum(axis=1, dtype=np.int32) // merged
    # Smoothed across bands, so that a wheeze that never stops still stands out.
    usual = percentile(frames, 30)
    background = running_mean(usual, 3)
    brief = _floored(brief_frames(whole))
    colour = usual - frames.sum(dtype=np.int64) // frames.size
    return Features(*map(_levels, (frames - background, brief - percentile(brief, 40), colour)))


def with_colour(tones: Levels, colour: Levels) -> Levels:
    """Each band as a pair: its level, and its background's."""
    return np.stack(np.broadcast_arrays(tones, colour), axis=-1).reshape(len(tones), -1)


def brief_frames(sound: Int32s) -> Int16s:
    """Differenced twice, or the loud low bands would leak through so short a window."""
    margin = (BRIEF.frame - BRIEF.hop) // 2 + 1
    tilted = np.diff(np.pad(sound >> 2, margin, mode="reflect"), 2)
    return LogMel(BRIEF).feed(tilted)


def _floored(frames: Int16s) -> Int32s:
    return np.asarray(np.maximum(frames, percentile(frames, 50).max() - _RANGE), np.int32)


def _levels(steps: Int64s) -> Levels:
    return np.asarray(np.clip(steps >> LEVEL_SHIFT, -127, 127), np.int8)
