"""Tones that the sound network misses: those that hardly stop, and the highest."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.chunks import LONGEST_STEPS
from lungwatch.analysis.features import STEP, STEPS_PER_S
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.inference import NetworkOutputs
from lungwatch.analysis.report import PhaseName
from lungwatch.kernels.arrays import Int32s, Int64s
from lungwatch.kernels.spectra import STEPS_PER_DB, LogMel, MelLayout
from lungwatch.timeseries.rolling_stats import percentile, running_mean, true_runs

_Mask = NDArray[np.bool_]  # one value for each step
_Phases = Sequence[tuple[PhaseName, slice]]

_WHEEZE_MEL = MelLayout(RATE_HZ, frame=512, hop=STEP, bands=96, low_hz=70, high_hz=1400)
_HIGH_MEL = MelLayout(RATE_HZ, frame=256, hop=STEP, bands=36, low_hz=900, high_hz=2000)
# Further under the loudest band lie the images that resampling leaves of a file at 2 kHz.
_HIGH_DYNAMIC_RANGE = 50 * STEPS_PER_DB
_CLEAR_PROMINENCE = 15 * STEPS_PER_DB  # over the bands on both sides; plain breath has peaks of 9
_FAINT_PROMINENCE = 10 * STEPS_PER_DB
_SIDES = (4, 5)  # bands away
_MOST_GLIDE_BANDS = 3  # in a step
_SHORTEST_STEPS = 4
_FEWEST_BREATHS, _LEAST_SHARE = 4, 0.1
_SAME_PITCH_BANDS, _LEAST_SHARE_AT_ONE_PITCH = 3, 0.8
NO_TONE = -1
_WINDOW_STEPS = 40 * STEPS_PER_S  # half overlapping, so any minute holds a whole one
# Of the time that a high tone lasts: less is chance, and more is a machine's whine.
_LEAST_HIGH_SHARE, _MOST_HIGH_SHARE = 0.05, 0.9


@dataclass(frozen=True)
class Tone:
    start: int  # in steps
    end: int
    wavers: bool  # a hum's pitch does not
    band: int  # its median pitch. The high bands are numbered on from the others

    @property
    def is_high(self) -> bool:
        return self.band >= _WHEEZE_MEL.bands


@dataclass(frozen=True, eq=False)
class ToneTrack:
    """The tones of a recording's breathing chunks. Steps under interference have none."""

    tones: list[Tone]
    bands: Int64s  # of each step's clear tone, or NO_TONE
    is_faint: _Mask  # there is a tone, clear or not
    is_in_step: _Mask  # there is a clear tone, and it keeps step with the breath

    @property
    def is_tone(self) -> _Mask:
        return np.asarray(self.bands != NO_TONE)

    @property
    def is_high(self) -> _Mask:
        return self.bands >= _WHEEZE_MEL.bands

    def has_passing_high_tone(self, among: _Mask) -> bool:
        """Whether a high tone comes and goes in those steps, and is no tune or cry."""
        bands = self.bands[self.is_high & among]
        is_passing = _LEAST_HIGH_SHARE < len(bands) / max(int(among.sum()), 1) < _MOST_HIGH_SHARE
        return is_passing and _is_a_lone_whistle(bands, self.tones)

    def high_pitch_hz(self, start: int, end: int) -> float | None:
        """None unless a high tone fills most of those steps, and there is no lower one."""
        bands = self.bands[start:end]
        if ((bands != NO_TONE) & (bands < _WHEEZE_MEL.bands)).any():
            return None
        band = int(percentile(bands, 50)) - _WHEEZE_MEL.bands
        return float(_HIGH_MEL.edges_hz()[1 + max(_SIDES) + band]) if band >= 0 else None


def track_tones(sound: Int32s, outputs: NetworkOutputs) -> ToneTrack:
    """A high tone may be an overtone, so it is tracked apart, and counts where no other does."""
    is_faint, is_in_step = np.zeros((2, len(outputs.kinds)), bool)
    low: list[Tone] = []
    high: list[Tone] = []
    for chunk in outputs.breathing_chunks:
        levels = _levels(chunk.of(sound), _WHEEZE_MEL)
        prominences, bands = _most_prominent(levels)
        is_faint[chunk.steps] = prominences >= _FAINT_PROMINENCE
        low += _runs_of_one_pitch(prominences, bands, chunk.steps.start)
        floor = levels.max(axis=1, keepdims=True) - _HIGH_DYNAMIC_RANGE
        prominences, bands = _most_prominent(np.maximum(_levels(chunk.of(sound), _HIGH_MEL), floor))
        high += _runs_of_one_pitch(prominences, _WHEEZE_MEL.bands + bands, chunk.steps.start)
    all_bands = np.full(len(outputs.kinds), NO_TONE)
    for tones in filter(None, (high, low)):
        bands = np.full(len(outputs.kinds), NO_TONE)
        for tone in tones:
            bands[tone.start : tone.end] = tone.band
        is_tone = (bands != NO_TONE) & outputs.is_clean
        bands[~is_tone] = NO_TONE
        is_in_step |= is_tone & _where_in_step(bands, outputs.clean_phases)
        # The network hears a lower wheeze that lasts only a few breaths.
        is_whistle = tones is high and _is_a_lone_whistle(bands[is_tone], low)
        if is_whistle and _fills_breaths_in_a_row(is_tone, outputs.clean_phases):
            is_in_step |= is_tone
        all_bands[is_tone] = bands[is_tone]
    return ToneTrack([*low, *high], all_bands, is_faint & outputs.is_clean, is_in_step)


