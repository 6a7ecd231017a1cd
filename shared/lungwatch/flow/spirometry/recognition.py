"""Telling forced expirations from breathing.

A ventilator's passive breath out has the shape of a small blow, and a sigh has the volume of one.
So only a strong blow is known by itself, and any other by the breaths around it.
"""

from bisect import bisect_left
from collections.abc import Sequence
from statistics import median

import numpy as np

from lungwatch.flow.spirometry.expirations import Expiration, expirations_in, without_glitches
from lungwatch.flow.trace import Flow

MIN_VOLUME_L, MIN_PEAK_L_S = 0.2, 0.3
_MAX_DURATION_S = 40
_STRONG_L_S, _STRONG_L = 3, 0.8  # the ventilator logs reach 2.3 L/s
_LONG_S = 4  # a passive breath is out sooner
# Half of a blow is out in about a fifth of its time, and half of a rounded breath in half.
_BLOW_HALF_SHARE, _ROUNDED_HALF_SHARE = 0.38, 0.47
_NEAR_S, _RHYTHM_S, _STEADY_BREATHS = 30, 6, 9
_MAX_SITTING_S, _MAX_SITTING_BREATHS = 1800, 100


def forced_expirations(flow: Flow, *, is_expected: bool) -> list[Expiration]:
    """Where a blow `is_expected`, a feeble or badly made one counts too."""
    if flow.is_relative or len(flow.time_s) < 2:
        return []
    if _is_long(flow) and -np.nanmin(flow.flow_l_min) < 60 * _STRONG_L_S:
        return []
    breaths = expirations_in(without_glitches(flow))
    starts_s = [each.start_s for each in breaths]
    is_sitting = not _is_long(flow) and len(breaths) <= _MAX_SITTING_BREATHS
    found = []
    for each in breaths:
        first, end = (bisect_left(starts_s, each.start_s + x) for x in (-_NEAR_S, _NEAR_S))
        near = [other for other in breaths[first:end] if other is not each]
        if each.peak_l_s >= _STRONG_L_S and each.total_l >= _STRONG_L:
            is_forced = _is_strong_blow(each, near, is_expected)
        else:
            is_forced = is_sitting and _is_weak_blow(each, near, breaths, is_expected)
        if is_forced and each.duration_s <= _MAX_DURATION_S:
            found.append(each)
    return found


def blows_are_positive(flow: Flow, *, is_expected: bool) -> bool | None:
    """Which way the blows go, in a flow of unknown sign. None if it has none."""
    if _is_long(flow) and not is_expected:
        return None  # one gasp must not turn a night over
    negative = forced_expirations(flow, is_expected=is_expected)
    positive = forced_expirations(flow.inverted(), is_expected=is_expected)
    positive = [each for each in positive if each.half_share < _ROUNDED_HALF_SHARE]
    if not negative and not positive:
        return None
    return _likeness(positive) > _likeness(negative)


def without_manoeuvres(flow: Flow, blows: Sequence[Expiration]) -> Flow:
    """Leaves out each blow, with the deep breaths in before and after it."""
    is_kept = np.ones(len(flow.time_s), bool)
    for each in blows:
        is_kept &= (flow.time_s < each.previous_end_s) | (flow.time_s > each.next_s)
    return flow.where(is_kept)


def _is_long(flow: Flow) -> bool:
    return bool(len(flow.time_s) and flow.time_s[-1] - flow.time_s[0] > _MAX_SITTING_S)


def _likeness(blows: Sequence[Expiration]) -> float:
    """A full breath in may be as large and as fast as the blow, but it is rounded."""
    return max((x.total_l * x.peak_l_s * (0.55 - x.half_share) for x in blows), default=-np.inf)


def _alike(breath: Expiration, near: Sequence[Expiration]) -> list[Expiration]:
    return [
        x for x in near if x.total_l > 0.6 * breath.total_l and x.peak_l_s > breath.peak_l_s / 2
    ]


def _is_one_way(breaths: Sequence[Expiration]) -> bool:
    """Whether breaths in were not recorded, so that this cannot be breathing."""
    inspired_l = sum(max(x.inspired_before_l, x.inspired_after_l) for x in breaths)
    return inspired_l < sum(x.total_l for x in breaths) / 5


def _is_strong_blow(breath: Expiration, near: Sequence[Expiration], is_expected: bool) -> bool:
    alike = _alike(breath, near)
    in_step = [x for x in alike if abs(x.start_s - breath.start_s) < 2 * _RHYTHM_S]
    if len(in_step) >= 3 and not _is_one_way([breath, *near]):
        return False  # panting, as in exercise
    return breath.half_share <= _BLOW_HALF_SHARE or (is_expected and len(alike) <= 2)


def _is_weak_blow(
    breath: Expiration, near: Sequence[Expiration], breaths: Sequence[Expiration], is_expected: bool
) -> bool:
    volume_l, peak_l_s = breath.total_l, breath.peak_l_s
    if volume_l < max(MIN_VOLUME_L, 0.4 * max(x.total_l for x in breaths)):
        return False
    if peak_l_s < max(MIN_PEAK_L_S, 0.1 * max(x.peak_l_s for x in breaths)):
        return False
    alike = _alike(breath, near)
    if breath.half_share > _BLOW_HALF_SHARE:
        # A slow or stifled blow, if there is nothing else that it could be.
        is_alone = len(breaths) == 1 or (_is_one_way(breaths) and len(alike) <= 2)
        return is_expected and is_alone
    if _is_one_way(breaths) and len(alike) <= 10:
        return is_expected or peak_l_s >= 2 * MIN_PEAK_L_S
    if len(alike) > 4 or any(abs(x.start_s - breath.start_s) < _RHYTHM_S for x in alike):
        return False
    is_long = breath.duration_s >= _LONG_S
    is_hard = volume_l >= _STRONG_L and peak_l_s >= (1 if is_long else 1.7)
    if not is_hard and (not is_expected or len(alike) > 2):
        return False
    tidal = [x for x in near if x not in alike]
    if not tidal:
        return True
    if volume_l < 2 * median(x.total_l for x in tidal):
        return False
    # A sigh comes back to the resting volume, and a blow goes on under it.
    is_sigh = len(tidal) >= 4 and volume_l < 1.15 * breath.inspired_before_l
    if is_sigh and not (is_long and is_expected):
        return False
    # In steady breathing, a small and slow breath that runs long is a late breath in.
    is_steady = len(tidal) >= _STEADY_BREATHS or (
        len(breaths) > _STEADY_BREATHS and not is_expected
    )
    if is_steady and volume_l < 2 * _STRONG_L:
        is_long = False
    times_as_fast = peak_l_s / median(x.peak_l_s for x in tidal)
    if is_long:
        return times_as_fast >= (1.5 if is_expected else 2)
    return times_as_fast >= 3.5
