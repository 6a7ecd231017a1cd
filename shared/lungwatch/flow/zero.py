"""Corrects a sensor's offset and drift, and a steady leak.

Over whole breaths, as much air goes out as in. But that alone would mistake a leak during
inspiration, or a nebuliser, for an offset. So the zero must also be where expirations die away.
"""

from dataclasses import replace
from itertools import pairwise
from statistics import median_low

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lungwatch.flow.inspirations import (
    MAX_BREATH_ML,
    Steps,
    Thresholds,
    find_inspirations,
    thresholds_for,
)
from lungwatch.flow.trace import ML_PER_STEP, STEPS_PER_S, FlowSegment, smoothed
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import true_runs

_ROUGH_STEPS = 12 * STEPS_PER_S + 1
_BALANCE_STEPS, _AT_REST_STEPS = 8 * STEPS_PER_S, 10 * STEPS_PER_S
_MEDIAN_S, _FAULT_WINDOW_S = 31, 241
# Shares of the mean |flow|. Warm, wet air and small leaks explain the first, so it is kept.
_NATURAL_OFFSET, _FAULTY_OFFSET = 0.03, 0.05
_REST_STEPS, _REST_SHARE = STEPS_PER_S + 1, 0.03  # of the flow's standard deviation
_OPEN_TUBE_L_MIN = 60
_MIN_EXPIRATIONS = 3
_DIED_AWAY = 0.5  # the last quarter of an expiration, over its first half
# An exponential of two time constants has this many times its last quarter's rise still to come.
_STILL_TO_RISE = 1.5


def remove_offset(pieces: list[FlowSegment]) -> tuple[list[FlowSegment], Thresholds | None]:
    """Breaths are found against a rough zero, and give a better one."""
    flows = [_without_open_tube(each.flow_l_min) for each in pieces]
    centred = [flow - _rough_zero(flow) for flow in flows]
    if thresholds := thresholds_for(centred):
        centred = [
            each.flow_l_min - _balanced_zero(flow, rough, thresholds)
            for each, flow, rough in zip(pieces, flows, centred, strict=True)
        ]
        thresholds = thresholds_for(centred)
    return [
        replace(p, flow_l_min=flow) for p, flow in zip(pieces, centred, strict=True)
    ], thresholds


def _without_open_tube(flow: Floats) -> Floats:
    """The air that a disconnected ventilator blows never comes back."""
    usual = np.median(flow)
    bounds = true_runs(flow > usual + _OPEN_TUBE_L_MIN)
    volumes_ml = np.diff(np.cumsum(np.append(0, flow - usual))[bounds]).ravel() * ML_PER_STEP
    for first, end in bounds[volumes_ml > MAX_BREATH_ML].tolist():
        flow = np.concatenate([flow[:first], np.full(end - first, usual), flow[end:]])
    return flow


def _rough_zero(flow: Floats) -> Floats:
    if len(flow) < 2 * _ROUGH_STEPS:
        return np.full(len(flow), flow.mean())
    reach = _ROUGH_STEPS - 1
    # Only whole windows, since the ends cut breaths.
    inner = smoothed(smoothed(flow, _ROUGH_STEPS), _ROUGH_STEPS)[reach:-reach]
    return np.pad(inner, reach, mode="edge")


def _balanced_zero(flow: Floats, rough: Floats, thresholds: Thresholds) -> Floats | float:
    inspirations = find_inspirations(rough, thresholds)
    anchors = _equal_volume_steps(inspirations, len(rough))
    if len(anchors) < 2:
        return _still_flow(flow)
    steps = np.array(anchors)
    volumes = np.concatenate([[0], np.cumsum(flow)])[steps]
    # From each anchor to one some breaths later, the mean flow is the zero half way between.
    ends = np.searchsorted(steps, steps + min(_BALANCE_STEPS, steps[-1] - steps[0]))
    firsts = np.flatnonzero(ends < len(steps))
    ends = ends[firsts]
    means = (volumes[ends] - volumes[firsts]) / (steps[ends] - steps[firsts])
    seconds = np.arange(0, len(flow) + STEPS_PER_S, STEPS_PER_S, dtype=np.float64)
    zero = _track_zero(seconds, (steps[firsts] + steps[ends]) / 2, means)
    if len(inspirations) > _MIN_EXPIRATIONS:
        reached, heading = _resting_flows(flow, rough, inspirations, seconds)
        zero = zero.clip(np.minimum(reached, 0), np.maximum(heading, 0))
    share = _running_median(np.abs(zero), _FAULT_WINDOW_S) / np.abs(rough).mean()
    # A short fault shows in no median.
    share = np.maximum(share, np.abs(zero) / np.abs(rough).mean() / 4)
    zero *= np.clip((share - _NATURAL_OFFSET) / (_FAULTY_OFFSET - _NATURAL_OFFSET), 0, 1)
    return np.interp(np.arange(len(flow)), seconds, zero)


