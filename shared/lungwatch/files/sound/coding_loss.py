"""What 8 bits or a lossy coder have cost: any judgement at all, or only that of close calls.

The networks learnt from lossy copies, so the sound itself needs no mending.
"""

import math
from dataclasses import replace

from lungwatch.analysis.chunks import split_into_chunks
from lungwatch.analysis.front_end import MEL, RATE_HZ, CodingDoubt, Recording, log_mel_frames
from lungwatch.kernels.arrays import FULL_SCALE, Int32s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import block_sums, percentile

# Under the loudest band. A stethoscope's own hiss lies at about 55 dB.
_HOLE_DEPTH = 58 * STEPS_PER_DB
_MIN_BANDS = 9  # up to about 350 Hz
# Sound under one step of 8 bits just toggles the last bit, which gives a level of 3/8 of a step.
_MIN_8_BIT_LEVEL = (FULL_SCALE >> 7) * 5 // 8
_LEVEL_BLOCK = RATE_HZ // 20
_MOST_UNDECODED_S = 0.5

_EIGHT_BITS, _OVER_COMPRESSED = "8-bit sound", "over-compressed"
# Four in five of the findings that rounding turned were closer.
_8_BIT_DOUBT = CodingDoubt(_EIGHT_BITS, 0.75, 0.75)
# From each number of bits a second, the margins of a normal and an abnormal call. Under the last,
# nothing is judged. These coders fill what they drop with noise, so the sound does not show how
# much that was. The figures are from tests/benchmarks/phone_codings.py.
_MARGINS: dict[str, dict[int, tuple[float, float] | None]] = {
    "amr_nb": {12_000: (0.9, 0.4), 0: (1.25, 0.4)},
    "amr_wb": {20_000: (1.0, 0), 0: (1.6, 0)},
    "gsm": {0: (1.4, 0)},
    "gsm_ms": {0: (1.4, 0)},
    "aac": {10_000: None, 7_000: (1.0, 0.6)},
    "opus": {9_300: None, 4_500: (0.65, 0.4)},
}


def with_coding_loss(
    recording: Recording,
    has_8_bits: bool,
    lossy_coding: str | None,
    sound_bytes: float,
    undecoded_s: float,
) -> Recording:
    """`lossy_coding` is FFmpeg's name for it."""
    sound = recording.sound
    if has_8_bits:
        if is_too_faint_for_8_bits(sound) or _has_pauses_rounded_away(sound):
            return replace(recording, loss=_EIGHT_BITS)
        recording = replace(recording, coding_doubt=_8_BIT_DOUBT)
    if not lossy_coding:
        return recording
    sounding_s, muffled_s = _sounding_and_muffled_s(sound)
    bits_per_s = 8 * sound_bytes / sounding_s if sounding_s else math.inf
    by_rate = _MARGINS.get(lossy_coding, {0: None})
    # AMR may leave out whatever it does not take for speech.
    has_holes = lossy_coding.startswith("amr") and undecoded_s > _MOST_UNDECODED_S
    if 2 * muffled_s > sounding_s or bits_per_s < min(by_rate) or has_holes:
        return replace(recording, loss=_OVER_COMPRESSED)
    if margins := by_rate[max(each for each in by_rate if each <= bits_per_s)]:
        return replace(recording, coding_doubt=CodingDoubt(_OVER_COMPRESSED, *margins))
    return recording


def is_too_faint_for_8_bits(sound: Int32s) -> bool:
    """Its louder quarter must stand clear of the rounding."""
    levels = block_sums(sound, _LEVEL_BLOCK)[: len(sound) // _LEVEL_BLOCK] // _LEVEL_BLOCK
    levels = levels[levels > _MIN_8_BIT_LEVEL // 100]
    return bool(not len(levels) or percentile(levels, 75) < _MIN_8_BIT_LEVEL)


def _has_pauses_rounded_away(sound: Int32s) -> bool:
    """Whether more than its ends are digital silence, as when 8 bits hold only the breaths."""
    return not all(chunk.has_sound for chunk in split_into_chunks(sound)[1:-1])


def _sounding_and_muffled_s(sound: Int32s) -> tuple[float, float]:
    sounding = muffled = 0
    for chunk in split_into_chunks(sound):
        if chunk.has_sound:
            part = chunk.of(sound)
            sounding += len(part)
            if _bands_below_first_hole(part) < _MIN_BANDS:
                muffled += len(part)
    return sounding / RATE_HZ, muffled / RATE_HZ


def _bands_below_first_hole(sound: Int32s) -> int:
    frames = log_mel_frames(sound)
    median_levels = percentile(frames, 50)
    loudest = int(median_levels.argmax())
    is_hole = percentile(frames[:, loudest:], 30) < median_levels[loudest] - _HOLE_DEPTH
    return loudest + int(is_hole.argmax()) if is_hole.any() else MEL.bands
