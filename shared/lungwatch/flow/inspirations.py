"""Telling inspirations from ripple and noise, in flow whose zero is known.

The settings were chosen on three patients' ventilator logs, and on simulated ripple.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lungwatch.flow.trace import ML_PER_STEP, STEPS_PER_S, smoothed
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import runs, true_runs

SMOOTHING_STEPS = 7
LARGEST_RIPPLE_ML = 50  # beyond it, a run of small swells is shallow breathing
# Smaller or quicker swings cannot be told from a heartbeat's.
_LEAST_USUAL_ML, _LEAST_USUAL_STEPS = 20, 20
_LONGEST_STEPS = 12 * STEPS_PER_S
# Shares of the usual breath.
_LEAST_VOLUME, _LEAST_PEAK, _RIPPLE_VOLUME = 0.03, 0.06, 0.2
_RIPPLES_PER_BREATH, _OVER_RIPPLE = 0.15, 1.5
# Shares of a breath's own peak.
_BEGUN, _RISING_PER_S, _STACKED_DIP, _STACKED_TOP = 0.12, 0.5, 0.2, 0.5
_STACKED_VOLUME, _STACKED_RISE_STEPS = 0.4, 8
_LONGEST_CATCH_STEPS, _CATCH_VOLUME, _SLOW_STEPS = 40, 0.04, 120

Steps = tuple[int, int]


@dataclass(frozen=True)
class Scale:
    """Of one recording."""

    usual_ml: float
    usual_peak_l_min: float
    least_ml: float
    is_slow: bool  # an inspiration outlasts a heartbeat
    least_alone_ml: float = 0  # for a swell that is not one of three small ones in a row


@dataclass(frozen=True, eq=False)
class _Swells:
    """Runs of flow above zero."""

    bounds: NDArray[np.intp]
    volumes_ml: Floats
    peaks_l_min: Floats


def scale_of(flows: Sequence[Floats]) -> Scale | None:
    """None if nothing in them is like breathing."""
    swells = [_swells(smoothed(each, SMOOTHING_STEPS)) for each in flows]
    if not sum(len(each.bounds) for each in swells):
        return None
    steps = np.concatenate([np.diff(each.bounds).ravel() for each in swells])
    volumes = np.concatenate([each.volumes_ml for each in swells])
    peaks = np.concatenate([each.peaks_l_min for each in swells])
    # By volume, so that ripples cannot outvote breaths. An open tube blows for longer than any.
    weights = volumes * (steps <= _LONGEST_STEPS) * (volumes >= _LEAST_USUAL_ML)
    if np.count_nonzero(weights) > 2:
        weights = weights.clip(max=np.sort(weights)[-2])  # nor can one sigh
    if not weights.any() or _weighted_median(steps, weights) < _LEAST_USUAL_STEPS:
        return None
    usual_ml = _weighted_median(volumes, weights)
    if usual_ml < 1.5 * _LEAST_USUAL_ML:
        return None
    ripples = volumes[volumes < _RIPPLE_VOLUME * usual_ml]
    least_ml = _LEAST_VOLUME * usual_ml
    if len(ripples) >= _RIPPLES_PER_BREATH * (len(volumes) - len(ripples)):
        ripple_ml = float(np.percentile(ripples, 75))
        over_ml = min(_OVER_RIPPLE * ripple_ml, _RIPPLE_VOLUME * usual_ml, LARGEST_RIPPLE_ML)
        least_ml = max(least_ml, over_ml)
    is_slow = _weighted_median(steps, weights) >= _SLOW_STEPS
    return Scale(usual_ml, _weighted_median(peaks, weights), least_ml, is_slow)


def inspirations_in(flow: Floats, scale: Scale) -> list[Steps]:
    """One that was under way at the start begins at step 0."""
    smooth = smoothed(flow, SMOOTHING_STEPS)
    swells = _swells(smooth)
    is_breath = (swells.volumes_ml >= scale.least_ml) & (
        swells.peaks_l_min >= _LEAST_PEAK * scale.usual_peak_l_min
    )
    found = np.flatnonzero(is_breath)
    for is_small, first, end in runs((swells.volumes_ml[found] < scale.least_alone_ml).tolist()):
        is_breath[found[first:end]] = not is_small or end - first >= 3
    whole = _joined(swells.bounds[is_breath].tolist(), smooth, scale)
    return [
        (first + _onset(smooth[first:end]), end)
        for swell in whole
        if swell[1] - swell[0] <= _LONGEST_STEPS
        for first, end in pairwise(_stacked(smooth, *swell, scale))
    ]


def _swells(smooth: Floats) -> _Swells:
    inward = np.maximum(smooth, 0)
    # Over a rounding error, which is all that is left of a constant.
    bounds = true_runs(inward > 1e-6)
    starts = bounds[:, 0]
    volumes = np.add.reduceat(inward, starts) * ML_PER_STEP
    return _Swells(bounds, volumes, np.maximum.reduceat(inward, starts))


def _weighted_median(values: Floats | NDArray[np.intp], weights: Floats) -> float:
    order = np.argsort(values, kind="stable")
    sums = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(sums, sums[-1] / 2)]])


def _joined(swells: list[list[int]], smooth: Floats, scale: Scale) -> list[Steps]:
    """A heartbeat can part a slow inspiration. Where they are quick, each part is a breath."""
    joined: list[Steps] = []
    for first, end in swells:
        if joined and first - joined[-1][1] <= _LONGEST_CATCH_STEPS:
            began, caught = joined[-1]
            lost_ml = -smooth[caught:first].sum() * ML_PER_STEP
            is_alike = smooth[first:end].max() < 3 * smooth[began:caught].max()
            if lost_ml < _CATCH_VOLUME * scale.usual_ml and is_alike and scale.is_slow:
                joined[-1] = began, end
                continue
        joined.append((first, end))
    return joined


def _stacked(smooth: Floats, first: int, end: int, scale: Scale) -> list[int]:
    """The bounds of breaths that a ventilator gave with no expiration between them."""
    own = smooth[first:end]
    peak = own.max()
    is_low = own < _STACKED_DIP * peak
    volumes = np.cumsum(own) * ML_PER_STEP
    bounds, before_ml = [first], 0.0
    for at in np.flatnonzero(is_low[:-1] & ~is_low[1:]).tolist():
        smaller_ml = min(volumes[at] - before_ml, volumes[-1] - volumes[at])
        rises = own[at : at + _STACKED_RISE_STEPS].max() >= _STACKED_TOP * peak
        if rises and smaller_ml >= _STACKED_VOLUME * min(scale.usual_ml, volumes[-1] / 3):
            bounds.append(first + at)
            before_ml = volumes[at]
    return [*bounds, end]


def _onset(own: Floats) -> int:
    """The foot of the rise. Before it, flow may hover just over zero."""
    peak = own.max()
    at = int(np.argmax(own >= _BEGUN * peak))
    # A slow breath rises slowly.
    least_rise = _RISING_PER_S * peak / max(len(own), STEPS_PER_S)
    while at and own[at] - own[max(at - 4, 0)] > least_rise * min(at, 4):
        at -= 1
    return at
