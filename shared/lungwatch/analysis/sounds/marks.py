"""Where wheeze and crackles were heard, and how much of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.features import STEP, STEPS_PER_S, burst_frames
from lungwatch.analysis.inference import NetworkOutputs
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.outputs import SoundOutput
from lungwatch.analysis.report import CONTINUOUS, DISCONTINUOUS, Finding, Mark, Phase
from lungwatch.analysis.sounds.pitch import band_prominences, dominant_pitch_hz, tone_prominence
from lungwatch.analysis.sounds.tones import has_high_tone, tones_in
from lungwatch.kernels.arrays import Q8, Int32s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import running_percentile, true_runs

_SMOOTHING_STEPS = 3
_SHORTEST_STEPS = 3  # a wheeze lasts 100 ms
_LONGEST_GAP_STEPS = 2
_BELOW_PEAK_LOG_ODDS = Q8
_CLEAR_LOG_ODDS = 2 * Q8
_LEAST_TONE_PROMINENCE = 9 * STEPS_PER_DB  # plain breath has chance peaks of up to this

_CRACKLE_BANDS = slice(0, 4)  # up to 900 Hz
_CRACKLE_BACKGROUND_FRAMES = 31
_CRACKLE_PEAK_FRAMES = 7
# Steady noise almost never passes this; real normal breaths do about twice a second.
_LEAST_CRACKLE_RISE = 11 * STEPS_PER_DB

_Mask = NDArray[np.bool_]  # one value for each step


@dataclass(frozen=True)
class SoundMeasurements:
    marks: tuple[Mark, ...] = ()
    wheeze_share: float | None = None
    wheeze_pitch_hz: float | None = None
    crackles_per_breath: float | None = None
    unmarked_tone_share: float = 0  # of the time, in a recording that wheezes
    has_high_tone: bool = False


def measure_sounds(
    sound: Int32s, outputs: NetworkOutputs, finding: Finding, phases: Sequence[Phase]
) -> SoundMeasurements:
    """Marks the wheezes and the runs of crackles in a usable recording, and sums them up."""
    has_wheeze = finding in ("continuous", "both")
    wheezy_phases = [phase for phase in phases if phase.sound in CONTINUOUS]
    is_wheeze = _detect(outputs, SoundOutput.CONTINUOUS, wheezy_phases, has_wheeze)
    unmarked_tone_steps = 0
    if has_wheeze:
        is_tone, is_wheezing_tone = _find_lasting_tones(sound, outputs)
        is_wheeze |= is_wheezing_tone
        unmarked_tone_steps = int(np.count_nonzero(is_tone & ~is_wheeze))
    wheezes = _wheeze_marks(sound, is_wheeze, outputs.end_s)

    has_crackles = finding in ("discontinuous", "both")
    crackly_phases = [phase for phase in phases if phase.sound in DISCONTINUOUS]
    is_crackling = _detect(outputs, SoundOutput.DISCONTINUOUS, crackly_phases, has_crackles)
    crackles = _crackle_marks(sound, is_crackling, outputs.end_s)

    wheeze_s = sum(mark.end_s - mark.start_s for mark in wheezes)
    crackle_count = sum(mark.count or 0 for mark in crackles)
    judged_steps = len(outputs.judged_sound_log_odds)
    return SoundMeasurements(
        marks=tuple(sorted(wheezes + crackles, key=lambda mark: mark.start_s)),
        wheeze_share=round(wheeze_s * STEPS_PER_S / judged_steps, 3),
        wheeze_pitch_hz=_median_pitch_hz(wheezes, wheeze_s),
        crackles_per_breath=round(crackle_count / (len(phases) / 2), 1),
        unmarked_tone_share=unmarked_tone_steps / judged_steps,
        has_high_tone=any(has_high_tone(each.of(sound)) for each in outputs.breathing_chunks),
    )


def count_crackles(sound: Int32s) -> int:
    """Counts the bursts that rise over the sound around them. Two within 15 ms count as one."""
    levels = burst_frames(sound)[:, _CRACKLE_BANDS].astype(np.int32)
    rises = levels - running_percentile(levels, _CRACKLE_BACKGROUND_FRAMES, 40)
    rise = (rises[:, :-2] + rises[:, 1:-1] + rises[:, 2:]).max(axis=1) // 3
    is_peak = rise == running_percentile(rise, _CRACKLE_PEAK_FRAMES, 100)
    return int(np.count_nonzero(is_peak & (rise >= _LEAST_CRACKLE_RISE)))


def _detect(
    outputs: NetworkOutputs, column: SoundOutput, phases: Sequence[Phase], is_in_finding: bool
) -> _Mask:
    """The steps that hold one kind of sound.

    A run of them must peak in one of `phases`, which were classified as that sound. If there is
    none, and the recording's finding has the sound, it is marked where it is strongest.
    """
    log_odds = pooling.running_log_mean_exp(outputs.sound_log_odds[:, column], _SMOOTHING_STEPS)
    is_breathing, is_in_phase, is_detected = np.zeros((3, len(log_odds)), bool)
    for chunk in outputs.breathing_chunks:
        is_breathing[chunk.steps] = True
    for phase in phases:
        is_in_phase[outputs.steps_of(phase.start_s, phase.end_s)] = True
    is_searched = is_breathing if is_in_finding and not phases else is_in_phase & is_breathing
    if not is_searched.any():
        return is_detected
    # A reported sound must be shown somewhere, so both thresholds fall for a faint peak.
    peak = log_odds[is_searched].max()
    is_likely = _with_gaps_filled(log_odds >= min(peak - _BELOW_PEAK_LOG_ODDS, 0)) & is_breathing
    is_clear = is_searched & (log_odds >= min(peak - 2 * _BELOW_PEAK_LOG_ODDS, _CLEAR_LOG_ODDS))
    clear_runs = [(a, b) for a, b in true_runs(is_likely).tolist() if is_clear[a:b].any()]
    long_runs = [(a, b) for a, b in clear_runs if b - a >= _SHORTEST_STEPS]
    for start, end in long_runs or clear_runs:
        is_detected[start:end] = True
    return is_detected


def _with_gaps_filled(mask: _Mask) -> _Mask:
    filled = mask.copy()
    for start, end in true_runs(~mask).tolist():
        if end - start <= _LONGEST_GAP_STEPS and start > 0 and end < len(mask):
            filled[start:end] = True
    return filled


def _find_lasting_tones(sound: Int32s, outputs: NetworkOutputs) -> tuple[_Mask, _Mask]:
    """The steps of every clear tone, and those of the tones that are wheezes.

    A wheeze that hardly stops becomes the features' background, so the network detects only part
    of it. Such a tone is marked whole.
    """
    is_tone, is_wheeze = np.zeros((2, len(outputs.sound_log_odds)), bool)
    for chunk in outputs.breathing_chunks:
        for tone in tones_in(chunk.of(sound)):
            steps = slice(chunk.steps.start + tone.start, chunk.steps.start + tone.end)
            is_tone[steps] = True
            is_detected = outputs.sound_log_odds[steps, SoundOutput.CONTINUOUS] > 0
            if is_detected.mean() >= 0.5 or (tone.wavers and is_detected.any()):
                is_wheeze[steps] = True
    return is_tone, is_wheeze


def _wheeze_marks(sound: Int32s, is_wheeze: _Mask, latest_s: float) -> list[Mark]:
    """Beside clear wheezes, a run with no tone in it is only a loud breath, and is dropped."""
    marks, strengths = [], []
    for start, end in true_runs(is_wheeze).tolist():
        prominences = band_prominences(sound[start * STEP : end * STEP])
        pitch_hz = round(dominant_pitch_hz(prominences), 0)
        end_s = min(end / STEPS_PER_S, latest_s)
        marks.append(Mark(start / STEPS_PER_S, end_s, "wheeze", pitch_hz=pitch_hz))
        strengths.append(tone_prominence(prominences))
    has_clear_wheeze = max(strengths, default=0) >= 2 * _LEAST_TONE_PROMINENCE
    least = _LEAST_TONE_PROMINENCE if has_clear_wheeze else 0
    return [mark for mark, strength in zip(marks, strengths, strict=True) if strength >= least]


def _crackle_marks(sound: Int32s, is_crackling: _Mask, latest_s: float) -> list[Mark]:
    marks = []
    for start, end in true_runs(is_crackling).tolist():
        # The network detected at least one, however faint.
        count = max(count_crackles(sound[start * STEP : end * STEP]), 1)
        end_s = min(end / STEPS_PER_S, latest_s)
        marks.append(Mark(start / STEPS_PER_S, end_s, "crackles", count=count))
    return marks


def _median_pitch_hz(wheezes: Sequence[Mark], total_s: float) -> float | None:
    """Half the wheezing time is at this pitch or lower."""
    higher_less_lower_s = total_s
    for mark in sorted(wheezes, key=lambda mark: mark.pitch_hz or 0):
        higher_less_lower_s -= 2 * (mark.end_s - mark.start_s)
        if higher_less_lower_s <= 0:
            return mark.pitch_hz
    return None
