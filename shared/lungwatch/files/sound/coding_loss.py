"""What 8 bits or a lossy coder took from a recording: mended where it can be, else named.

Coders drop the faint upper bands, some frames and not others. The networks take each band against
its own background, so the holes hide crackles and their flickering edge passes for wheeze. Steady
noise just above that edge covers both. Noise in the holes alone does worse.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from lungwatch.analysis.chunks import stretches_of
from lungwatch.analysis.front_end import MEL, PASS_BAND_HZ, RATE_HZ, Recording, log_mel_frames
from lungwatch.files.sound.spool import store_for
from lungwatch.kernels.arrays import FULL_SCALE, Int32s, quantise
from lungwatch.kernels.band_pass import BandPass
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import block_sums, percentile

# These are depths under the loudest band. A stethoscope's own hiss lies at about 55 dB.
_FLOOR = 48 * STEPS_PER_DB
_HIGHEST_FLOOR = 18 * STEPS_PER_DB  # a tone has an edge too, and must not be drowned
_HOLE = 58 * STEPS_PER_DB
_EDGE_BANDS = 3  # from the first hole down to a band that the coder left whole
_UNDER_EDGE = 6 * STEPS_PER_DB
_FEWEST_BANDS = 9  # up to about 350 Hz
_NOISE_BAND = 24
# Sound under one step of 8 bits just toggles the last bit, which gives a level of 3/8 of a step.
_LEAST_8_BIT_LEVEL = (FULL_SCALE >> 7) * 5 // 8
_LONGEST_PAUSE_S = 3
_LEVEL_BLOCK = RATE_HZ // 20
_GAINS_Q16 = quantise(2 ** (np.arange(16) / 16), 16)  # one octave of amplitude
_STEPS_PER_GAIN = 32
_CAUTION = "can hide a finding, and can differ from a baseline for that alone"


def from_8_bits(recording: Recording) -> Recording:
    """Refused unless its louder quarter stands clear of the rounding."""
    sound = recording.sound
    levels = block_sums(sound, _LEVEL_BLOCK)[: len(sound) // _LEVEL_BLOCK] // _LEVEL_BLOCK
    levels = levels[levels > _LEAST_8_BIT_LEVEL // 100]
    if not len(levels) or percentile(levels, 75) < _LEAST_8_BIT_LEVEL:
        return replace(recording, loss="8-bit sound")
    mended = store_for(recording.duration_s, 1)
    for stretch in stretches_of(sound):
        part = stretch.of(sound)
        # Pauses round to silence, and are no dropouts. Half a step of noise gives them a floor.
        is_heard = stretch.has_sound or stretch.end_s - stretch.start_s < _LONGEST_PAUSE_S
        mended.append(part + (_white(len(part)) >> 8) if is_heard else part)
    return replace(recording, sound=mended.whole(), notes=(f"8-bit sound {_CAUTION}",))


def from_lossy(recording: Recording, most_s: float = np.inf) -> Recording:
    """`most_s` is as much sound as the file's bits are enough for."""
    sounding = muffled = 0
    mended = store_for(recording.duration_s, 1)
    for stretch in stretches_of(recording.sound):
        sound = stretch.of(recording.sound)
        if stretch.has_sound:
            floor, bands = _floor_and_bands(sound)
            sound = sound + _noise(len(sound), floor)
            sounding += len(sound)
            muffled += len(sound) * (bands < _FEWEST_BANDS)
        mended.append(sound)
    if 2 * muffled > sounding or sounding > most_s * RATE_HZ:
        return replace(recording, loss="over-compressed")
    return replace(recording, sound=mended.whole(), notes=(f"lossy sound {_CAUTION}",))


def _floor_and_bands(sound: Int32s) -> tuple[int, int]:
    """The level of noise that it needs, and how many bands lie below the first hole."""
    frames = log_mel_frames(sound)
    usual = percentile(frames, 50)
    loudest = int(usual.argmax())
    floor = int(usual[loudest]) - _FLOOR
    is_hole = percentile(frames[:, loudest:], 30) < usual[loudest] - _HOLE
    if not is_hole.any():
        return floor, MEL.bands
    bands = loudest + int(is_hole.argmax())
    edge = int(usual[max(bands - _EDGE_BANDS, 0)]) - _UNDER_EDGE
    return min(max(floor, edge), int(usual[loudest]) - _HIGHEST_FLOOR), bands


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
