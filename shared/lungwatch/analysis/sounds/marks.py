"""Where wheeze and crackles were heard, and how much of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.features import STEP, burst_frames
from lungwatch.analysis.hmm.grammar import WITH_CONTINUOUS, WITH_DISCONTINUOUS
from lungwatch.analysis.inference import NetworkOutputs
from lungwatch.analysis.report import Mark
from lungwatch.analysis.sounds.adventitious import SoundPath
from lungwatch.analysis.sounds.pitch import pitch_hz
from lungwatch.analysis.sounds.tones import ToneTrack
from lungwatch.kernels.arrays import Int32s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import running_percentile, true_runs

_CRACKLE_BANDS = slice(0, 4)  # up to 900 Hz
_CRACKLE_BACKGROUND_FRAMES = 31
_CRACKLE_PEAK_FRAMES = 7
# Steady noise almost never passes this; real normal breaths do about twice a second.
_LEAST_CRACKLE_RISE = 11 * STEPS_PER_DB
# Each a second of crackling. From the first count on, many run together. Far more merge into a
# rattle, with few clear bursts and more faint ones than 95% of real crackles have.
_MOST_CRACKLES_PER_S, _MOST_FAINT_BURSTS_PER_S = 12, 27
_FAINT_RISE = 5 * STEPS_PER_DB

_Mask = NDArray[np.bool_]  # one value for each step


@dataclass(frozen=True)
class SoundMeasurements:
    marks: tuple[Mark, ...] = ()
    wheeze_share: float | None = None
    wheeze_pitch_hz: float | None = None
    crackles_per_breath: float | None = None
    unmarked_tone_share: float = 0  # of the time, in a recording that wheezes
    has_unmarked_high_tone: bool = False
    do_crackles_merge: bool = False


def measure_sounds(
    sound: Int32s,
    outputs: NetworkOutputs,
    tones: ToneTrack,
    path: SoundPath,
    left_out_s: Sequence[tuple[float, float]],
) -> SoundMeasurements:
    """Marks each wheeze and each run of crackles on the path, and sums them up.

    `left_out_s` are the (start_s, end_s) that may be clean, but in which nothing could be marked.
    """
    is_wheeze = np.isin(path.kinds, WITH_CONTINUOUS)
    wheezes = []
    for start, end, samples in _stretches(sound, is_wheeze):
        pitch = tones.high_pitch_hz(start, end) or pitch_hz(samples)
        wheezes.append(Mark(*outputs.times_s(start, end), "wheeze", pitch_hz=round(pitch, 0)))
    crackles, faint_bursts = [], 0
    for start, end, samples in _stretches(sound, np.isin(path.kinds, WITH_DISCONTINUOUS)):
        rises = _burst_rises(samples)
        faint_bursts += int(np.count_nonzero(rises >= _FAINT_RISE))
        # The network heard at least one crackle, however faint.
        count = max(int(np.count_nonzero(rises >= _LEAST_CRACKLE_RISE)), 1)
        crackles.append(Mark(*outputs.times_s(start, end), "crackles", count=count))
    crackling_s = max(sum(mark.end_s - mark.start_s for mark in crackles), 1)
    wheeze_s = sum(mark.end_s - mark.start_s for mark in wheezes)
    crackle_count = sum(mark.count or 0 for mark in crackles)
    is_heard = outputs.is_judged.copy()
    for start_s, end_s in left_out_s:
        is_heard[outputs.steps_of(start_s, end_s)] = False
    heard_steps = max(int(np.count_nonzero(is_heard | is_wheeze)), 1)
    is_unmarked_tone = tones.is_tone & is_heard & ~is_wheeze & bool(wheezes)
    return SoundMeasurements(
        marks=tuple(sorted(wheezes + crackles, key=lambda mark: mark.start_s)),
        wheeze_share=_rounded(int(np.count_nonzero(is_wheeze)) / heard_steps, 3),
        wheeze_pitch_hz=_median_pitch_hz(wheezes, wheeze_s),
        crackles_per_breath=_rounded(crackle_count / (len(path.phases) / 2), 1),
        unmarked_tone_share=int(np.count_nonzero(is_unmarked_tone)) / heard_steps,
        has_unmarked_high_tone=tones.has_passing_high_tone(
            is_heard & ~is_wheeze & ~tones.is_in_step
        ),
        do_crackles_merge=crackle_count > _MOST_CRACKLES_PER_S * crackling_s
        or faint_bursts > _MOST_FAINT_BURSTS_PER_S * crackling_s,
    )


def _stretches(sound: Int32s, is_marked: _Mask) -> Iterator[tuple[int, int, Int32s]]:
    for start, end in true_runs(is_marked).tolist():
        yield start, end, sound[start * STEP : end * STEP]


def _rounded(amount: float, digits: int) -> float:
    """Zero says that none was heard, so a small amount is rounded up."""
    return max(round(amount, digits), 1 / int(10**digits)) if amount else 0.0


def _burst_rises(sound: Int32s) -> Int32s:
    """How far each burst rises over the sound around it. Two within 15 ms count as one."""
    levels = burst_frames(sound)[:, _CRACKLE_BANDS].astype(np.int32)
    rises = levels - running_percentile(levels, _CRACKLE_BACKGROUND_FRAMES, 40)
    rise = (rises[:, :-2] + rises[:, 1:-1] + rises[:, 2:]).max(axis=1) // 3
    is_peak = rise == running_percentile(rise, _CRACKLE_PEAK_FRAMES, 100)
    return np.asarray(rise[is_peak], np.int32)


def _median_pitch_hz(wheezes: Sequence[Mark], total_s: float) -> float | None:
    """Half the wheezing time is at this pitch or lower."""
    higher_less_lower_s = total_s
    for mark in sorted(wheezes, key=lambda mark: mark.pitch_hz or 0):
        higher_less_lower_s -= 2 * (mark.end_s - mark.start_s)
        if higher_less_lower_s <= 0:
            return mark.pitch_hz
    return None
