"""Parting a stretch where the stethoscope was put on the chest, or taken off it.

Taken as the background, a long spell off the chest would hide a wheeze or invent one.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.chunks import Chunk
from lungwatch.analysis.features import STEP, STEPS_PER_S
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.kernels.arrays import Int32s, Int64s
from lungwatch.kernels.band_pass import BandPass
from lungwatch.kernels.spectra import STEPS_PER_DB, log2
from lungwatch.timeseries.rolling_stats import percentile, running_mean, running_percentile, runs

_BODY_HZ = (80, 300)  # a body is never quiet here, even between breaths
_AIR_HZ = (1000, 1600)  # little of a breath reaches here
_STEADY = 2 * STEPS_PER_DB
_SPELL_STEPS = 2 * STEPS_PER_S + 1
_LEAST_DROP = 8 * STEPS_PER_DB
_LEAST_SHARE_PERCENT = 15  # less hardly moves the background
_MARGIN_STEPS = 3
_MOST_SPELLS = 2  # more are the quiet between loud breaths


def parted_by_contact(stretch: Chunk, sound: Int32s) -> list[Chunk]:
    """Off the chest, the body's rumble is lost, or a steady hiss comes in."""
    if not stretch.can_be_judged:
        return [stretch]
    is_off = _quiet_spells(_levels(stretch.of(sound), _BODY_HZ))
    if not is_off.any():
        high = _levels(stretch.of(sound), _AIR_HZ)
        is_loud = _quiet_spells(-high)
        # A long, loud breath swells and fades.
        if is_loud.any() and _spread(running_mean(high, 5)[is_loud]) < _STEADY:
            is_off = is_loud
    first = stretch.steps.start
    edges = [first + start for _, start, _ in runs(is_off.tolist())] + [stretch.steps.stop]
    return [Chunk(slice(*pair), has_sound=True) for pair in pairwise(edges)]


def _quiet_spells(levels: Int64s) -> NDArray[np.bool_]:
    """A pause is no such spell: it is as loud as the moments between the other breaths."""
    usual = running_percentile(levels, _SPELL_STEPS, 50)
    is_low = usual <= percentile(usual, _LEAST_SHARE_PERCENT // 2) + _LEAST_DROP
    spells = [(a, b) for low, a, b in runs(is_low.tolist()) if low and b - a >= _SPELL_STEPS]
    is_quiet = np.zeros(len(levels), bool)
    for start, end in spells if len(spells) <= _MOST_SPELLS else ():
        is_quiet[max(start - _MARGIN_STEPS, 0) : end + _MARGIN_STEPS] = True
    if _LEAST_SHARE_PERCENT <= 100 * is_quiet.mean() < 100 - _LEAST_SHARE_PERCENT:
        drop = percentile(levels[~is_quiet], 10) - percentile(levels[is_quiet], 50)
        if drop >= _LEAST_DROP:
            return is_quiet
    return np.zeros_like(is_quiet)


def _spread(levels: Int64s) -> int:
    return int(percentile(levels, 85) - percentile(levels, 15))


def _levels(sound: Int32s, band_hz: tuple[int, int]) -> Int64s:
    band = BandPass(*band_hz, RATE_HZ).feed(np.pad(sound, (0, -len(sound) % STEP), "reflect"))
    powers = (band.astype(np.int64) >> 4) ** 2
    return log2(powers.reshape(-1, STEP).sum(axis=1)).astype(np.int64)
