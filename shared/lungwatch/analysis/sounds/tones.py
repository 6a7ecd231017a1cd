"""Tones that the sound network misses: those that hardly stop, and the highest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.features import STEP
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.report import PhaseName
from lungwatch.kernels.arrays import Int32s, Int64s
from lungwatch.kernels.spectra import STEPS_PER_DB, LogMel, MelLayout
from lungwatch.timeseries.rolling_stats import percentile, running_mean, true_runs

_Mask = NDArray[np.bool_]  # one value for each step

_WHEEZE_MEL = MelLayout(RATE_HZ, frame=512, hop=STEP, bands=96, low_hz=70, high_hz=1400)
_HIGH_MEL = MelLayout(RATE_HZ, frame=256, hop=256, bands=32, low_hz=950, high_hz=1990)
_CLEAR_PROMINENCE = 15 * STEPS_PER_DB  # over the bands on both sides; plain breath has peaks of 9
_FAINT_PROMINENCE = 10 * STEPS_PER_DB
_SIDES = (4, 5)  # bands away
_MOST_GLIDE_BANDS = 3  # in a step
_SHORTEST_STEPS = 4
_FEWEST_BREATHS, _LEAST_SHARE = 4, 0.1
_SAME_PITCH_BANDS = 3
NO_TONE = -1
# Of the time that a high tone lasts: less is chance, and more is a machine's whine.
_LEAST_HIGH_SHARE, _MOST_HIGH_SHARE = 0.05, 0.9


@dataclass(frozen=True)
class Tone:
    start: int  # in steps
    end: int
    wavers: bool  # a hum's pitch does not
    band: int  # its median pitch


def tones_in(sound: Int32s) -> Iterator[Tone]:
    """Each run of one clear pitch."""
    prominences, bands = _most_prominent(_wheeze_levels(sound))
    is_clear = prominences >= _CLEAR_PROMINENCE
    is_unbroken = is_clear & (np.abs(np.diff(bands, prepend=bands[0])) <= _MOST_GLIDE_BANDS)
    for start, end in true_runs(is_unbroken).tolist():
        if end - start >= _SHORTEST_STEPS:
            pitches = bands[start:end]
            wavers = bool(percentile(pitches, 90) - percentile(pitches, 10) >= 2)
            yield Tone(start, end, wavers, int(percentile(pitches, 50)))


def has_faint_tone(sound: Int32s) -> _Mask:
    return _most_prominent(_wheeze_levels(sound))[0] >= _FAINT_PROMINENCE


def tone_in_step(bands: Int64s, phases: Sequence[tuple[PhaseName, slice]]) -> bool:
    """Whether one pitch comes in one phase of nearly every breath and not the other.

    A tune or a cry can keep step by chance, but not at one pitch. `bands` has each step's tone.
    """
    is_tone = bands != NO_TONE
    if not is_tone.any():
        return False
    is_usual = is_tone & (np.abs(bands - percentile(bands[is_tone], 50)) <= _SAME_PITCH_BANDS)
    by_name = [[steps for own, steps in phases if own == name] for name in get_args(PhaseName)]
    if min(map(len, by_name)) < _FEWEST_BREATHS or is_usual.sum() < 0.8 * is_tone.sum():
        return False
    shares = [np.array([is_usual[steps].mean() for steps in each]) for each in by_name]
    least, most = sorted(shares, key=lambda each: float(each.mean()))
    return bool(np.mean(most >= _LEAST_SHARE) >= 0.75 and least.mean() < most.mean() / 2)


def has_high_tone(sound: Int32s) -> bool:
    """Whether a tone above 1 kHz comes and goes. Few training recordings have one."""
    prominences, _ = _most_prominent(running_mean(LogMel(_HIGH_MEL).feed(sound), 3))
    return bool(_LEAST_HIGH_SHARE < np.mean(prominences >= _CLEAR_PROMINENCE) < _MOST_HIGH_SHARE)


def _wheeze_levels(sound: Int32s) -> Int64s:
    margin = (_WHEEZE_MEL.frame - STEP) // 2
    padded = np.pad(sound, (margin, margin + -len(sound) % STEP), mode="reflect")
    return running_mean(LogMel(_WHEEZE_MEL).feed(padded), 3)


def _most_prominent(levels: Int64s) -> tuple[Int64s, Int64s]:
    """For each frame, the most by which a band stands over those around it, and which band."""
    reach, count = max(_SIDES), levels.shape[1]

    def shifted(by: int) -> Int64s:
        return levels[:, reach + by : count - reach + by]

    below = sum(shifted(-by) for by in _SIDES) // len(_SIDES)
    above = sum(shifted(by) for by in _SIDES) // len(_SIDES)
    prominences = shifted(0) - np.maximum(below, above)
    return prominences.max(axis=1), prominences.argmax(axis=1)
