"""Whether a sensor's rate or range spoilt the breaths that it recorded."""

from collections.abc import Sequence
from statistics import median
from typing import Literal

import numpy as np

from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import true_runs

# "aliased" leaves nothing to measure, "blurred" leaves the rate, "clipped" leaves the times, and
# "coarse" leaves all but the I:E.
SensorLimit = Literal["aliased", "blurred", "clipped", "coarse"]

_MAX_STEP_S = 0.251  # between sparser samples, the fastest breathing passes for slow
_SAMPLES_TO_COUNT, _SAMPLES_TO_MEASURE, _SAMPLES_TO_TIME = 3, 5.5, 12  # of an inspiration
_FINE_STEP_S = 0.025
_MIN_EXPIRATION_S = 0.23  # smoothing blurs a shorter one
_MAX_SHARE_AT_PEAK = 0.4  # of the samples of strong flow
_CLIPPED_BREATHS = 0.1  # as a share of all
_VALVE_S = 0.05  # in which a ventilator's square wave rises and falls


def limit_met(
    flow: Flow, inspirations_s: Sequence[float], expirations_s: Sequence[float]
) -> SensorLimit | None:
    if not inspirations_s:
        return None
    step_s = float(np.median(np.diff(flow.time_s)))
    samples = median(inspirations_s) / step_s
    if step_s > _MAX_STEP_S or samples < _SAMPLES_TO_COUNT:
        return "aliased"
    # Not the median, since stacked breaths have no expiration between them.
    is_hurried = expirations_s and np.percentile(expirations_s, 90) < _MIN_EXPIRATION_S
    if samples < _SAMPLES_TO_MEASURE or is_hurried:
        return "blurred"
    if _is_clipped(flow, len(inspirations_s), step_s):
        return "clipped"
    return "coarse" if samples < _SAMPLES_TO_TIME and step_s > _FINE_STEP_S else None


def _is_clipped(flow: Flow, breaths: int, step_s: float) -> bool:
    if flow.is_from_volume:  # a level flow is then a straight ramp, and no sensor's limit
        return False
    values = flow.flow_l_min
    is_clipped_in = _has_flat_tops(values, breaths) and not _is_square(values, step_s)
    return is_clipped_in or _has_flat_tops(-values, breaths)


def _has_flat_tops(values: Floats, breaths: int) -> bool:
    """One spike, or a moment with the tube open, leaves the breaths as they were."""
    top = values.max()
    if np.count_nonzero(np.diff(true_runs(values == top)) > 1) < _CLIPPED_BREATHS * breaths:
        return False
    strong = np.count_nonzero(values > top / 2)
    return bool(strong and np.count_nonzero(values == top) > _MAX_SHARE_AT_PEAK * strong)


def _is_square(values: Floats, step_s: float) -> bool:
    """A ventilator's set flow is flat too, but it has no shoulders."""
    top = values.max()
    shoulders_s = np.count_nonzero((values > top / 4) & (values < top)) * step_s
    return bool(shoulders_s <= _VALVE_S * len(true_runs(values == top)))
