"""Whether a recording can be judged at all."""

import numpy as np

from lungwatch._breathing.breaths import Breaths
from lungwatch._front_end import RATE_HZ, Recording
from lungwatch._kernels.arrays import FULL_SCALE
from lungwatch._limits import MIN_DURATION_S
from lungwatch._report import Quality
from lungwatch._running import percentile

# Half a step of 16-bit sound. The quietest usable public recording is some 35 dB above it.
_SILENCE = FULL_SCALE >> 16
# Heartbeats clip a few percent of many good recordings.
_MOST_CLIPPED_SHARE = 0.25


def assess(recording: Recording, *found: Breaths) -> Quality:
    """Each of `found` must hold a breath: flow alone cannot show that the chest was heard."""
    reasons = []
    if recording.duration_s < MIN_DURATION_S:
        reasons.append("too short")
    if np.abs(recording.sound).sum(dtype=np.int64) < _SILENCE * len(recording.sound):
        reasons.append("no contact")
    if recording.clipped_share > _MOST_CLIPPED_SHARE:
        reasons.append("clipped")
    has_breaths = all(breaths.has_both_phases for breaths in found)
    if not reasons and (not has_breaths or _is_steady(recording)):
        reasons.append("no breathing found")
    return Quality(usable=not reasons, reasons=tuple(reasons))


def _is_steady(recording: Recording) -> bool:
    """Level to two percent. The faint distortion of a test tone can beat like breathing."""
    block = RATE_HZ // 4
    whole = recording.sound[: len(recording.sound) // block * block]
    levels = np.abs(whole).reshape(-1, block).sum(axis=1, dtype=np.int64)
    return bool(50 * percentile(levels, 90) <= 51 * percentile(levels, 10))
