"""What is usual for one patient, and how much it varies.

A few recordings say little of their own spread, so it starts from that of other people's repeats
and gives way as they grow in number. The figures for others are of SPRSound's tuning children.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import exp, hypot, log, sqrt
from statistics import mean, median

import numpy as np

from lungwatch.analysis.report import PhaseName
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.spectra import BLOCK_SAMPLES, from_lags, mean_lags
from lungwatch.kernels import lattice
from lungwatch.kernels.arrays import Floats, Int32s

# Parts near their limits add up to a change, and parts well inside them add almost nothing.
NORM = 3
LARGEST_SIZE = 100
_OTHERS_WEIGHT = 4  # in recordings
_FARTHEST = 2.5  # in other people's spreads: one odd recording must not hide the next
# Between two recordings, the logarithm of ME: its mean where a recording's own breaths differ by
# the typical amount, how that follows the amount, and its spread.
_LOG_ERROR: dict[PhaseName, float] = {"inspiration": 5.55, "expiration": 5.2}
_TYPICAL_WITHIN, _WITHIN_SLOPE, _LOG_ERROR_SPREAD = 4.1, 0.2, 0.75


@dataclass(frozen=True, order=True)
class Part:
    """What one measure adds to the change score."""

    size: float  # 1 at its own limit
    words: str


@dataclass(frozen=True)
class Range:
    centre: float
    spread: float  # of one recording about it
    count: int

    def deviation(self, value: float, least_spread: float = 0) -> float:
        """In spreads, allowing for the doubt about the centre."""
        spread = hypot(max(self.spread, least_spread), self.spread / sqrt(self.count))
        return (value - self.centre) / spread

    def edges(self, limit: float, least_spread: float) -> tuple[float, float]:
        """For a range of logarithms: the values that lie `limit` spreads to either side."""
        reach = limit / self.deviation(self.centre + 1, least_spread)
        return exp(self.centre - reach), exp(self.centre + reach)


@dataclass(frozen=True, eq=False)
class UsualSpectrum:
    prototype: Int32s
    log_error: float
    spread: float

    def deviation(self, model_error: float) -> float:
        return (log(1 + model_error) - self.log_error) / self.spread


def size_of(deviation: float, limit: float) -> float:
    """Both are in spreads."""
    return float(min(max(deviation / limit, 0) ** NORM, LARGEST_SIZE))


def range_of(
    profiles: Sequence[Profile],
    measure: Callable[[Profile], float | None],
    others_spread: Callable[[Profile], float],
) -> Range | None:
    """None if no recording has this measure."""
    measured = [(value, each) for each in profiles if (value := measure(each)) is not None]
    if not measured:
        return None
    values = [value for value, _ in measured]
    centre, others = median(values), mean(others_spread(each) for _, each in measured)
    return Range(centre, _spread(values, centre, others), len(values))


@lru_cache(maxsize=32)
def spectrum_of(profiles: tuple[Profile, ...], phase: PhaseName) -> UsualSpectrum:
    """Each recording is measured against the prototype of the others, as a new one would be."""
    lags = np.array([_lags(each, phase) for each in profiles])
    within = mean(_within(each, phase) for each in profiles)
    expected = _LOG_ERROR[phase] + _WITHIN_SLOPE * (within - _TYPICAL_WITHIN)
    prototype = from_lags(lags.mean(axis=0))
    if len(profiles) == 1:
        return UsualSpectrum(prototype, expected, _LOG_ERROR_SPREAD)
    errors = [
        log(1 + median_error(from_lags(np.delete(lags, i, axis=0).mean(axis=0)), each, phase))
        for i, each in enumerate(profiles)
    ]
    own, own_weight = median(errors), len(errors) - 1
    centre = (expected + own_weight * own) / (1 + own_weight)
    return UsualSpectrum(prototype, centre, _spread(errors, own, _LOG_ERROR_SPREAD))


def median_error(prototype: Int32s, profile: Profile, phase: PhaseName) -> float:
    """The median, so that a cough or a knock in one breath moves nothing."""
    models = profile.models_of(phase)
    return median(lattice.model_error(prototype, each, BLOCK_SAMPLES) for each in models)


def _spread(values: Sequence[float], centre: float, others: float) -> float:
    squares = sum(min(abs(value - centre), _FARTHEST * others) ** 2 for value in values)
    return sqrt((_OTHERS_WEIGHT * others**2 + squares) / (_OTHERS_WEIGHT + len(values) - 1))


@lru_cache(maxsize=256)
def _lags(profile: Profile, phase: PhaseName) -> Floats:
    return mean_lags(profile.models_of(phase))


@lru_cache(maxsize=256)
def _within(profile: Profile, phase: PhaseName) -> float:
    return log(1 + median_error(from_lags(_lags(profile, phase)), profile, phase))
