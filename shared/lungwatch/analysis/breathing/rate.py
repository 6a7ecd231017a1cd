"""The period of breathing and how sure it is, by a small network that reads the tempogram.

The network belongs to the software and not to a model, so it serves every stored model.
"""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import msgspec
import numpy as np

from lungwatch.analysis.breathing.tempogram import PERIODS_Q8
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.kernels.arrays import Q8, Int16s, Int64s, quantise
from lungwatch.kernels.layers import Layer, apply_in_turn

_ORDINARY_PER_MIN = (7, 50)
NEAR_BINS = 2  # on each side: periods within 12% count as one answer

# Uneven breaths spread the weight over more periods, and still have one rate.
_SURE_PERCENT, _CERTAIN_PERCENT, _SURE_BINS = 70, 90, 3
_LIKELY_PERCENT = 30
_RULED_OUT_PER_MILLE = 5
_AROUND_FACTOR = 1.37
_ODDS = quantise(np.exp(-np.arange(12 * Q8) / Q8), 16).astype(np.int64)


@dataclass(frozen=True)
class Period:
    steps: float
    is_probable: bool  # it is likelier than all its rivals together
    is_sure: bool  # neither its double, its half, nor "no breathing" is a serious rival
    is_certain: bool  # it has hardly any rival

    @property
    def rate_per_min(self) -> float:
        return 60 * STEPS_PER_S / self.steps


@dataclass(frozen=True, eq=False)
class PeriodDistribution:
    """A softmax over the periods, and over "none of them", before it is divided by its total."""

    weights: Int64s  # one for each of PERIODS_Q8
    total: int  # includes the weight of "none of them"

    @property
    def likeliest(self) -> Period:
        best = int(np.convolve(self.weights, [1, 2, 1], "same").argmax())
        near = slice(max(best - NEAR_BINS, 0), best + NEAR_BINS + 1)
        share = int(self.weights[near].sum())
        steps = int(self.weights[near] @ PERIODS_Q8[near]) / share / Q8
        around = int(self.weights[max(best - _SURE_BINS, 0) : best + _SURE_BINS + 1].sum())
        percent = 100 * around // self.total
        return Period(steps, percent >= 50, percent >= _SURE_PERCENT, percent >= _CERTAIN_PERCENT)

    def allows(self, steps: float) -> bool:
        """Whether a period found another way is likely, and far more so than its double or half."""
        own, double, half = (self._weight_around(steps * factor) for factor in (1, 2, 0.5))
        return 100 * own >= _LIKELY_PERCENT * self.total and own > 2 * (double + half)

    def rules_out(self, steps: float) -> bool:
        return 1000 * self._weight_around(steps) < _RULED_OUT_PER_MILLE * self.total

    def _weight_around(self, steps: float) -> int:
        ratios = PERIODS_Q8 / (steps * Q8)
        return int(self.weights[(ratios > 1 / _AROUND_FACTOR) & (ratios < _AROUND_FACTOR)].sum())


def period_distribution(tempogram: Int16s) -> PeriodDistribution:
    log_odds = np.append(apply_in_turn(_layers(), tempogram[:, None])[:, 0], 0).astype(np.int64)
    # Adding 1 keeps every weight above zero, so that there is always a likeliest period.
    odds = _ODDS[np.minimum(log_odds.max() - log_odds, len(_ODDS) - 1)] + 1
    return PeriodDistribution(odds[:-1], int(odds.sum()))


def is_ordinary_rate(rate_per_min: float) -> bool:
    """Beyond these, a rate is too often the double or the half of the true one to lean on."""
    return _ORDINARY_PER_MIN[0] <= rate_per_min <= _ORDINARY_PER_MIN[1]


@cache
def _layers() -> tuple[Layer, ...]:
    stored = files("lungwatch.analysis.breathing").joinpath("rate_network.json").read_bytes()
    return msgspec.json.decode(stored, type=tuple[Layer, ...])
