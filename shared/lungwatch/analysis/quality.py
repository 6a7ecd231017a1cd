"""Whether a recording can be judged at all."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from lungwatch.analysis.breathing.breaths import Breaths
from lungwatch.analysis.breathing.rate import is_ordinary_rate
from lungwatch.analysis.chunks import SILENCE, Chunk, split_into_chunks
from lungwatch.analysis.front_end import MEL, RATE_HZ, Recording, log_mel_frames
from lungwatch.analysis.heart import find_heart
from lungwatch.analysis.inference import NetworkOutputs
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import InterferenceKind, Quality
from lungwatch.analysis.sounds.interference import interference_in, loudest_kind
from lungwatch.analysis.sounds.tones import ToneTrack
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
_FEWEST_CLEAN_BREATHS, _LEAST_CLEAN_SHARE = 2, 0.25
_DOUBTFUL_MARGIN = 0.3  # in log odds, for each unit of the voices' loudness
_HIDDEN_WHEEZE_LOG_ODDS = 1
_MOST_WAVERING_SHARE = 0.3  # of the judged time. Real normal recordings reach 0.08
_CLEAR_RHYTHM_STRENGTH = 0.8  # of the recordings labelled poor, one in a hundred has as much
_NOTABLE_SHARE = 0.2  # of the time, for interference to be given as the reason
_REASONS: dict[InterferenceKind, str] = {
    "speech": "someone was talking",
    "crying": "crying",
    "cough": "coughing",
    "music": "music playing",
    "noise": "too noisy",
}


def assess_quality(
    recording: Recording,
    outputs: NetworkOutputs,
    tones: ToneTrack,
    model: SoundModel,
    breaths: Breaths,
) -> Quality:
    """`breaths` are those to be reported.

    Even if they come from flow, the sound must hold breaths too: flow cannot show that the
    stethoscope was on the chest.
    """
    reasons = _signal_faults(recording) or _why_unusable(recording, outputs, tones, model, breaths)
    return Quality(usable=not reasons, reasons=reasons)


def _why_unusable(
    recording: Recording,
    outputs: NetworkOutputs,
    tones: ToneTrack,
    model: SoundModel,
    breaths: Breaths,
) -> tuple[str, ...]:
    if _is_broken_up(outputs.chunks):
        # Chunks also end where the contact changes, which is no fault of the cable.
        has_dropouts = _is_broken_up(split_into_chunks(recording.sound))
        return ("dropouts",) if has_dropouts else _why_no_breaths(recording, outputs)
    is_poor = model.is_poor(outputs.quality_scores) and not _is_clearly_breathing(outputs.breaths)
    if is_poor or not outputs.breaths.has_two_inspirations or _has_constant_level(recording):
        return _why_no_breaths(recording, outputs)
    is_a_beep = all(_is_a_pure_tone(each.of(recording.sound)) for each in outputs.breathing_chunks)
    if is_a_beep or not breaths.has_both_phases:
        return ("no breathing found",)
    if _has_too_few_clean_breaths(outputs, breaths):
        return (_main_interference(outputs) or "too noisy",)
    is_normal = model.finding_of(outputs.recording_scores)[0] == "normal"
    # What a chest did before it fell silent is no ground for calling it normal.
    if is_normal and outputs.falls_silent:
        return ("no breathing found",)
    if _could_be_the_rooms_doing(outputs, model):
        return (_REASONS[loudest_kind(outputs)],)
    margin = model.margin_of(outputs.recording_scores)
    if recording.coding_doubt and recording.coding_doubt.covers(margin):
        return (recording.coding_doubt.reason,)
    if is_normal and _may_hide_a_wheeze(outputs, tones, model):
        return (_main_interference(outputs, _NOTABLE_SHARE) or "too noisy",)
    return ()


def _is_clearly_breathing(breaths: Breaths) -> bool:
    """On a stethoscope that the model never met, good sound can score as poor."""
    is_ordinary = breaths.rate_per_min is not None and is_ordinary_rate(breaths.rate_per_min)
    return is_ordinary and breaths.rhythm_strength >= _CLEAR_RHYTHM_STRENGTH


def _could_be_the_rooms_doing(outputs: NetworkOutputs, model: SoundModel) -> bool:
    """Whether the finding is so close a call that a room this loud could have turned it."""
    loudness = pooling.voices_loudness(outputs.interference_log_odds[outputs.is_on_the_chest])
    return abs(model.margin_of(outputs.recording_scores)) < loudness * _DOUBTFUL_MARGIN


def _may_hide_a_wheeze(outputs: NetworkOutputs, tones: ToneTrack, model: SoundModel) -> bool:
    """A network can take a very loud wheeze for music, or for no chest, and misses a high one."""
    if tones.has_passing_high_tone(outputs.is_judged):
        return True
    for chunk in outputs.chestless_chunks:
        scores = pooling.of_recording(outputs.sound_log_odds[chunk.steps])
        if model.wheeze_and_crackle_log_odds(scores)[0] > _HIDDEN_WHEEZE_LOG_ODDS:
            return True
    is_wavering = np.zeros_like(outputs.is_judged)
    for tone in tones.tones:
        is_wavering[tone.start : tone.end] |= tone.wavers and not tone.is_high
    wavering_steps = int(np.count_nonzero(is_wavering & outputs.is_judged))
    return wavering_steps > _MOST_WAVERING_SHARE * int(outputs.is_judged.sum())


def _has_too_few_clean_breaths(outputs: NetworkOutputs, breaths: Breaths) -> bool:
    """Each phase is counted by itself: a child cries on the breath out, where a wheeze would be."""
    found = Counter(span.phase for span in breaths.spans)
    clean = Counter(span.phase for span in outputs.clean_spans(breaths.spans))
    if any(clean[phase] < min(count, _FEWEST_CLEAN_BREATHS) for phase, count in found.items()):
        return True
    # What little is left of a recording that is nearly all masked is hardly clean itself.
    return any(clean[phase] < _LEAST_CLEAN_SHARE * count for phase, count in found.items())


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
    judged_s = _duration_s(each for each in sounding if each.can_be_judged)
    return 2 * judged_s <= _duration_s(sounding)


def _why_no_breaths(recording: Recording, outputs: NetworkOutputs) -> tuple[str, ...]:
    """Which advice is likeliest to help. It never decides whether a recording is refused."""
    sounding = [each for each in outputs.chunks if each.has_sound]
    sound = np.concatenate([each.of(recording.sound) for each in sounding[:_ENOUGH_CHUNKS]])
    if percentile(_block_levels(sound, RATE_HZ // 20), 90) < _FAINT_LEVEL:
        return ("no contact",)
    interference = _main_interference(outputs, _NOTABLE_SHARE)
    if 2 * _duration_s(outputs.chestless_chunks) > _duration_s(sounding):
        # A loud room can hide a chest altogether, so both are named.
        return ("not on the chest", interference) if interference else ("not on the chest",)
    if interference:
        return (interference,)
    levels = _block_levels(np.diff(sound), RATE_HZ // 20)
    is_uneven = percentile(levels, 90) > _NOISY_RATIO * percentile(levels, 20)
    # Heartbeats make a silent chest uneven too.
    is_noisy = is_uneven and find_heart(recording) is None
    return ("too noisy",) if is_noisy else ("no breathing found",)


def _main_interference(outputs: NetworkOutputs, least_share: float = 0) -> str | None:
    """The reason that names the longest kind, if all kinds fill that share of the recording."""
    seconds = dict.fromkeys(_REASONS, 0.0)
    for each in interference_in(outputs):
        if each.kind in seconds:
            seconds[each.kind] += each.end_s - each.start_s
    if sum(seconds.values()) <= least_share * outputs.end_s:
        return None
    return _REASONS[max(seconds, key=seconds.__getitem__)]


def _duration_s(chunks: Iterable[Chunk]) -> float:
    return sum(each.end_s - each.start_s for each in chunks)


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
