"""Breaths from measured airflow."""

from dataclasses import dataclass
from itertools import groupby, pairwise
from statistics import median

import numpy as np

from lungwatch._breathing.breaths import Breaths, Span
from lungwatch._kernels.arrays import Floats
from lungwatch._report import PhaseName

_STEPS_PER_S = 100
_SMOOTHING_STEPS = 9
_SHORTEST_STEPS = 20
_LONGEST_GAP_S = 0.5
# Shares of the usual peak: a phase lasts while above the first, and must reach the second.
_MOVING_SHARE, _BREATH_SHARE = 0.06, 0.25
_LEAST_PEAK_L_MIN = 1.0


@dataclass(frozen=True, eq=False)
class Flow:
    """Time counts from the start of the sound. Inspiration is positive."""

    time_s: Floats
    flow_l_min: Floats
    simulated: bool = False


def breaths_from_flow(flow: Flow, duration_s: float) -> Breaths:
    grid_s = np.arange(int(duration_s * _STEPS_PER_S)) / _STEPS_PER_S
    measured = _is_measured(flow.time_s, grid_s)
    if measured.sum() < _SHORTEST_STEPS:
        return Breaths()
    samples = np.interp(grid_s, flow.time_s, flow.flow_l_min)
    smooth = np.convolve(samples, np.ones(_SMOOTHING_STEPS) / _SMOOTHING_STEPS, "same") * measured
    peak = float(np.percentile(np.abs(smooth[measured]), 90))
    if peak < _LEAST_PEAK_L_MIN:
        return Breaths()
    spans, start = [], 0
    for sign, run in groupby(np.sign(smooth) * (np.abs(smooth) > _MOVING_SHARE * peak)):
        end = start + len(list(run))
        is_strong = np.abs(smooth[start:end]).max() > _BREATH_SHARE * peak
        if is_strong and end - start >= _SHORTEST_STEPS:
            phase: PhaseName = "inspiration" if sign > 0 else "expiration"
            spans.append(Span(start / _STEPS_PER_S, end / _STEPS_PER_S, phase))
        start = end
    return Breaths(tuple(spans), _rate_per_min(spans))


def _is_measured(time_s: Floats, grid_s: Floats) -> np.typing.NDArray[np.bool_]:
    bounds = np.concatenate([[-np.inf], time_s, [np.inf]])
    return np.diff(bounds)[np.searchsorted(time_s, grid_s, side="right")] <= _LONGEST_GAP_S


def _rate_per_min(spans: list[Span]) -> float | None:
    """From the turns into expiration: the start of a recording cannot cut one off."""
    turns_s = [
        after.start_s
        for before, after in pairwise(spans)
        if (before.phase, after.phase) == ("inspiration", "expiration")
    ]
    return 60 / median(b - a for a, b in pairwise(turns_s)) if len(turns_s) > 1 else None
