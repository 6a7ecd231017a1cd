"""Reference ranges: the usual value of each measure in a baseline, and how much it varies.

A few recordings say little of their own standard deviation. So it starts from a prior, which is
that of other people's repeats (SPRSound's tuning children), and moves to the patient's own as
their recordings grow in number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import exp, hypot, log, sqrt
from statistics import mean, median

import numpy as np

from lungwatch.analysis.report import PhaseName
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.spectra import BLOCK_SAMPLES, from_autocorrelation, mean_autocorrelation
from lungwatch.kernels import lattice
from lungwatch.kernels.arrays import Floats, Int32s

# The change score is this norm of its parts. Parts near their limits then add up to a change, and
# parts well inside them add almost nothing.
NORM = 3
LARGEST_SIZE = 100
_PRIOR_WEIGHT = 4  # in recordings
_CLIP_SDS = 2.5  # of the prior: one odd recording must not widen the range and hide the next

# The prior for log(1 + ME) between two recordings. Its mean rises with the same figure between
# the breaths within one recording.
_PRIOR_LOG_ERROR: dict[PhaseName, float] = {"inspiration": 5.55, "expiration": 5.2}
_TYPICAL_WITHIN, _WITHIN_SLOPE = 4.1, 0.2
_PRIOR_LOG_ERROR_SD = 0.75


@dataclass(frozen=True, order=True)
class ScorePart:
    """What one measure adds to the change score."""

    size: float  # 1 at its own limit
    reason: str  # as it would stand in the change's `reasons`


@dataclass(frozen=True)
class ReferenceRange:
    centre: float  # the median
    sd: float  # of one recording about it
    count: int  # of recordings

    def z_score(self, value: float, least_sd: float = 0) -> float:
        """Standard deviations from the centre, allowing for the centre's own standard error."""
        return (value - self.centre) / hypot(max(self.sd, least_sd), self.sd / sqrt(self.count))

    def exp_limits(self, z_limit: float, least_sd: float) -> tuple[float, float]:
        """For a range of logarithms: the values whose z-scores are -`z_limit` and `z_limit`."""
        half_width = z_limit / self.z_score(self.centre + 1, least_sd)
        return exp(self.centre - half_width), exp(self.centre + half_width)


@dataclass(frozen=True, eq=False)
class ReferenceSpectrum:
    """A phase's average AR model, and the usual log(1 + ME) of a recording against it."""

    prototype: Int32s
    log_error: float
    sd: float

    def z_score(self, model_error: float) -> float:
        return (log(1 + model_error) - self.log_error) / self.sd


def part_size(z_score: float, z_limit: float) -> float:
    """(z / limit)^NORM, or 0 for a negative z."""
    return float(min(max(z_score / z_limit, 0) ** NORM, LARGEST_SIZE))


def reference_range(
    profiles: Sequence[Profile],
    measure: Callable[[Profile], float | None],
    prior_sd: Callable[[Profile], float],
) -> ReferenceRange | None:
    """None if no recording has this measure."""
    values, prior_sds = [], []
    for profile in profiles:
        value = measure(profile)
        if value is not None:
            values.append(value)
            prior_sds.append(prior_sd(profile))
    if not values:
        return None
    centre = median(values)
    return ReferenceRange(centre, _pooled_sd(values, centre, mean(prior_sds)), len(values))


@lru_cache(maxsize=32)
def reference_spectrum(profiles: tuple[Profile, ...], phase: PhaseName) -> ReferenceSpectrum:
    """Each recording is measured against the prototype of the others, as a new one would be."""
    lags = np.array([_autocorrelation(each, phase) for each in profiles])
    within = mean(_log_error_within(each, phase) for each in profiles)
    prior = _PRIOR_LOG_ERROR[phase] + _WITHIN_SLOPE * (within - _TYPICAL_WITHIN)
    prototype = from_autocorrelation(lags.mean(axis=0))
    if len(profiles) == 1:
        return ReferenceSpectrum(prototype, prior, _PRIOR_LOG_ERROR_SD)
    errors = []
    for index, profile in enumerate(profiles):
        of_others = from_autocorrelation(np.delete(lags, index, axis=0).mean(axis=0))
        errors.append(log(1 + median_error(of_others, profile, phase)))
    own, own_weight = median(errors), len(errors) - 1
    centre = (prior + own_weight * own) / (1 + own_weight)
    return ReferenceSpectrum(prototype, centre, _pooled_sd(errors, own, _PRIOR_LOG_ERROR_SD))


def median_error(prototype: Int32s, profile: Profile, phase: PhaseName) -> float:
    """The median, so that a cough or a knock in one breath moves nothing."""
    models = profile.models_of(phase)
    return median(lattice.model_error(prototype, each, BLOCK_SAMPLES) for each in models)


def _pooled_sd(values: Sequence[float], centre: float, prior_sd: float) -> float:
    squares = sum(min(abs(value - centre), _CLIP_SDS * prior_sd) ** 2 for value in values)
    return sqrt((_PRIOR_WEIGHT * prior_sd**2 + squares) / (_PRIOR_WEIGHT + len(values) - 1))


@lru_cache(maxsize=256)
def _autocorrelation(profile: Profile, phase: PhaseName) -> Floats:
    return mean_autocorrelation(profile.models_of(phase))


@lru_cache(maxsize=256)
def _log_error_within(profile: Profile, phase: PhaseName) -> float:
    return log(
        1 + median_error(from_autocorrelation(_autocorrelation(profile, phase)), profile, phase)
    )
