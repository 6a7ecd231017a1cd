"""Flow as it was sampled, and as unbroken pieces on an even clock."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lungwatch.kernels.arrays import Floats

STEPS_PER_S = 100
MAX_GAP_S = 0.5
ML_PER_STEP = 1000 / 60 / STEPS_PER_S  # at 1 L/min
_MIN_PIECE_S = 0.5


@dataclass(frozen=True, eq=False)
class Flow:
    """Inspiration is positive. If it goes with a sound, time counts from the sound's start."""

    time_s: Floats
    flow_l_min: Floats
    simulated: bool = False
    cuts: tuple[int, ...] = ()  # samples that begin a new block, recorded at another time
    is_relative: bool = False  # its unit is unknown, so it gives times and no volumes
    notes: tuple[str, ...] = ()  # what was assumed in reading it
    is_inspiration_only: bool = False  # as from a counter of the air breathed in
    is_from_volume: bool = False
    has_true_zero: bool = False  # if less air comes out than went in, that is no offset

    def between(self, start_s: float, end_s: float) -> Self:
        first, end = np.searchsorted(self.time_s, [start_s, end_s]).tolist()
        cuts = tuple(cut - first for cut in self.cuts if first < cut < end)
        time_s, flow_l_min = self.time_s[first:end], self.flow_l_min[first:end]
        return replace(self, time_s=time_s, flow_l_min=flow_l_min, cuts=cuts)

    def where(self, is_kept: NDArray[np.bool_]) -> Self:
        if is_kept.all():
            return self
        kept_before = np.concatenate([[0], np.cumsum(is_kept)])
        cuts = tuple(kept_before[list(self.cuts)].tolist())
        time_s, flow_l_min = self.time_s[is_kept], self.flow_l_min[is_kept]
        return replace(self, time_s=time_s, flow_l_min=flow_l_min, cuts=cuts)

    def inverted(self) -> Self:
        return replace(self, flow_l_min=-self.flow_l_min)

    def unbroken(self) -> list[slice]:
        """The runs of samples that have no gap or cut, but for very short ones."""
        gaps = np.flatnonzero(np.diff(self.time_s) > MAX_GAP_S) + 1
        edges = sorted({0, *gaps.tolist(), *self.cuts, len(self.time_s)})
        return [
            slice(first, end)
            for first, end in pairwise(edges)
            if end > first and self.time_s[end - 1] - self.time_s[first] >= _MIN_PIECE_S
        ]


@dataclass(frozen=True, eq=False)
class FlowSegment:
    """An unbroken run of flow, resampled to an even rate."""

    start_s: float
    flow_l_min: Floats  # at STEPS_PER_S

    @property
    def time_s(self) -> Floats:
        return self.start_s + np.arange(len(self.flow_l_min)) / STEPS_PER_S

    @property
    def duration_s(self) -> float:
        return len(self.flow_l_min) / STEPS_PER_S


def pieces_of(flow: Flow) -> list[FlowSegment]:
    return [
        FlowSegment(
            float(flow.time_s[at.start]), resample_evenly(flow.time_s[at], flow.flow_l_min[at])
        )
        for at in flow.unbroken()
    ]


def resample_evenly(time_s: Floats, values: Floats, rate_hz: int = STEPS_PER_S) -> Floats:
    since_s = time_s - time_s[0]
    grid_s = np.arange(int(since_s[-1] * rate_hz + 1e-3) + 1) / rate_hz
    # Averaged first, or mains hum and noise in a fast signal would fold down among the breaths.
    width = round(len(values) / len(grid_s)) | 1
    return np.interp(grid_s, since_s, smoothed(values, width))


def smoothed(values: Floats, width: int) -> Floats:
    """The running mean over an odd number of values."""
    if width == 1:
        return values
    sums = np.cumsum(np.pad(values, (width // 2 + 1, width // 2), mode="edge"))
    return (sums[width:] - sums[:-width]) / width
