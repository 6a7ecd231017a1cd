"""Names the loss, where 8 bits or a lossy coder have left too little of the breath to judge.

The networks learnt from lossy copies, so the sound itself needs no mending.
"""

import math
from dataclasses import replace

from lungwatch.analysis.chunks import split_into_chunks
from lungwatch.analysis.front_end import EIGHT_BITS, MEL, RATE_HZ, Recording, log_mel_frames
from lungwatch.kernels.arrays import FULL_SCALE, Int32s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import block_sums, percentile

# Under the loudest band. A stethoscope's own hiss lies at about 55 dB.
_HOLE_DEPTH = 58 * STEPS_PER_DB
_MIN_BANDS = 9  # up to about 350 Hz
# Sound under one step of 8 bits just toggles the last bit, which gives a level of 3/8 of a step.
_MIN_8_BIT_LEVEL = (FULL_SCALE >> 7) * 5 // 8
_LEVEL_BLOCK = RATE_HZ // 20
# These coders fill what they drop with noise, so only their bit rate shows how much that was.
# Telephone codings model a voice, and lose too many findings at any rate. The figures are from
# tests/benchmarks/phone_codings.py.
_MIN_BITS_PER_S = {"opus": 9_300, "aac": 10_000} | dict.fromkeys(
    ("amr_nb", "amr_wb", "gsm", "gsm_ms"), math.inf
)


def with_coding_loss(
    recording: Recording, has_8_bits: bool, lossy_coding: str | None, sound_bytes: float
) -> Recording:
    """`lossy_coding` is FFmpeg's name for it."""
    sound = recording.sound
    if has_8_bits and (is_too_faint_for_8_bits(sound) or _has_pauses_rounded_away(sound)):
        return replace(recording, loss=EIGHT_BITS)
    if lossy_coding:
        enough_s = 8 * sound_bytes / _MIN_BITS_PER_S.get(lossy_coding, 1)
        if _is_over_compressed(sound, enough_s):
            return replace(recording, loss="over-compressed")
    return replace(recording, has_8_bits=has_8_bits)


def is_too_faint_for_8_bits(sound: Int32s) -> bool:
    """Its louder quarter must stand clear of the rounding."""
    levels = block_sums(sound, _LEVEL_BLOCK)[: len(sound) // _LEVEL_BLOCK] // _LEVEL_BLOCK
    levels = levels[levels > _MIN_8_BIT_LEVEL // 100]
    return bool(not len(levels) or percentile(levels, 75) < _MIN_8_BIT_LEVEL)


def _has_pauses_rounded_away(sound: Int32s) -> bool:
    """Whether more than its ends are digital silence, as when 8 bits hold only the breaths."""
    return not all(chunk.has_sound for chunk in split_into_chunks(sound)[1:-1])


def _is_over_compressed(sound: Int32s, max_duration_s: float) -> bool:
    """`max_duration_s` is as much sound as the file's bits are enough for."""
    sounding = muffled = 0
    for chunk in split_into_chunks(sound):
        if chunk.has_sound:
            part = chunk.of(sound)
            sounding += len(part)
            if _bands_below_first_hole(part) < _MIN_BANDS:
                muffled += len(part)
    return 2 * muffled > sounding or sounding > max_duration_s * RATE_HZ


def _bands_below_first_hole(sound: Int32s) -> int:
    frames = log_mel_frames(sound)
    median_levels = percentile(frames, 50)
    loudest = int(median_levels.argmax())
    is_hole = percentile(frames[:, loudest:], 30) < median_levels[loudest] - _HOLE_DEPTH
    return loudest + int(is_hole.argmax()) if is_hole.any() else MEL.bands
