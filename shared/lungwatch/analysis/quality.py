"""Whether a recording can be judged at all, and which of its figures are less sure."""

from collections.abc import Iterator, Sequence

import numpy as np

from lungwatch.analysis.breathing.breaths import Breaths
from lungwatch.analysis.chunks import SILENCE, Chunk
from lungwatch.analysis.front_end import MEL, RATE_HZ, Recording, log_mel_frames
from lungwatch.analysis.inference import NetworkOutputs
from lungwatch.analysis.report import Quality
from lungwatch.analysis.sounds.marks import SoundMeasurements
from lungwatch.kernels.arrays import Int32s, Int64s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.limits import MIN_DURATION_S
from lungwatch.timeseries.rolling_stats import block_sums, percentile, running_mean

# Heartbeats clip a few percent of many good recordings.
_MOST_CLIPPED_SHARE = 0.25
_PURE_TONE_PROMINENCE = 27 * STEPS_PER_DB  # the purest real wheeze in the tuning data has 20 dB
_NOISY_RATIO = 3  # loud moments against quiet ones, where no breath explains them
_ENOUGH_CHUNKS = 20
_FAINT_LEVEL = 8 * SILENCE  # little more than a converter's own noise

# The ranges within which sound measures wheeze and crackles well.
_SLOWEST_PER_MIN, _FASTEST_PER_MIN = 8, 80
_MOST_CRACKLES_PER_S = 14  # as counted; from here on, many run together
_MOST_UNMARKED_TONE_SHARE = 0.25


def assess_quality(
    recording: Recording, outputs: NetworkOutputs, is_poor: bool, breaths: Breaths
) -> Quality:
    """`is_poor` is the model's decision, and `breaths` are those to be reported.

    Even if they come from flow, the sound must hold breaths too: flow cannot show that the
    stethoscope was on the chest.
    """
    reasons = _signal_faults(recording)
    if reasons:
        return Quality(usable=False, reasons=reasons)
    if _is_broken_up(outputs.chunks):
        return Quality(usable=False, reasons=("dropouts",))
    if is_poor or not outputs.breaths.has_two_inspirations or _has_constant_level(recording):
        return Quality(usable=False, reasons=(_why_no_breaths(recording, outputs.chunks),))
    is_a_beep = all(_is_a_pure_tone(each.of(recording.sound)) for each in outputs.breathing_chunks)
    if is_a_beep or not breaths.has_both_phases:
        return Quality(usable=False, reasons=("no breathing found",))
    return Quality(usable=True, reasons=())


def range_notes(
    sounds: SoundMeasurements, rate_per_min: float | None, ie_ratio_by_sound: float | None
) -> Iterator[str]:
    """A note for each figure that lies past the range in which sound measures it well."""
    crackles = [mark for mark in sounds.marks if mark.count]
    crackling_s = sum(mark.end_s - mark.start_s for mark in crackles)
    if sum(mark.count or 0 for mark in crackles) > _MOST_CRACKLES_PER_S * max(crackling_s, 1):
        yield "the crackles come too close together to count: there may be many more"
    if sounds.unmarked_tone_share > _MOST_UNMARKED_TONE_SHARE:
        yield "a steady tone goes on between the wheezes: unless it is a hum, there is more wheeze"
    if sounds.has_high_tone:
        yield "a tone above 1,000 Hz comes and goes: a wheeze or stridor so high may be missed"
    if sounds.marks and rate_per_min and not _SLOWEST_PER_MIN <= rate_per_min <= _FASTEST_PER_MIN:
        yield "at this rate there may be more wheeze or crackles than were measured"
    if ie_ratio_by_sound is not None and ie_ratio_by_sound > 1:
        yield "breathing in seems to outlast breathing out, and sound measures such an I:E poorly"


def _signal_faults(recording: Recording) -> tuple[str, ...]:
    """The faults that show without the networks."""
    reasons = []
    if recording.duration_s < MIN_DURATION_S:
        reasons.append("too short")
    if block_sums(recording.sound, RATE_HZ).sum() < SILENCE * len(recording.sound):
        reasons.append("no contact")
    if recording.clipped_share > _MOST_CLIPPED_SHARE:
        reasons.append("clipped")
    if recording.loss:
        reasons.append(recording.loss)
    return tuple(reasons)


def _is_broken_up(chunks: Sequence[Chunk]) -> bool:
    """Whether most of the sound is in pieces too short to judge."""
    sounding = [chunk for chunk in chunks if chunk.has_sound]
    judged_s = sum(each.end_s - each.start_s for each in sounding if each.can_be_judged)
    return 2 * judged_s <= sum(each.end_s - each.start_s for each in sounding)


def _why_no_breaths(recording: Recording, chunks: Sequence[Chunk]) -> str:
    """Which advice is likeliest to help. It never decides whether a recording is refused."""
    sounding = [each for each in chunks if each.has_sound][:_ENOUGH_CHUNKS]
    sound = np.concatenate([each.of(recording.sound) for each in sounding])
    levels = _block_levels(np.diff(sound), RATE_HZ // 20)
    if percentile(levels, 90) > _NOISY_RATIO * percentile(levels, 20):
        return "too noisy"
    is_faint = percentile(_block_levels(sound, RATE_HZ // 20), 90) < _FAINT_LEVEL
    return "no contact" if is_faint else "no breathing found"


def _is_a_pure_tone(sound: Int32s) -> bool:
    """Whether its loud moments hold one pitch and nothing else, as a beep's do."""
    frames = running_mean(log_mel_frames(sound), 5)
    peaks = frames.max(axis=1)
    is_near = np.abs(np.arange(MEL.bands) - frames.argmax(axis=1)[:, None]) < 3
    prominences = peaks - np.where(is_near, 0, frames).max(axis=1)
    return bool(percentile(prominences[peaks >= percentile(peaks, 85)], 25) > _PURE_TONE_PROMINENCE)


def _has_constant_level(recording: Recording) -> bool:
    """To within two percent. A test tone's faint distortion can rise and fall like breath."""
    levels = _block_levels(recording.sound, RATE_HZ // 4)
    return bool(50 * percentile(levels, 90) <= 51 * percentile(levels, 10))


def _block_levels(sound: Int32s, block: int) -> Int64s:
    return block_sums(sound, block)[: len(sound) // block] // block
