"""Corrects a sensor's offset and drift. Over whole breaths, as much air goes out as in."""

from dataclasses import replace
from itertools import pairwise
from statistics import median_low

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lungwatch.flow.inspirations import Thresholds, find_inspirations, thresholds_for
from lungwatch.flow.trace import STEPS_PER_S, FlowSegment, smoothed
from lungwatch.kernels.arrays import Floats

_ROUGH_STEPS = 12 * STEPS_PER_S + 1
_BALANCE_STEPS, _AT_REST_STEPS = 8 * STEPS_PER_S, 10 * STEPS_PER_S
_MEDIAN_S, _FAULT_WINDOW_S = 31, 241
# Shares of the mean |flow|. Warm, wet air and small leaks explain the first, so it is kept.
_NATURAL_OFFSET, _FAULTY_OFFSET = 0.03, 0.05


def remove_offset(pieces: list[FlowSegment]) -> tuple[list[FlowSegment], Thresholds | None]:
    """Breaths are found against a rough zero, and give a better one."""
    flows = [each.flow_l_min for each in pieces]
    centred = [flow - _rough_zero(flow) for flow in flows]
    if thresholds := thresholds_for(centred):
        centred = [
            flow - _balanced_zero(flow, rough, thresholds)
            for flow, rough in zip(flows, centred, strict=True)
        ]
        thresholds = thresholds_for(centred)
    return [
        replace(p, flow_l_min=flow) for p, flow in zip(pieces, centred, strict=True)
    ], thresholds


def _rough_zero(flow: Floats) -> Floats:
    if len(flow) < 2 * _ROUGH_STEPS:
        return np.full(len(flow), flow.mean())
    reach = _ROUGH_STEPS - 1
    # Only whole windows, since the ends cut breaths.
    inner = smoothed(smoothed(flow, _ROUGH_STEPS), _ROUGH_STEPS)[reach:-reach]
    return np.pad(inner, reach, mode="edge")


def _balanced_zero(flow: Floats, rough: Floats, thresholds: Thresholds) -> Floats | float:
    anchors = _equal_volume_steps(rough, thresholds)
    if len(anchors) < 2:
        # Too short to tell an offset from a breath, unless the flow never turns.
        return 0.0 if flow.min() < 0 < flow.max() else float(flow.mean())
    steps = np.array(anchors)
    volumes = np.concatenate([[0], np.cumsum(flow)])[steps]
    # From each anchor to one some breaths later, the mean flow is the zero half way between.
    ends = np.searchsorted(steps, steps + min(_BALANCE_STEPS, steps[-1] - steps[0]))
    firsts = np.flatnonzero(ends < len(steps))
    ends = ends[firsts]
    means = (volumes[ends] - volumes[firsts]) / (steps[ends] - steps[firsts])
    seconds = np.arange(0, len(flow) + STEPS_PER_S, STEPS_PER_S, dtype=np.float64)
    zero = _track_zero(seconds, (steps[firsts] + steps[ends]) / 2, means)
    share = _running_median(np.abs(zero), _FAULT_WINDOW_S) / np.abs(rough).mean()
    # A short fault shows in no median.
    share = np.maximum(share, np.abs(zero) / np.abs(rough).mean() / 4)
    zero *= np.clip((share - _NATURAL_OFFSET) / (_FAULTY_OFFSET - _NATURAL_OFFSET), 0, 1)
    return np.interp(np.arange(len(flow)), seconds, zero)


def _equal_volume_steps(rough: Floats, thresholds: Thresholds) -> list[int]:
    """Steps at which the lungs are equally full: the starts of breaths, and in long pauses.

    A piece that is too short to have two of those gives the ends of its inspirations.
    """
    inspirations = find_inspirations(rough, thresholds)
    starts = [first for first, _ in inspirations if first]
    # A slow breath is still under way after the time that brings another to rest.
    if len(starts) > 1:
        breath_over = 3 * median_low(after - before for before, after in pairwise(starts)) // 2
    else:
        breath_over = 3 * max((end - first for first, end in inspirations), default=0)
    at_rest = max(_AT_REST_STEPS, breath_over)
    anchors = []
    for start, following in pairwise([*starts, len(rough)]):
        anchors += [start, *range(start + at_rest, following, _AT_REST_STEPS // 2)]
    return anchors if len(anchors) > 1 else [end for _, end in inspirations if end < len(rough)]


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