def _runs_of_one_pitch(prominences: Int64s, bands: Int64s, first_step: int) -> Iterator[Tone]:
    is_clear = prominences >= _CLEAR_PROMINENCE
    is_unbroken = is_clear & (np.abs(np.diff(bands, prepend=bands[0])) <= _MOST_GLIDE_BANDS)
    for start, end in true_runs(is_unbroken).tolist():
        if end - start >= _SHORTEST_STEPS:
            pitches = bands[start:end]
            wavers = bool(percentile(pitches, 90) - percentile(pitches, 10) >= 2)
            yield Tone(first_step + start, first_step + end, wavers, int(percentile(pitches, 50)))


def _where_in_step(bands: Int64s, phases: _Phases) -> _Mask:
    """All of the recording, or those windows of a long one in which a tone keeps step."""
    is_in_step = np.full(len(bands), _keeps_step(bands, phases))
    if is_in_step.all() or len(bands) <= LONGEST_STEPS:
        return is_in_step
    starts = [steps.start for _, steps in phases]
    last = len(bands) - _WINDOW_STEPS
    for start in (*range(0, last, _WINDOW_STEPS // 2), last):
        end = start + _WINDOW_STEPS
        within = [
            (name, slice(steps.start - start, steps.stop - start))
            for name, steps in phases[bisect_left(starts, start) : bisect_left(starts, end)]
        ]
        is_in_step[start:end] |= _keeps_step(bands[start:end], within)
    return is_in_step


def _keeps_step(bands: Int64s, phases: _Phases) -> bool:
    """Whether one pitch comes in one phase of nearly every breath and not the other.

    A tune or a cry can keep step by chance, but not at one pitch. `bands` has each step's tone.
    """
    is_tone = bands != NO_TONE
    if not is_tone.any():
        return False
    is_usual = is_tone & (np.abs(bands - percentile(bands[is_tone], 50)) <= _SAME_PITCH_BANDS)
    by_name = [[steps for own, steps in phases if own == name] for name in get_args(PhaseName)]
    if min(map(len, by_name)) < _FEWEST_BREATHS or not _has_one_pitch(bands[is_tone]):
        return False
    shares = [np.array([is_usual[steps].mean() for steps in each]) for each in by_name]
    least, most = sorted(shares, key=lambda each: float(each.mean()))
    return bool(np.mean(most >= _LEAST_SHARE) >= 0.75 and least.mean() < most.mean() / 2)


def _has_one_pitch(bands: Int64s) -> bool:
    """`bands` are those of steps that have a tone."""
    is_usual = np.abs(bands - percentile(bands, 50)) <= _SAME_PITCH_BANDS
    return bool(is_usual.mean() >= _LEAST_SHARE_AT_ONE_PITCH)


def _is_a_lone_whistle(high_bands: Int64s, tones: Sequence[Tone]) -> bool:
    """A tune or a cry wanders in pitch, or has lower tones too."""
    lower_steps = sum(each.end - each.start for each in tones if not each.is_high)
    return 2 * lower_steps < len(high_bands) and _has_one_pitch(high_bands)


def _fills_breaths_in_a_row(is_tone: _Mask, phases: _Phases) -> bool:
    """Whether it fills every other phase for three breaths, and hardly sounds in those between."""
    shares = [is_tone[steps].mean() for _, steps in phases]
    runs = (shares[at : at + 5] for at in range(len(shares) - 4))
    return any(min(run[::2]) >= 0.5 and max(run[1::2]) < 0.25 for run in runs)


def _levels(sound: Int32s, layout: MelLayout) -> Int64s:
    margin = (layout.frame - STEP) // 2
    padded = np.pad(sound, (margin, margin + -len(sound) % STEP), mode="reflect")
    return running_mean(LogMel(layout).feed(padded), 3)


def _most_prominent(levels: Int64s) -> tuple[Int64s, Int64s]:
    """For each frame, the most by which a band stands over those around it, and which band."""
    reach, count = max(_SIDES), levels.shape[1]

    def shifted(by: int) -> Int64s:
        return levels[:, reach + by : count - reach + by]

    below = sum(shifted(-by) for by in _SIDES) // len(_SIDES)
    above = sum(shifted(by) for by in _SIDES) // len(_SIDES)
    prominences = shifted(0) - np.maximum(below, above)
    return prominences.max(axis=1), prominences.argmax(axis=1)
