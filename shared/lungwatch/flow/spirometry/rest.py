"""A sensor's zero, from the times when no air moves.

A blow is not balanced by a breath in, as tidal breaths are. Its tail is nearly as flat as rest,
and 3 mL/s over 15 s is all the error that a volume may have.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lungwatch.flow.trace import STEPS_PER_S
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import true_runs

_BLOCKS_PER_S = 10
_FLAT_BLOCKS, _LONG_BLOCKS = 8, 20
_FLAT_L_S = (0.004, 0.05)  # the bounds of a flat time's standard deviation, which follows the noise
_MAX_OFFSET_L_S = 0.35  # a steady flow over it is a zero only if both ends of the recording agree
_SLOWEST_BREATH_L_S = 0.12
_SAME_L_S, _DRIFT_L_S = 0.004, 0.025


@dataclass(frozen=True)
class Zero:
    l_s: float = 0
    has_drifted: bool = False


def zero_of(outward_l_s: Floats) -> Zero:
    """The flow is at STEPS_PER_S. With no rest in it, the sensor's own zero stands."""
    width = STEPS_PER_S // _BLOCKS_PER_S
    blocks = outward_l_s[: len(outward_l_s) // width * width].reshape(-1, width).mean(axis=1)
    if len(blocks) < _FLAT_BLOCKS:
        return Zero()
    deviations = sliding_window_view(blocks, _FLAT_BLOCKS).std(axis=1)
    flat_l_s = float(np.clip(3 * np.percentile(deviations, 5), *_FLAT_L_S))
    opening = closing = None
    later: list[Floats] = []
    for first, end in true_runs(deviations <= flat_l_s).tolist():
        rest = blocks[first : end + _FLAT_BLOCKS - 1]
        if first == 0:
            opening = float(np.median(rest))
        elif end == len(deviations):
            closing = _last_level(rest)
            later.append(rest)
        elif len(rest) >= _LONG_BLOCKS:
            later.append(rest)
    if opening is not None and closing is not None:
        if abs(opening - closing) <= max(_SAME_L_S, deviations.min()):
            return Zero((opening + closing) / 2)
        if not _may_be_zero(opening, blocks) and abs(opening - closing) <= _DRIFT_L_S:
            return Zero(opening)
    later = [each for each in later if _may_be_zero(_last_level(each), blocks)]
    # A tail only ever lies on the outward side of zero.
    lowest = min(later, key=_last_level, default=None)
    if opening is not None and _may_be_zero(opening, blocks):
        drift_l_s = 0 if lowest is None else opening - _last_level(lowest)
        return Zero(opening, has_drifted=drift_l_s > max(_DRIFT_L_S, flat_l_s))
    if lowest is not None and (_last_level(lowest) < 0 or _has_settled(lowest)):
        return Zero(_last_level(lowest))
    return Zero()


def _may_be_zero(level_l_s: float, blocks: Floats) -> bool:
    """Where there is breathing, the flat top of a slow breath in must not pass for rest."""
    if abs(level_l_s) > _MAX_OFFSET_L_S:
        return False
    outflows = np.diff(true_runs(blocks > abs(level_l_s))) >= _BLOCKS_PER_S // 2
    return level_l_s > -_SLOWEST_BREATH_L_S or int(outflows.sum()) <= 3


def _last_level(rest: Floats) -> float:
    return float(np.median(rest[-_BLOCKS_PER_S:]))


def _has_settled(rest: Floats) -> bool:
    """Whether it has stopped falling, as a tail would not."""
    if np.ptp(rest[-_FLAT_BLOCKS:]) < _SAME_L_S / 10:
        return True
    if len(rest) < _LONG_BLOCKS:
        return False
    return abs(_last_level(rest[:-_BLOCKS_PER_S]) - _last_level(rest)) <= _SAME_L_S
