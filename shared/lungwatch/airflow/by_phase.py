"""The calibration that a reading and a baseline carry: at the chest, each phase needs its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from lungwatch.airflow.estimators import (
    ESTIMATORS,
    FRAMES_PER_S,
    all_features,
    features_by_minute,
    frame_times_s,
)
from lungwatch.airflow.wiener import MIN_FRAMES, Weights, fit_combination
from lungwatch.analysis.breathing.breaths import Span
from lungwatch.analysis.front_end import RATE_HZ, frames_of
from lungwatch.analysis.report import Phase, PhaseName, Report
from lungwatch.flow.figures import FlowFigures, summarise
from lungwatch.flow.trace import FlowSegment, smoothed
from lungwatch.kernels.arrays import Floats, Int32s

# Under this, the sound explains less than half of the flow's variance.
MIN_CORRELATION = 0.7
_MAX_CALIBRATION_S = 600
_PEAK_FRAMES = 15
# A phase was heard, so air moved. An estimate of zero would give the quietest chest no figure.
_MIN_L_MIN = 1
_MIN_BREATHS = 2
_EDGE_S = 0.05  # a phase this near an end of the recording may have been cut


@dataclass(frozen=True)
class PhaseWeights:
    """To L/min. None for a phase whose sound does not follow its flow."""

    inspiration: Weights | None = None
    expiration: Weights | None = None

    def of(self, phase: PhaseName) -> Weights | None:
        return self.inspiration if phase == "inspiration" else self.expiration


def calibrate_phases(
    sound: Int32s, pieces: Sequence[FlowSegment], phases: Sequence[Phase]
) -> PhaseWeights | None:
    """Fits weights on the normal phases alone, since a wheeze is loud at any flow."""
    feature_sets = all_features(sound[: _MAX_CALIBRATION_S * RATE_HZ])
    size = np.abs(flow_at(frame_times_s(len(feature_sets[0])), pieces))
    found = {}
    for name in get_args(PhaseName):
        is_used = np.zeros(len(size), bool)
        for each in phases:
            if each.phase == name and each.sound == "normal" and each.end_s <= _MAX_CALIBRATION_S:
                is_used[frames_in(each, len(size))] = True
        is_used &= np.isfinite(size)
        if is_used.sum() >= 2 * MIN_FRAMES:
            weights = fit_combination(
                [features[is_used] for features in feature_sets], size[is_used]
            )
            if weights.correlation >= MIN_CORRELATION:
                found[name] = weights
    return PhaseWeights(**found) if found else None


def pool_calibrations(several: Sequence[PhaseWeights | None]) -> PhaseWeights | None:
    """For each phase, the mean of the calibrations that have it."""
    found = {}
    for name in get_args(PhaseName):
        candidates = [each.of(name) for each in several if each]
        if weights := [each for each in candidates if each]:
            found[name] = Weights.mean_of(weights)
    return PhaseWeights(**found) if found else None


def estimate_sizes(
    sound: Int32s, weights: PhaseWeights, phases: Sequence[Phase]
) -> list[Floats | None]:
    """|flow| for each frame of each phase, where it can be estimated."""
    known = {}
    for name in get_args(PhaseName):
        if own := weights.of(name):
            known[name] = own
    minutes = [
        np.array([own.estimate(feature_sets) for own in known.values()]).clip(_MIN_L_MIN)
        for feature_sets in features_by_minute(sound, ESTIMATORS.values())
    ]
    sizes = dict(zip(known, np.hstack(minutes), strict=True))
    return [
        sizes[each.phase][frames_in(each, len(sizes[each.phase]))]
        if each.phase in sizes and each.sound == "normal"
        else None
        for each in phases
    ]


def estimated_figures(report: Report, sizes: Sequence[Floats | None]) -> FlowFigures | None:
    """Pauses and variability are left out: sound cannot tell a pause from a quiet breath."""
    inward, outward = [], []
    last_s = (report.duration_s or 0) - _EDGE_S
    for each, size in zip(report.phases, sizes, strict=True):
        if size is None or not _EDGE_S < each.start_s < each.end_s < last_s:
            continue
        if each.phase == "inspiration":
            inward.append(size)
        else:
            outward.append(size)
    if len(inward) < _MIN_BREATHS:
        return None
    return summarise(
        "estimated",
        rate_per_min=report.rate_per_min,
        rate_with_pauses_per_min=report.rate_per_min,
        volumes_ml=[float(each.sum()) * 1000 / 60 / FRAMES_PER_S for each in inward],
        peaks_in=list(map(peak_of, inward)),
        peaks_out=list(map(peak_of, outward)),
    )


def peak_of(size: Floats) -> float:
    return float(smoothed(size, _PEAK_FRAMES).max())


def signed_flow(
    count: int, spans: Sequence[Span | Phase], sizes: Sequence[Floats | None]
) -> Floats:
    """The phases give the sign. Between them there is no flow, and NaN marks an unknown one."""
    flow = np.zeros(count) if spans else np.full(count, np.nan)
    for span, size in zip(spans, sizes, strict=True):
        sign = 1 if span.phase == "inspiration" else -1
        flow[frames_in(span, count)] = np.nan if size is None else sign * size
    return flow


def flow_at(time_s: Floats, pieces: Sequence[FlowSegment]) -> Floats:
    """NaN where none was measured."""
    flow = np.full(len(time_s), np.nan)
    for piece in pieces:
        within = slice(*np.searchsorted(time_s, [piece.start_s, piece.start_s + piece.duration_s]))
        flow[within] = np.interp(time_s[within], piece.time_s, piece.flow_l_min)
    return flow


def frames_in(span: Span | Phase, count: int) -> slice:
    return frames_of(span.start_s, span.end_s, count, FRAMES_PER_S)
