"""Finds the inspirations in flow whose zero is known.

A lobe is a run of inward flow. Four rules make breaths of the lobes:

1. A small lobe is a breath only if it could trigger a ventilator, and stands out from the ripples.
2. A brief, weak swing back through zero is the circuit ringing.
3. Lobes with no expiration between them are one inspiration.
4. But where the flow stays low and then leaps again, a ventilator has begun another breath.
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
# What a heartbeat can move. Beyond it, a run of small lobes is shallow breathing.
_HEARTBEAT_ML, _HEARTBEAT_L_MIN = 50, 10
_MACHINE_L_MIN = 20  # over any ripple, and over the bias flow between a ventilator's breaths
_TRIGGER_L_MIN = 4.5  # a usual trigger is 3, and the breath then gathers pace
_MIN_TYPICAL_STEPS = 20
_MAX_TYPICAL_ML = 1000  # ripples do not grow with deeper breaths
# An inflow that is longer or larger than any breath is an open tube.
_MAX_STEPS, MAX_BREATH_ML = 12 * STEPS_PER_S, 9000

# Rule 1. The first three are shares of the typical volume.
_MIN_VOLUME, _RIPPLE_VOLUME = 0.03, 0.2
_SHALLOW_VOLUME = 0.1  # under it, sleep medicine counts an apnoea
_NOISE_ML, _MIN_RIPPLES, _NEAR_STEPS = 3, 4, 30 * STEPS_PER_S
_OVER_RIPPLES = 1.5

# Rule 2. The first two are shares of the breath before.
_RING_PEAK, _RING_VOLUME = 0.6, 0.5
_RING_STEPS, _SURE_RING_STEPS, _RING_BREATHS = 40, 25, 15
_SWING_STEPS, _SWING_SHARE = 6, 0.25  # the outflow a moment before the lobe, over its peak

# Rule 3.
_MAX_DIP_STEPS = 40
_MAX_DIP_VOLUME = 0.1  # of what has gone in

# Rule 4. A ventilator waits 0.2 s before another breath, of which smoothing hides a part.
_WAIT_STEPS = 13
_WAIT_FLOW = 0.45  # of the lower of the peaks on either side
_LEAP_STEPS = 10
_LEAP_SHARE = 0.5  # of the leap that began the breath before

# An inspiration's onset, in shares of its own peak.
_ONSET_FLOW = 0.12
_ONSET_RISE_PER_S = 0.5

Steps = tuple[int, int]  # the first, and the one after the last


@dataclass(frozen=True)
class Thresholds:
    """What counts as a breath in one recording."""

    typical_ml: float
    min_isolated_ml: float = 0  # for a lobe that is not one of three small ones in a row

    @property
    def min_ml(self) -> float:
        return _MIN_VOLUME * self.typical_ml


@dataclass(frozen=True, eq=False)
class _Lobes:
    bounds: NDArray[np.intp]
    volumes_ml: Floats
    peaks_l_min: Floats

    def where(self, is_kept: NDArray[np.bool_]) -> "_Lobes":
        return _Lobes(self.bounds[is_kept], self.volumes_ml[is_kept], self.peaks_l_min[is_kept])


def thresholds_for(flows: Sequence[Floats]) -> Thresholds | None:
    """None if nothing in the flows is like breathing."""
    lobes = [_lobes(smoothed(each, SMOOTHING_STEPS)) for each in flows]
    if not sum(len(each.bounds) for each in lobes):
        return None
    steps = np.concatenate([np.diff(each.bounds).ravel() for each in lobes])
    volumes = np.concatenate([each.volumes_ml for each in lobes])
    # Weighted by volume, so that many ripples do not outweigh the breaths.
    weights = (
        volumes * (steps <= _MAX_STEPS) * (volumes <= MAX_BREATH_ML) * (volumes > _HEARTBEAT_ML / 2)
    )
    if np.count_nonzero(weights) > 2:
        weights = weights.clip(max=np.sort(weights)[-2])  # or one sigh would
    if not weights.any() or _weighted_median(steps, weights) < _MIN_TYPICAL_STEPS:
        return None
    typical_ml = _weighted_median(volumes, weights)
    if typical_ml < _HEARTBEAT_ML:
        return None
    return Thresholds(min(typical_ml, _MAX_TYPICAL_ML))


def find_inspirations(flow: Floats, thresholds: Thresholds) -> list[Steps]:
    """One that was under way at the start begins at step 0."""
    smooth = smoothed(flow, SMOOTHING_STEPS)
    lobes = _lobes(smooth)
    lobes = lobes.where(lobes.volumes_ml >= min(_NOISE_ML, thresholds.min_ml))
    lobes = lobes.where(_are_large_enough(lobes, thresholds))
    lobes = lobes.where(~_are_isolated(lobes, thresholds))
    return [
        (first + _onset(smooth[first:end]), end)
        for whole in _joined(lobes, smooth)
        for first, end in pairwise(_split_at_triggers(smooth, *whole))
        if end - first <= _MAX_STEPS and smooth[first:end].sum() * ML_PER_STEP <= MAX_BREATH_ML
    ]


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


def _are_large_enough(lobes: _Lobes, thresholds: Thresholds) -> NDArray[np.bool_]:
    """A heartbeat, or water in the tube, makes many ripples of one size."""
    volumes, peaks, typical_ml = lobes.volumes_ml, lobes.peaks_l_min, thresholds.typical_ml
    could_trigger = (peaks >= _TRIGGER_L_MIN) & (volumes >= thresholds.min_ml)
    is_large = could_trigger | (volumes >= _SHALLOW_VOLUME * typical_ml)
    is_small = volumes < min(_RIPPLE_VOLUME * typical_ml, _HEARTBEAT_ML)
    small = np.flatnonzero(is_small & (peaks < _MACHINE_L_MIN))
    doubted, starts = small[is_large[small]], lobes.bounds[:, 0]
    near = np.searchsorted(starts[small], starts[doubted, None] + [-_NEAR_STEPS, _NEAR_STEPS])
    for at, (first, end) in zip(doubted.tolist(), near.tolist(), strict=True):
        alike = np.count_nonzero(_OVER_RIPPLES * peaks[small[first:end]] > peaks[at])
        is_large[at] = alike < max(_MIN_RIPPLES, (end - first) / 2)
    return is_large


def _are_ringing(lobes: _Lobes, smooth: Floats) -> NDArray[np.bool_]:
    """An oscillation passes straight through zero, where a breath waits for its trigger."""
    firsts, ends = lobes.bounds.T
    volumes, peaks = lobes.volumes_ml, lobes.peaks_l_min
    outflows = -smooth[np.maximum(firsts - _SWING_STEPS, 0)]
    is_ringing = (ends - firsts <= _RING_STEPS) & (outflows >= _SWING_SHARE * peaks)
    breath = 0
    for at in np.flatnonzero(is_ringing).tolist():
        if at and not is_ringing[at - 1]:
            breath = at - 1
        is_ringing[at] = (
            peaks[at] < _RING_PEAK * peaks[breath] and volumes[at] < _RING_VOLUME * volumes[breath]
        )
    # A circuit that rings does so at every breath. Without that, only the quickest lobes are sure.
    breaths = np.flatnonzero(~is_ringing)
    if len(breaths) < len(firsts):
        has_rung = np.append(is_ringing, False)[breaths + 1].astype(np.float64)
        shares = np.interp(np.arange(len(firsts)), breaths, smoothed(has_rung, _RING_BREATHS))
        is_ringing &= (shares > 1 / 2) | (ends - firsts <= _SURE_RING_STEPS)
    return np.asarray(is_ringing)


def _are_isolated(lobes: _Lobes, thresholds: Thresholds) -> NDArray[np.bool_]:
    is_isolated = lobes.volumes_ml < thresholds.min_isolated_ml
    for _, first, end in runs(is_isolated.tolist()):
        is_isolated[first:end] &= end - first < 3
    return is_isolated


def _joined(lobes: _Lobes, smooth: Floats) -> list[Steps]:
    """A heartbeat splits a slow inspiration, and a late effort adds a lobe to a machine's."""
    joined: list[Steps] = []
    rings = _are_ringing(lobes, smooth).tolist()
    for (first, end), is_ringing in zip(lobes.bounds.tolist(), rings, strict=True):
        if joined and first - joined[-1][1] <= _MAX_DIP_STEPS:
            began, paused = joined[-1]
            before, dip, after = smooth[began:paused], smooth[paused:first], smooth[first:end]
            if is_ringing:
                goes_on = after.sum() > -dip.sum()  # the lungs get fuller yet
            else:
                has_expired = (
                    -dip.sum() > _MAX_DIP_VOLUME * before.sum() or -dip.min() > _HEARTBEAT_L_MIN
                )
                goes_on = not has_expired and after.max() < 3 * before.max()
            if goes_on:
                joined[-1] = began, end
                continue
        if not is_ringing:
            joined.append((first, end))
    return joined