def _still_flow(flow: Floats) -> float:
    """With no whole breath to balance, the zero is a second of rest, if there is one."""
    if not flow.min() < 0 < flow.max():
        return float(flow.mean())
    levels = smoothed(flow, _REST_STEPS)
    variances = smoothed(flow**2, _REST_STEPS) - levels**2
    variances[np.abs(levels - flow.mean()) > flow.std() / 2] = np.inf  # as a ventilator's set flow
    inner = slice(_REST_STEPS // 2, -_REST_STEPS // 2)
    if variances[inner].min(initial=np.inf) > _REST_SHARE**2 * flow.var():
        return 0.0
    return float(levels[inner][variances[inner].argmin()])


def _resting_flows(
    flow: Floats, rough: Floats, inspirations: list[Steps], at: Floats
) -> tuple[Floats, Floats]:
    """The flow that expirations reach in their last quarter, and that which they head for."""
    turns, nexts = np.array([(a[1], b[0]) for a, b in pairwise(inspirations)]).T
    # The moment between two stacked breaths is no expiration.
    is_expiration = nexts - turns >= np.percentile(nexts - turns, 75) / 2
    turns, nexts = turns[is_expiration], nexts[is_expiration]
    quarter = np.maximum((nexts - turns) // 4, 1)
    volumes = np.concatenate([[0], np.cumsum(flow)])
    last = (volumes[nexts] - volumes[nexts - quarter]) / quarter
    third = (volumes[nexts - quarter] - volumes[nexts - 2 * quarter]) / quarter
    heading = last + _STILL_TO_RISE * np.maximum(last - third, 0)
    # An obstructed expiration is level too, but far from rest, and so sets no bound.
    early = (volumes[np.minimum(turns + 2 * quarter, nexts)] - volumes[turns]) / (2 * quarter)
    rough_zero = flow[turns] - rough[turns]
    is_held_up = rough_zero - last > _DIED_AWAY * (rough_zero - early)
    heading[is_held_up] = np.maximum(heading, 2 * rough_zero - last)[is_held_up]
    # Many an expiration is cut short, so the fullest of five speaks for them.
    reached = sliding_window_view(np.pad(last, 2, mode="edge"), 5).max(axis=1)
    return (
        _running_median(np.interp(at, nexts, reached), _MEDIAN_S),
        _running_median(np.interp(at, nexts, heading), _MEDIAN_S),
    )


def _equal_volume_steps(inspirations: list[Steps], count: int) -> list[int]:
    """Steps at which the lungs are equally full: the starts of breaths, and in long pauses.

    A piece that is too short to have two of those gives the ends of its inspirations.
    """
    starts = [first for first, _ in inspirations if first]
    # A slow breath is still under way after the time that brings another to rest.
    if len(starts) > 1:
        breath_over = 3 * median_low(after - before for before, after in pairwise(starts)) // 2
    else:
        breath_over = 3 * max((end - first for first, end in inspirations), default=0)
    at_rest = max(_AT_REST_STEPS, breath_over)
    anchors = []
    for start, following in pairwise([*starts, count]):
        anchors += [start, *range(start + at_rest, following, _AT_REST_STEPS // 2)]
    return anchors if len(anchors) > 1 else [end for _, end in inspirations if end < count]


def _track_zero(seconds: Floats, middles: Floats, means: Floats) -> Floats:
    """The zero at each second, smoothed against sighs and coughs, and extended to each end."""
    zero = np.interp(seconds, middles, means)
    reach = _MEDIAN_S * STEPS_PER_S
    for end, outside in ((middles[0], seconds < middles[0]), (middles[-1], seconds > middles[-1])):
        near = np.abs(middles - end) <= reach
        if np.ptp(middles[near]) >= reach / 4:
            zero[outside] = _theil_sen(middles[near], means[near], seconds[outside])
    return smoothed(_running_median(zero, _MEDIAN_S), 5)


def _theil_sen(x: Floats, y: Floats, at: Floats) -> Floats:
    """Theil and Sen's line, which an odd breath does not move."""
    first, second = np.triu_indices(len(x), 1)
    slope = np.median((y[second] - y[first]) / (x[second] - x[first]))
    return np.asarray(np.median(y - slope * x) + slope * at)


def _running_median(values: Floats, width: int) -> Floats:
    """Near each end, it gives the robust line through the nearest whole window."""
    if len(values) <= width:
        return _robust_line(values)
    half = width // 2
    inner = np.median(sliding_window_view(values, width), axis=1)
    head = _robust_line(values[:width])[:half]
    tail = _robust_line(values[-width:])[-half:]
    return np.concatenate([head, inner, tail])


def _robust_line(values: Floats) -> Floats:
    x = np.arange(len(values), dtype=np.float64)
    return _theil_sen(x, values, x)
