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
MAX_RIPPLE_ML = 50  # beyond it, a run of small lobes is shallow breathing
# Smaller or quicker swings cannot be told from a heartbeat's.
_MIN_TYPICAL_ML = 20
_MIN_TYPICAL_STEPS = 20
_MAX_STEPS = 12 * STEPS_PER_S

# Shares of the typical breath's volume or peak.
_MIN_VOLUME = 0.03
_MIN_PEAK = 0.06
_RIPPLE_VOLUME = 0.2
# With this many ripples to a breath, a breath must exceed the ripples by this factor.
_RIPPLES_PER_BREATH = 0.15
_OVER_RIPPLE = 1.5

# An inspiration's onset, in shares of its own peak.
_ONSET_FLOW = 0.12
_ONSET_RISE_PER_S = 0.5

# Stacked breaths: the flow dips under one share of the peak, and soon rises over another.
_STACKED_DIP = 0.2
_STACKED_TOP = 0.5
_STACKED_RISE_STEPS = 8
_STACKED_VOLUME = 0.4  # the smaller breath's least share of a typical one

# An inspiration this slow may be split by a dip, which is brief and lets little air out.
_SLOW_STEPS = 120
_MAX_DIP_STEPS = 40
_MAX_DIP_VOLUME = 0.04

Steps = tuple[int, int]  # the first, and the one after the last


@dataclass(frozen=True)
class Thresholds:
    """What counts as a breath in one recording."""

    typical_ml: float
    typical_peak_l_min: float
    min_ml: float
    is_slow: bool  # an inspiration outlasts a heartbeat
    min_isolated_ml: float = 0  # for a lobe that is not one of three small ones in a row


@dataclass(frozen=True, eq=False)
class _Lobes:
    """Runs of flow above zero."""

    bounds: NDArray[np.intp]
    volumes_ml: Floats
    peaks_l_min: Floats


def thresholds_for(flows: Sequence[Floats]) -> Thresholds | None:
    """None if nothing in the flows is like breathing."""
    lobes = [_lobes(smoothed(each, SMOOTHING_STEPS)) for each in flows]
    if not sum(len(each.bounds) for each in lobes):
        return None
    steps = np.concatenate([np.diff(each.bounds).ravel() for each in lobes])
    volumes = np.concatenate([each.volumes_ml for each in lobes])
    peaks = np.concatenate([each.peaks_l_min for each in lobes])
    # Weighted by volume, so that many ripples do not outweigh the breaths. A lobe that is longer
    # than any breath is an open tube.
    weights = volumes * (steps <= _MAX_STEPS) * (volumes >= _MIN_TYPICAL_ML)
    if np.count_nonzero(weights) > 2:
        weights = weights.clip(max=np.sort(weights)[-2])  # or one sigh would
    if not weights.any() or _weighted_median(steps, weights) < _MIN_TYPICAL_STEPS:
        return None
    typical_ml = _weighted_median(volumes, weights)
    if typical_ml < 1.5 * _MIN_TYPICAL_ML:
        return None
    ripples = volumes[volumes < _RIPPLE_VOLUME * typical_ml]
    min_ml = _MIN_VOLUME * typical_ml
    if len(ripples) >= _RIPPLES_PER_BREATH * (len(volumes) - len(ripples)):
        ripple_ml = float(np.percentile(ripples, 75))
        over_ml = min(_OVER_RIPPLE * ripple_ml, _RIPPLE_VOLUME * typical_ml, MAX_RIPPLE_ML)
        min_ml = max(min_ml, over_ml)
    is_slow = _weighted_median(steps, weights) >= _SLOW_STEPS
    return Thresholds(typical_ml, _weighted_median(peaks, weights), min_ml, is_slow)


def find_inspirations(flow: Floats, thresholds: Thresholds) -> list[Steps]:
    """One that was under way at the start begins at step 0."""
    smooth = smoothed(flow, SMOOTHING_STEPS)
    lobes = _lobes(smooth)
    is_breath = (lobes.volumes_ml >= thresholds.min_ml) & (
        lobes.peaks_l_min >= _MIN_PEAK * thresholds.typical_peak_l_min
    )
    found = np.flatnonzero(is_breath)
    for is_small, first, end in runs(
        (lobes.volumes_ml[found] < thresholds.min_isolated_ml).tolist()
    ):
        is_breath[found[first:end]] = not is_small or end - first >= 3
    whole = _join_split(lobes.bounds[is_breath].tolist(), smooth, thresholds)
    inspirations = []
    for lobe_first, lobe_end in whole:
        if lobe_end - lobe_first <= _MAX_STEPS:
            for first, end in pairwise(_split_stacked(smooth, lobe_first, lobe_end, thresholds)):
                inspirations.append((first + _onset(smooth[first:end]), end))
    return inspirations


def _lobes(smooth: Floats) -> _Lobes:
    inward = np.maximum(smooth, 0)
    # Over a rounding error, which is all that is left of a constant.
    bounds = true_runs(inward > 1e-6)
    starts = bounds[:, 0]
    volumes = np.add.reduceat(inward, starts) * ML_PER_STEP
    return _Lobes(bounds, volumes, np.maximum.reduceat(inward, starts))


def _weighted_median(values: Floats | NDArray[np.intp], weights: Floats) -> float:
    order = np.argsort(values, kind="stable")
    sums = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(sums, sums[-1] / 2)]])


def _join_split(lobes: list[list[int]], smooth: Floats, thresholds: Thresholds) -> list[Steps]:
    """Joins the lobes of a slow inspiration that a heartbeat split. Quick lobes are breaths."""
    joined: list[Steps] = []
    for first, end in lobes:
        if joined and first - joined[-1][1] <= _MAX_DIP_STEPS:
            began, paused = joined[-1]
            lost_ml = -smooth[paused:first].sum() * ML_PER_STEP
            is_alike = smooth[first:end].max() < 3 * smooth[began:paused].max()
            if (
                lost_ml < _MAX_DIP_VOLUME * thresholds.typical_ml
                and is_alike
                and thresholds.is_slow
            ):
                joined[-1] = began, end
                continue
        joined.append((first, end))
    return joined


def _split_stacked(smooth: Floats, first: int, end: int, thresholds: Thresholds) -> list[int]:
    """The bounds of breaths that a ventilator gave with no expiration between them."""
    part = smooth[first:end]
    peak = part.max()
    is_low = part < _STACKED_DIP * peak
    volumes = np.cumsum(part) * ML_PER_STEP
    bounds, before_ml = [first], 0.0
    for at in np.flatnonzero(is_low[:-1] & ~is_low[1:]).tolist():
        smaller_ml = min(volumes[at] - before_ml, volumes[-1] - volumes[at])
        rises = part[at : at + _STACKED_RISE_STEPS].max() >= _STACKED_TOP * peak
        if rises and smaller_ml >= _STACKED_VOLUME * min(thresholds.typical_ml, volumes[-1] / 3):
            bounds.append(first + at)
            before_ml = volumes[at]
    return [*bounds, end]


def _onset(part: Floats) -> int:
    """The foot of the rise. Before it, flow may hover just over zero."""
    peak = part.max()
    at = int(np.argmax(part >= _ONSET_FLOW * peak))
    # A slow breath rises slowly.
    min_rise = _ONSET_RISE_PER_S * peak / max(len(part), STEPS_PER_S)
    while at and part[at] - part[max(at - 4, 0)] > min_rise * min(at, 4):
        at -= 1
    return at
