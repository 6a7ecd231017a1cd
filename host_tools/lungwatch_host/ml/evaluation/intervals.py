"""95% bootstrap intervals. They resample people, since one person's recordings are alike.

Each measure is a function of sums, so a resample is a weighted sum of each person's tally.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from lungwatch.kernels.arrays import Floats

_RESAMPLES = 2000
_SEED = 0
# Fewer give so few distinct resamples that the interval would look surer than it is.
_LEAST_PEOPLE = 5
FEW_PEOPLE = 30  # under this, it is no surprise if the model is right, or wrong, for them all
_Z = 1.96


@dataclass(frozen=True)
class Estimate:
    """`value` is None where it is not defined, such as a sensitivity with nothing abnormal."""

    value: float | None
    low: float | None = None
    high: float | None = None

    def as_text(self, format_spec: str) -> str:
        if self.value is None:
            return "not defined"
        if self.low is None or self.high is None:
            return f"{self.value:{format_spec}} (too few people)"
        return f"{self.value:{format_spec}} ({self.low:{format_spec}} to {self.high:{format_spec}})"


class Tally:
    """Sums in an array of `shape`, kept apart for each person."""

    def __init__(self, *shape: int) -> None:
        self._shape = shape
        self._sums: dict[str, Floats] = {}

    def of(self, person: str) -> Floats:
        if person not in self._sums:
            self._sums[person] = np.zeros(self._shape)
        return self._sums[person]

    @property
    def people(self) -> int:
        return len(self._sums)

    @property
    def total(self) -> Floats:
        return sum(self._sums.values(), np.zeros(self._shape))

    def estimates(self, measures: Callable[[Floats], dict[str, Floats]]) -> dict[str, Estimate]:
        """`measures` takes a stack of totals, and gives each measure for each of them."""
        count = self.people
        picks = np.random.default_rng(_SEED).multinomial(count, [1 / count] * count, _RESAMPLES)
        weights = np.vstack([np.ones(count), picks])
        sums = np.array([self._sums[person] for person in sorted(self._sums)])
        with np.errstate(divide="ignore", invalid="ignore"):
            results = measures(np.tensordot(weights, sums, 1))
        return {name: _estimate(each[0], each[1:], count) for name, each in results.items()}


def widened_for(share: Estimate, people: int) -> Estimate:
    """To at least Wilson's (1927) interval, with each person as one trial.

    Resampling shows no mistake that nobody happened to meet: ten right of ten gives 100% to 100%.
    """
    if share.value is None:
        return share
    weight = _Z**2 / people
    middle = (share.value + weight / 2) / (1 + weight)
    reach = math.sqrt(weight * share.value * (1 - share.value) + weight**2 / 4) / (1 + weight)
    ends = [middle - reach, middle + reach, *(x for x in (share.low, share.high) if x is not None)]
    return Estimate(share.value, _rounded(max(0, min(ends))), _rounded(min(1, max(ends))))


def mean_of_two(first: Estimate, second: Estimate) -> Estimate:
    """Each side's distances are squared and added, as in Newcombe's (1998) method."""
    if any(each is None for each in (*astuple(first), *astuple(second))):
        return Estimate(None)
    values, lows, highs = np.array([astuple(first), astuple(second)]).T
    below, above = math.hypot(*(values - lows)) / 2, math.hypot(*(highs - values)) / 2
    mean = values.mean()
    return Estimate(_rounded(mean), _rounded(mean - below), _rounded(mean + above))


def _estimate(value: float, resampled: Floats, people: int) -> Estimate:
    if not np.isfinite(value):
        return Estimate(None)
    if people < _LEAST_PEOPLE:
        return Estimate(_rounded(value))
    # A resample may hold nobody of one class, and then says nothing.
    low, high = np.percentile(resampled[np.isfinite(resampled)], [2.5, 97.5])
    if low == high and people < FEW_PEOPLE:
        return Estimate(_rounded(value))
    return Estimate(_rounded(value), _rounded(low), _rounded(high))


def _rounded(value: float) -> float:
    return round(float(value), 6)
