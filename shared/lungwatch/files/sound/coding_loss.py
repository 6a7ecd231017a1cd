"""Makes up for 8 bits or a lossy coder where that can be done, and else names the loss.

Coders drop the faint upper bands, some frames and not others. The networks take each band against
its own background, so the holes hide crackles and their flickering edge passes for wheeze. Steady
noise just above that edge covers both. Noise in the holes alone does worse.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from lungwatch.analysis.chunks import split_into_chunks
from lungwatch.analysis.front_end import MEL, PASS_BAND_HZ, RATE_HZ, Recording, log_mel_frames
from lungwatch.files.sound.spool import store_for
from lungwatch.kernels.arrays import FULL_SCALE, Int32s, quantise
from lungwatch.kernels.band_pass import BandPass
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import block_sums, percentile

# These are depths under the loudest band. A stethoscope's own hiss lies at about 55 dB.
_FLOOR_DEPTH = 48 * STEPS_PER_DB
_MIN_FLOOR_DEPTH = 18 * STEPS_PER_DB  # a tone has an edge too, and must not be drowned
_HOLE_DEPTH = 58 * STEPS_PER_DB
_EDGE_BANDS = 3  # from the first hole down to a band that the coder left whole
_UNDER_EDGE = 6 * STEPS_PER_DB
_MIN_BANDS = 9  # up to about 350 Hz
_NOISE_BAND = 24
# Sound under one step of 8 bits just toggles the last bit, which gives a level of 3/8 of a step.
_MIN_8_BIT_LEVEL = (FULL_SCALE >> 7) * 5 // 8
_MAX_PAUSE_S = 3
_LEVEL_BLOCK = RATE_HZ // 20
_GAINS_Q16 = quantise(2 ** (np.arange(16) / 16), 16)  # one octave of amplitude
_STEPS_PER_GAIN = 32
_CAUTION = "can hide a finding, and can differ from a baseline for that alone"


def dither_8_bits(recording: Recording) -> Recording:
    """The recording is unusable unless its louder quarter stands clear of the rounding."""
    sound = recording.sound
    levels = block_sums(sound, _LEVEL_BLOCK)[: len(sound) // _LEVEL_BLOCK] // _LEVEL_BLOCK
    levels = levels[levels > _MIN_8_BIT_LEVEL // 100]
    if not len(levels) or percentile(levels, 75) < _MIN_8_BIT_LEVEL:
        return replace(recording, loss="8-bit sound")
    mended = store_for(recording.duration_s, 1)
    for chunk in split_into_chunks(sound):
        part = chunk.of(sound)
        # Pauses round to silence, and are no dropouts. Half a step of noise gives them a floor.
        needs_dither = chunk.has_sound or chunk.end_s - chunk.start_s < _MAX_PAUSE_S
        mended.append(part + (_white(len(part)) >> 8) if needs_dither else part)
    return replace(recording, sound=mended.whole(), notes=(f"8-bit sound {_CAUTION}",))


def mask_lossy_coding(recording: Recording, max_duration_s: float = np.inf) -> Recording:
    """`max_duration_s` is as much sound as the file's bits are enough for."""
    sounding = muffled = 0
    mended = store_for(recording.duration_s, 1)
    for chunk in split_into_chunks(recording.sound):
        sound = chunk.of(recording.sound)
        if chunk.has_sound:
            floor, bands = _floor_and_bands(sound)
            sound = sound + _noise(len(sound), floor)
            sounding += len(sound)
            if bands < _MIN_BANDS:
                muffled += len(sound)
        mended.append(sound)
    if 2 * muffled > sounding or sounding > max_duration_s * RATE_HZ:
        return replace(recording, loss="over-compressed")
    return replace(recording, sound=mended.whole(), notes=(f"lossy sound {_CAUTION}",))


def _floor_and_bands(sound: Int32s) -> tuple[int, int]:
    """The level of noise that it needs, and how many bands lie below the first hole."""
    frames = log_mel_frames(sound)
    median_levels = percentile(frames, 50)
    loudest = int(median_levels.argmax())
    floor = int(median_levels[loudest]) - _FLOOR_DEPTH
    is_hole = percentile(frames[:, loudest:], 30) < median_levels[loudest] - _HOLE_DEPTH
    if not is_hole.any():
        return floor, MEL.bands
    bands = loudest + int(is_hole.argmax())
    edge = int(median_levels[max(bands - _EDGE_BANDS, 0)]) - _UNDER_EDGE
    return min(max(floor, edge), int(median_levels[loudest]) - _MIN_FLOOR_DEPTH), bands


def _noise(count: int, level: int) -> Int32s:
    octaves, gain = divmod((level - _white_level()) // _STEPS_PER_GAIN, len(_GAINS_Q16))
    scaled = _white(count).astype(np.int64) * int(_GAINS_Q16[gain])
    return (scaled >> min(16 - min(octaves, 0), 62)).astype(np.int32)


def _white(count: int) -> Int32s:
    """Uniform over half the range. NumPy keeps a seed's raw bits the same in every release."""
    samples = (np.random.PCG64(0).random_raw(count) % FULL_SCALE).astype(np.int32)
    return BandPass(*PASS_BAND_HZ, RATE_HZ).feed(samples - FULL_SCALE // 2)


@cache
def _white_level() -> int:
    return int(percentile(log_mel_frames(_white(10 * RATE_HZ)), 50)[_NOISE_BAND])
