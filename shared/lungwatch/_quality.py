"""Whether a recording can be judged at all."""

from collections.abc import Sequence

import numpy as np

from lungwatch._breathing.breaths import Breaths
from lungwatch._front_end import RATE_HZ, Recording
from lungwatch._limits import MIN_DURATION_S
from lungwatch._report import Quality
from lungwatch._running import percentile
from lungwatch._stretches import SILENCE, Stretch

# Heartbeats clip a few percent of many good recordings.
_MOST_CLIPPED_SHARE = 0.25


def assess(recording: Recording, stretches: Sequence[Stretch], *found: Breaths) -> Quality:
    """Each of `found` must hold a breath: flow alone cannot show that the chest was heard."""
    reasons = []
    if recording.duration_s < MIN_DURATION_S:
        reasons.append("too short")
    if np.abs(recording.sound).sum(dtype=np.int64) < SILENCE * len(recording.sound):
        reasons.append("no contact")
    if recording.clipped_share > _MOST_CLIPPED_SHARE:
        reasons.append("clipped")
    if recording.is_coarse:
        reasons.append("8-bit sound")
    if not reasons and _is_broken_up(stretches):
        reasons.append("dropouts")
    has_breaths = all(breaths.has_both_phases for breaths in found)
    if not reasons and (not has_breaths or _is_steady(recording)):
        reasons.append("no breathing found")
    return Quality(usable=not reasons, reasons=tuple(reasons))


def _is_broken_up(stretches: Sequence[Stretch]) -> bool:
    """Whether most of the sound is in pieces too short to judge."""
    sounding = [stretch for stretch in stretches if stretch.has_sound]
    judged_s = sum(each.end_s - each.start_s for each in sounding if each.can_be_judged)
    return 2 * judged_s <= sum(each.end_s - each.start_s for each in sounding)


def _is_steady(recording: Recording) -> bool:
    """Level to two percent. The faint distortion of a test tone can beat like breathing."""
    block = RATE_HZ // 4
    whole = recording.sound[: len(recording.sound) // block * block]
    levels = np.abs(whole).reshape(-1, block).sum(axis=1, dtype=np.int64)
    return bool(50 * percentile(levels, 90) <= 51 * percentile(levels, 10))
