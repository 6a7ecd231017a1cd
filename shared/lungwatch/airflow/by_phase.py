"""The calibration that a reading and a baseline carry: at the chest, each phase needs its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from lungwatch.airflow.estimators import (
    ESTIMATORS,
    FRAMES_PER_S,
    by_minute,
    frame_times_s,
    views_of,
)
from lungwatch.airflow.wiener import LEAST_FRAMES, Weights, combined
from lungwatch.analysis.breathing.breaths import Span
from lungwatch.analysis.front_end import RATE_HZ, frames_of
from lungwatch.analysis.report import Phase, PhaseName
from lungwatch.flow.trace import Piece, smoothed
from lungwatch.kernels.arrays import Floats, Int32s

# Under this, the sound explains less than half of the flow's variance.
LEAST_CORRELATION = 0.7
_ENOUGH_S = 600
_PEAK_FRAMES = 15
# A phase was heard, so air moved. With none, the quietest chest would give no figure to compare.
_LEAST_L_MIN = 1


@dataclass(frozen=True)
class PhaseWeights:
    """To L/min. None for a phase whose sound does not follow its flow."""

    inspiration: Weights | None = None
    expiration: Weights | None = None

    def of(self, phase: PhaseName) -> Weights | None:
        return self.inspiration if phase == "inspiration" else self.expiration


def calibrated(
    sound: Int32s, pieces: Sequence[Piece], phases: Sequence[Phase]
) -> PhaseWeights | None:
    """On the phases with no added sound: a wheeze is loud at any flow."""
    views = views_of(sound[: _ENOUGH_S * RATE_HZ])
    size = np.abs(flow_at(frame_times_s(len(views[0])), pieces))
    found = {}
    for name in get_args(PhaseName):
        is_used = np.zeros(len(size), bool)
        for each in phases:
            if each.phase == name and each.sound == "normal" and each.end_s <= _ENOUGH_S:
                is_used[frames_in(each, len(size))] = True
        is_used &= np.isfinite(size)
        if is_used.sum() >= 2 * LEAST_FRAMES:
            weights = combined([view[is_used] for view in views], size[is_used])
            if weights.correlation >= LEAST_CORRELATION:
                found[name] = weights
    return PhaseWeights(**found) if found else None


def pooled(several: Sequence[PhaseWeights | None]) -> PhaseWeights | None:
    found = {}
    for name in get_args(PhaseName):
        if weights := [w for each in several if each and (w := each.of(name))]:
            found[name] = Weights.mean_of(weights)
    return PhaseWeights(**found) if found else None


def sizes_in(sound: Int32s, weights: PhaseWeights, phases: Sequence[Phase]) -> list[Floats | None]:
    """|flow| for each frame of each phase, where it can be estimated."""
    known = {name: own for name in get_args(PhaseName) if (own := weights.of(name))}
    minutes = [
        np.array([own.estimate(views) for own in known.values()]).clip(_LEAST_L_MIN)
        for views in by_minute(sound, ESTIMATORS.values())
    ]
    sizes = dict(zip(known, np.hstack(minutes), strict=True))
    return [
        size[frames_in(each, len(size))]
        if (size := sizes.get(each.phase)) is not None and each.sound == "normal"
        else None
        for each in phases
    ]


def peak_of(size: Floats) -> float:
    return float(smoothed(size, _PEAK_FRAMES).max())


def signed(count: int, spans: Sequence[Span | Phase], sizes: Sequence[Floats | None]) -> Floats:
    """The phases give the sign. Between them there is no flow, and NaN marks an unknown one."""
    flow = np.zeros(count) if spans else np.full(count, np.nan)
    for span, size in zip(spans, sizes, strict=True):
        sign = 1 if span.phase == "inspiration" else -1
        flow[frames_in(span, count)] = np.nan if size is None else sign * size
    return flow


def flow_at(time_s: Floats, pieces: Sequence[Piece]) -> Floats:
    """NaN where none was measured."""
    flow = np.full(len(time_s), np.nan)
    for piece in pieces:
        within = slice(*np.searchsorted(time_s, [piece.start_s, piece.start_s + piece.duration_s]))
        flow[within] = np.interp(time_s[within], piece.time_s, piece.flow_l_min)
    return flow


def frames_in(span: Span | Phase, count: int) -> slice:
    return frames_of(span.start_s, span.end_s, count, FRAMES_PER_S)