def _split_at_triggers(smooth: Floats, first: int, end: int) -> list[int]:
    """The bounds of breaths that a ventilator gave with no expiration between them."""
    part = smooth[first:end]
    before, after = np.maximum.accumulate(part), np.maximum.accumulate(part[::-1])[::-1]
    is_low = part < np.minimum(_WAIT_FLOW * np.minimum(before, after), _MACHINE_L_MIN)
    if not is_low.any():
        return [first, end]
    leaps = part - smooth[np.maximum(np.arange(first, end) - _LEAP_STEPS, 0)].clip(0)
    starts = [0]
    for fell, rose in true_runs(is_low).tolist():
        has_waited = rose - fell >= _WAIT_STEPS and before[fell] > _HEARTBEAT_L_MIN
        least = max(_LEAP_SHARE * leaps[starts[-1] : fell].max(initial=0), _HEARTBEAT_L_MIN)
        if has_waited and leaps[rose : rose + _LEAP_STEPS].max() >= least:
            rise = part[rose - _LEAP_STEPS : rose + _LEAP_STEPS]
            starts.append(rose - _LEAP_STEPS + _onset(rise - rise[:_LEAP_STEPS].min()))
    return [*(first + each for each in starts), end]


def _onset(part: Floats) -> int:
    """The foot of the rise. Before it, flow may hover just over zero."""
    peak = part.max()
    at = int(np.argmax(part >= _ONSET_FLOW * peak))
    beyond = int(np.argmax(part > _HEARTBEAT_L_MIN))
    if beyond > at and part[beyond : beyond + _LEAP_STEPS].max() > _MACHINE_L_MIN:
        at = beyond  # a ripple may have run into the leap
    # A slow breath rises slowly.
    min_rise = _ONSET_RISE_PER_S * peak / max(len(part), STEPS_PER_S)
    while at and part[at] - part[max(at - 4, 0)] > min_rise * min(at, 4):
        at -= 1
    return at
