"""Each breath in a flow: its times, volumes and peaks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lungwatch.flow.inspirations import (
    SMOOTHING_STEPS,
    Steps,
    Thresholds,
    find_inspirations,
    thresholds_for,
)
from lungwatch.flow.sensor_limits import SensorLimit, limit_met
from lungwatch.flow.trace import ML_PER_STEP, STEPS_PER_S, Flow, FlowSegment, pieces_of, smoothed
from lungwatch.flow.zero import remove_offset
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import true_runs

PAUSE_S = 10  # as sleep medicine counts an apnoea
_MOVING_SHARE = 0.06  # of an expiration's own peak
_BEGUN_SHARE = 0.25  # of the peak: a recording that starts under it has missed next to nothing
_MOSTLY_OUT = 0.95
_QUICK_STEPS = 60


@dataclass(frozen=True)
class Cycle:
    """From one inspiration to the next. The ends of a piece cut some, as the flags say."""

    start_s: float
    turn_s: float
    outflow_s: tuple[float, float] | None  # while air leaves, if any does
    next_s: float  # the next inspiration, or the end of the piece
    inspired_ml: float
    expired_ml: float
    peak_in_l_min: float
    peak_out_l_min: float
    has_start: bool
    has_turn: bool
    has_end: bool  # the expiration is over
    is_last: bool
    is_pause_usual: bool = False  # most breaths end in a pause, as in very slow breathing

    @property
    def still_s(self) -> float:
        """When air stops moving."""
        return self.outflow_s[1] if self.outflow_s else self.turn_s

    @property
    def ends_in_pause(self) -> bool:
        return self.next_s - self.still_s >= PAUSE_S

    @property
    def is_interrupted(self) -> bool:
        """Whether its pause breaks the rhythm, and so is no part of the breath."""
        return self.ends_in_pause and not self.is_pause_usual

    @property
    def is_whole(self) -> bool:
        """Whether all of its inspiration was recorded."""
        return self.has_start and self.has_turn

    @property
    def expiration_s(self) -> float | None:
        """Up to the next breath, as on a ventilator. A pause or an unknown rest is left out."""
        if not self.has_end:
            return None
        return (self.still_s if self.is_last or self.is_interrupted else self.next_s) - self.turn_s


@dataclass(frozen=True, eq=False)
class Breathing:
    pieces: list[FlowSegment]  # without the sensor's offset
    cycles: list[list[Cycle]]  # of each piece
    limit: SensorLimit | None = None

    @property
    def all_cycles(self) -> list[Cycle]:
        return [cycle for cycles in self.cycles for cycle in cycles]

    @property
    def still_ends_s(self) -> list[tuple[float, float]]:
        """Long times without airflow that no two breaths enclose: the sensor may have been off."""
        ends = []
        for piece, cycles in zip(self.pieces, self.cycles, strict=True):
            end_s = piece.start_s + piece.duration_s
            ends.append((piece.start_s, cycles[0].start_s if cycles else end_s))
            if cycles:
                ends.append((cycles[-1].still_s, end_s))
        return [(start_s, end_s) for start_s, end_s in ends if end_s - start_s >= PAUSE_S]


def find_cycles(flow: Flow, min_volume_share: float = 0) -> Breathing:
    """An isolated lobe is a breath only if it has `min_volume_share` of the typical volume."""
    pieces = pieces_of(flow)
    if flow.is_inspiration_only or flow.has_true_zero:  # the air out does not balance the air in
        thresholds = thresholds_for([each.flow_l_min for each in pieces])
    else:
        pieces, thresholds = remove_offset(pieces)
    if thresholds:
        thresholds = replace(thresholds, min_isolated_ml=min_volume_share * thresholds.typical_ml)
    cycles = [list(_cycles(each, thresholds)) if thresholds else [] for each in pieces]
    if flow.is_inspiration_only:
        cycles = [[replace(x, has_end=False) for x in of_piece] for of_piece in cycles]
    paused = [each.ends_in_pause for of_piece in cycles for each in of_piece[:-1]]
    if paused and 2 * sum(paused) >= len(paused):
        cycles = [[replace(x, is_pause_usual=True) for x in of_piece] for of_piece in cycles]
    found = [each for of_piece in cycles for each in of_piece]
    limit = limit_met(
        flow,
        inspirations_s=[each.turn_s - each.start_s for each in found],
        expirations_s=[each.next_s - each.turn_s for each in found if not each.is_last],
    )
    return Breathing(pieces, [[] for _ in pieces] if limit == "aliased" else cycles, limit)


def _cycles(piece: FlowSegment, thresholds: Thresholds) -> Iterator[Cycle]:
    flow, count = piece.flow_l_min, len(piece.flow_l_min)
    smooth = smoothed(flow, SMOOTHING_STEPS)
    inspirations = [_trim_smoothing(flow, *each) for each in find_inspirations(flow, thresholds)]
    nexts = [*(first for first, _ in inspirations[1:]), count]

    def time_s(step: int) -> float:
        return piece.start_s + step / STEPS_PER_S

    for (first, turn), following in zip(inspirations, nexts, strict=False):
        volume = np.cumsum(np.append(0, flow[first:turn]))
        inspired_ml = float((volume - np.minimum.accumulate(volume)).max()) * ML_PER_STEP
        peak_in = _peak(flow, smooth, first, turn, 1)
        begins, ends = _outflow(-smooth[turn:following], thresholds)
        expired_ml = max(-float(flow[turn : turn + ends].sum()), 0) * ML_PER_STEP
        is_last = following == count
        is_over = ends > 0 and turn + ends < count and expired_ml > inspired_ml / 2
        yield Cycle(
            start_s=time_s(first),
            turn_s=time_s(turn),
            outflow_s=(time_s(turn + begins), time_s(turn + ends)) if ends else None,
            next_s=time_s(following),
            inspired_ml=inspired_ml,
            expired_ml=expired_ml,
            peak_in_l_min=peak_in,
            peak_out_l_min=_peak(flow, smooth, turn, turn + ends, -1),
            has_start=bool(first > 0 or flow[0] < _BEGUN_SHARE * peak_in),
            has_turn=turn < count,
            has_end=not is_last or is_over or expired_ml > _MOSTLY_OUT * inspired_ml,
            is_last=is_last,
        )


def _trim_smoothing(flow: Floats, first: int, turn: int) -> Steps:
    """Smoothing spreads an inspiration into the rest beside it, by a third of a quick one."""
    reach = SMOOTHING_STEPS // 2
    if turn - first > _QUICK_STEPS:
        return first, turn
    around = flow[first : turn + reach]
    moving = np.flatnonzero(around > _MOVING_SHARE * around.max())
    if not len(moving):
        return first, turn
    end = min(first + int(moving[-1]) + 1, turn)
    if first == 0:  # it was under way at the start
        return 0, end
    return first + min(int(moving[0]), reach), end


def _peak(flow: Floats, smooth: Floats, first: int, end: int, sign: int) -> float:
    """A quick phase is smoothed less, or it would lose its peak."""
    width = (end - first) // 6 | 1
    phase = smooth[first:end] if width >= SMOOTHING_STEPS else smoothed(flow[first:end], width)
    return float((sign * phase).max(initial=0))


def _outflow(outward: Floats, thresholds: Thresholds) -> tuple[int, int]:
    """Its first step and its end, or zeros. Ripple in the rest that follows is no part of it."""
    moving = outward > _MOVING_SHARE * outward.max(initial=0)
    runs = true_runs(moving)
    volumes = np.concatenate([[0], np.cumsum(outward)]) * ML_PER_STEP
    real = runs[volumes[runs[:, 1]] - volumes[runs[:, 0]] >= thresholds.min_ml]
    if not len(real):
        return 0, 0
    # Air that moves again after a pause is no part of it either.
    pauses = np.flatnonzero(real[1:, 0] - real[:-1, 1] >= PAUSE_S * STEPS_PER_S)
    return int(real[0, 0]), int(real[pauses[0] if len(pauses) else -1, 1])
