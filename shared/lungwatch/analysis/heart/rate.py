"""Whether the beats are surely a heart's, and their rate. No rate is better than a wrong one."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import median, median_low

import numpy as np

from lungwatch.analysis.front_end import LOW_RATE_HZ, RATE_HZ, Recording
from lungwatch.analysis.heart.beats import Beats, decode_beats
from lungwatch.analysis.heart.pulses import FRAMES_PER_S, Pulses, find_pulses
from lungwatch.analysis.heart.waveforms import has_deep_sounds, has_valve_sounds
from lungwatch.kernels.arrays import Q8, Int32s
from lungwatch.limits import MIN_DURATION_S

_LONGEST_PART_S = 32
_MOST_CLIPPED_SHARE = 0.25
_FEWEST_BEATS = 4
_LEAST_SCORE, _LEAST_SCORE_PER_S = 8 * Q8, Q8 // 2
_MOST_RIVAL_PERCENT = 60
_LEAST_HEARD_PERCENT = 65


@dataclass(frozen=True)
class Heart:
    rate_per_min: float
    is_irregular: bool


def find_heart(recording: Recording) -> Heart | None:
    """None unless a heart is heard, and its rate is certain."""
    step = RATE_HZ // LOW_RATE_HZ
    count = min(len(recording.low_band), len(recording.sound) // step)
    if count < MIN_DURATION_S * LOW_RATE_HZ or recording.clipped_share > _MOST_CLIPPED_SHARE:
        return None
    parts = -(-count // (_LONGEST_PART_S * LOW_RATE_HZ))
    edges = [count * at // parts for at in range(parts + 1)]
    found = [
        _beats_of_part(recording.low_band[start:end], recording.sound[start * step : end * step])
        for start, end in pairwise(edges)
    ]
    return _agreed([each for each in found if each], parts)


def _agreed(found: list[Beats], parts: int) -> Heart | None:
    """Most of the rates must agree, and not be so few that chance could have given them."""
    rates = [each.rate_per_min for each in found]
    if not rates:
        return None
    middle = median_low(rates)
    agreeing = [rate for rate in rates if max(rate, middle) <= 1.25 * min(rate, middle)]
    if 2 * len(agreeing) <= len(rates) or 4 * len(agreeing) <= parts:
        return None
    return Heart(median(agreeing), 2 * sum(each.is_irregular for each in found) > len(found))


def _beats_of_part(low_band: Int32s, sound: Int32s) -> Beats | None:
    pulses = find_pulses(low_band)
    readings = decode_beats(pulses)
    if not readings:
        return None
    best = readings[0]
    is_a_heart = (
        _is_convincing(readings, len(pulses.presence))
        and _has_both_sounds(best, pulses)
        and has_deep_sounds(best, low_band, sound)
        and has_valve_sounds(best, low_band)
    )
    return best if is_a_heart else None


def _is_convincing(readings: list[Beats], frames: int) -> bool:
    """Whether the best reading is far likelier than chance, and than any other rate."""
    best, rate = readings[0], readings[0].rate_per_min
    rivals = (each.score for each in readings if abs(each.rate_per_min - rate) > 0.15 * rate)
    needed = _LEAST_SCORE + _LEAST_SCORE_PER_S * frames // FRAMES_PER_S
    return (
        len(best.periods) >= _FEWEST_BEATS
        and best.score >= needed
        and 100 * max(rivals, default=0) <= _MOST_RIVAL_PERCENT * best.score
    )


def _has_both_sounds(beats: Beats, pulses: Pulses) -> bool:
    """A doubled rate finds only half of its sounds, and so does a single thump."""
    return all(
        100 * np.count_nonzero(pulses.presence[frames]) >= _LEAST_HEARD_PERCENT * len(frames)
        for frames in (beats.first_sounds, beats.second_sounds)
    )
