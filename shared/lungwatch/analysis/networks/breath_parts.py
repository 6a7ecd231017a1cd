"""The parts of a breath: the breath network's columns, and the decoder's states."""

from enum import IntEnum

import numpy as np

from lungwatch.kernels.arrays import Q8, Int16s, Int64s

_SURE = 2 * Q8


class Part(IntEnum):
    INSPIRATION = 0
    EXPIRATION = 1
    REST = 2
    HOLD = 3  # between inspiration and expiration. To the network it is rest
    PAUSE = 4  # a breath that does not come. To the network it is rest or a silent expiration


def inspiration_lead(log_odds: Int16s) -> Int64s:
    """Over the other parts, at each step."""
    rival = log_odds[:, Part.EXPIRATION : Part.HOLD].max(axis=1)
    return np.asarray(log_odds[:, Part.INSPIRATION] - rival, np.int64)


def clipped_lead(log_odds: Int16s) -> Int64s:
    """The same, with one very clear breath weighing no more than another."""
    return np.clip(inspiration_lead(log_odds), -_SURE, _SURE)
