"""Whether a recording can be judged at all."""

from collections.abc import Sequence

import numpy as np

from lungwatch.analysis.breathing.breaths import Breaths
from lungwatch.analysis.chunks import SILENCE, Chunk
from lungwatch.analysis.front_end import MEL, RATE_HZ, Recording, log_mel_frames
from lungwatch.analysis.inference import NetworkOutputs
from lungwatch.analysis.report import Quality
from lungwatch.kernels.arrays import Int32s, Int64s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.limits import MIN_DURATION_S
from lungwatch.timeseries.rolling_stats import block_sums, percentile, running_mean

# Heartbeats clip a few percent of many good recordings.
_MOST_CLIPPED_SHARE = 0.25
_TONE_LEAD = 27 * STEPS_PER_DB  # the purest real wheeze in the tuning data leads by 20
_NOISY_RATIO = 3  # loud moments against quiet ones, where no breath explains them
_ENOUGH_STRETCHES = 20
_FAINT = 8 * SILENCE  # little more than a converter's own noise


def assess(recording: Recording, heard: NetworkOutputs, is_poor: bool, breaths: Breaths) -> Quality:
    """`is_poor` is the model's view, and `breaths` are those to be reported.

    If they come from flow, breaths must be heard too: flow cannot show that the chest was.
    """
    stretches = heard.stretches
    reasons = []
    if recording.duration_s < MIN_DURATION_S:
        reasons.append("too short")
    if block_sums(recording.sound, RATE_HZ).sum() < SILENCE * len(recording.sound):
        reasons.append("no contact")
    if recording.clipped_share > _MOST_CLIPPED_SHARE:
        reasons.append("clipped")
    if recording.loss:
        reasons.append(recording.loss)
    if not reasons and _is_broken_up(stretches):
        reasons.append("dropouts")
    if not reasons and (is_poor or not heard.breaths.is_repeated or _is_steady(recording)):
        reasons.append(_why_unheard(recording, stretches))
    if not reasons and all(_is_a_tone(each.of(recording.sound)) for each in heard.breathing):
        reasons.append("no breathing found")
    if not reasons and not breaths.has_both_phases:
        reasons.append("no breathing found")
    return Quality(usable=not reasons, reasons=tuple(reasons))


def _is_broken_up(stretches: Sequence[Chunk]) -> bool:
    """Whether most of the sound is in pieces too short to judge."""
    sounding = [stretch for stretch in stretches if stretch.has_sound]
    judged_s = sum(each.end_s - each.start_s for each in sounding if each.can_be_judged)
    return 2 * judged_s <= sum(each.end_s - each.start_s for each in sounding)


def _why_unheard(recording: Recording, stretches: Sequence[Chunk]) -> str:
    """Which advice is likeliest to help. It never decides whether a recording is refused."""
    sounding = [each for each in stretches if each.has_sound][:_ENOUGH_STRETCHES]
    sound = np.concatenate([each.of(recording.sound) for each in sounding])
    levels = _levels(np.diff(sound), RATE_HZ // 20)
    if percentile(levels, 90) > _NOISY_RATIO * percentile(levels, 20):
        return "too noisy"
    is_faint = percentile(_levels(sound, RATE_HZ // 20), 90) < _FAINT
    return "no contact" if is_faint else "no breathing found"


def _is_a_tone(sound: Int32s) -> bool:
    """Whether its loud moments hold one pitch and nothing else, as a beep's do."""
    frames = running_mean(log_mel_frames(sound), 5)
    peaks = frames.max(axis=1)
    is_near = np.abs(np.arange(MEL.bands) - frames.argmax(axis=1)[:, None]) < 3
    leads = peaks - np.where(is_near, 0, frames).max(axis=1)
    return bool(percentile(leads[peaks >= percentile(peaks, 85)], 25) > _TONE_LEAD)


def _is_steady(recording: Recording) -> bool:
    """Level to two percent. The faint distortion of a test tone can beat like breathing."""
    levels = _levels(recording.sound, RATE_HZ // 4)
    return bool(50 * percentile(levels, 90) <= 51 * percentile(levels, 10))


def _levels(sound: Int32s, block: int) -> Int64s:
    return block_sums(sound, block)[: len(sound) // block] // block
