"""Reference ranges: the usual value of each measure in a baseline, and how much it varies.

A few recordings say little of their own standard deviation. So it starts from a prior, which is
that of other people's repeats (SPRSound's tuning children), and moves to the patient's own as
their recordings grow in number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp, hypot, sqrt
from statistics import mean, median

from lungwatch.baseline.profile import Profile

# Under this norm, parts near their limits add up to a change, and parts well inside them add almost
# nothing.
NORM = 3
LARGEST_SIZE = 100
_PRIOR_WEIGHT = 4  # in recordings
_CLIP_SDS = 2.5  # of the prior: one odd recording must not widen the range and hide the next


@dataclass(frozen=True, order=True)
class ScorePart:
    """What one measure adds to the change score."""

    size: float  # 1 at its own limit
    reason: str  # as it would stand in the change's `reasons`; empty if it has nothing to say


@dataclass(frozen=True)
class ReferenceRange:
    centre: float  # the median
    sd: float  # of one recording about it
    count: int  # of recordings

    def z_score(self, value: float, least_sd: float = 0) -> float:
        """Standard deviations from the centre, allowing for the centre's own standard error."""
        return (value - self.centre) / hypot(max(self.sd, least_sd), self.sd / sqrt(self.count))

    def exp_limits(self, z_limit: float, least_sd: float = 0) -> tuple[float, float]:
        """For a range of logarithms: the values whose z-scores are -`z_limit` and `z_limit`."""
        half_width = z_limit / self.z_score(self.centre + 1, least_sd)
        return exp(self.centre - half_width), exp(self.centre + half_width)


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
    return range_of(values, mean(prior_sds)) if values else None


def range_of(values: Sequence[float], prior_sd: float) -> ReferenceRange:
    centre = median(values)
    squares = sum(min(abs(value - centre), _CLIP_SDS * prior_sd) ** 2 for value in values)
    variance = (_PRIOR_WEIGHT * prior_sd**2 + squares) / (_PRIOR_WEIGHT + len(values) - 1)
    return ReferenceRange(centre, sqrt(variance), len(values))
