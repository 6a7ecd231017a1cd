"""Each breath out in a flow, from the turns of its volume."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lungwatch.flow.spirometry.rest import Zero, zero_of
from lungwatch.flow.trace import STEPS_PER_S, Flow, FlowSegment, pieces_of, smoothed
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import true_runs

SLOPE_STEPS = 8  # the standard takes the steepest 80 ms of the volume
PLATEAU_L = 0.025  # in a second
_TURN_L = 0.1  # less air the other way is no breath
_MIN_PEAK_L_S = 0.1  # slower is drift
_SPIKE_L_MIN = 90
# Where breaths in are not recorded, a new breath out is a burst of flow after a lull.
_BURST_L_S, _BURST_L, _LULL_STEPS, _LEAD_STEPS = 0.2, 0.25, 150, 50
# A tail can stall for a second or two, and then go on.
_OVER_STEPS, _OVER_L = 4 * STEPS_PER_S, 0.04


@dataclass(frozen=True, eq=False)
class Expiration:
    start_s: float
    volume_l: Floats  # out since its start, at STEPS_PER_S, up to the next one or the piece's end
    steps: int  # until the volume is greatest
    steepest: int  # the first step of the steepest 80 ms
    # Between 2% and 98% of the volume: how long that takes, and the share of it until half is out.
    duration_s: float
    half_share: float
    inspired_before_l: float
    previous_end_s: float  # of the one before, or the start of the piece
    is_last: bool  # of its piece
    zero: Zero

    @property
    def total_l(self) -> float:
        return float(self.volume_l[self.steps])

    @property
    def peak_l_s(self) -> float:
        """Over the steepest 80 ms."""
        moved_l = self.volume_l[self.steepest + SLOPE_STEPS] - self.volume_l[self.steepest]
        return float(moved_l) * STEPS_PER_S / SLOPE_STEPS

    @property
    def inspired_after_l(self) -> float:
        return self.total_l - float(self.volume_l[self.steps :].min())

    @property
    def end_s(self) -> float:
        return self.start_s + self.steps / STEPS_PER_S

    @property
    def next_s(self) -> float:
        return self.start_s + (len(self.volume_l) - 1) / STEPS_PER_S


def without_glitches(flow: Flow) -> Flow:
    """Leaves out lost samples, and lone ones that no lung could make, such as a flipped bit."""
    flow = flow.where(np.isfinite(flow.flow_l_min))
    values = flow.flow_l_min
    beside = np.maximum(np.abs(values[:-2]), np.abs(values[2:]))
    is_kept = np.ones(len(values), bool)
    is_kept[1:-1] = np.abs(values[1:-1]) <= 2 * beside + _SPIKE_L_MIN
    return flow.where(is_kept)


def expirations_in(flow: Flow) -> list[Expiration]:
    return [each for piece in pieces_of(flow) for each in _expirations(piece)]


def _expirations(piece: FlowSegment) -> Iterator[Expiration]:
    outward = -piece.flow_l_min / 60
    zero = zero_of(outward)
    outward -= zero.l_s
    volume = np.concatenate([[0], np.cumsum(outward)]) / STEPS_PER_S
    volume[0] = volume[1] / 2  # the first sample stands for half a step
    bounds = [
        found
        for low, high in _rises(volume)
        for first, end in pairwise(_split_at_lulls(outward, volume, low, high))
        if (found := _trimmed(volume, first, end))
    ]
    previous_end = 0
    for number, (first, steepest, end) in enumerate(bounds, 1):
        is_last = number == len(bounds)
        following = len(volume) - 1 if is_last else bounds[number][0]
        own = volume[first : following + 1] - volume[first]
        steps = end - first
        shares = np.maximum.accumulate(own[: steps + 1]) / own[steps]
        begun, half, done = np.searchsorted(shares, [0.02, 0.5, 0.98]).tolist()
        yield Expiration(
            start_s=piece.start_s + (first - 0.5) / STEPS_PER_S,
            volume_l=own,
            steps=steps,
            steepest=steepest - first,
            duration_s=(done - begun) / STEPS_PER_S,
            half_share=(half - begun) / max(done - begun, 1),
            inspired_before_l=float(volume[previous_end] - volume[first]),
            previous_end_s=piece.start_s + previous_end / STEPS_PER_S,
            is_last=is_last,
            zero=zero,
        )
        previous_end = end


def _rises(volume: Floats) -> Iterator[tuple[int, int]]:
    """From each low of the volume to the next high."""
    turns = [*true_runs(np.diff(volume) > 0).ravel().tolist(), len(volume) - 1]
    low, high = 0, None
    for at in turns:
        if high is None:
            if volume[at] <= volume[low]:
                low = at
            elif volume[at] - volume[low] >= _TURN_L:
                high = at
        elif volume[at] > volume[high]:
            high = at
        elif volume[high] - volume[at] >= _TURN_L:
            yield low, high
            low, high = at, None
    if high is not None:
        yield low, high


def _split_at_lulls(outward: Floats, volume: Floats, low: int, high: int) -> list[int]:
    bursts = low + true_runs(smoothed(outward[low:high], 21) > _BURST_L_S)
    splits = [
        first - _LEAD_STEPS
        for (_, lull), (first, end) in pairwise(bursts.tolist())
        if first - lull >= _LULL_STEPS and volume[end] - volume[first] >= _BURST_L
    ]
    return [low, *splits, high]


def _trimmed(volume: Floats, first: int, end: int) -> tuple[int, int, int] | None:
    """Its first, steepest and last steps, without the rest around it, where errors would add up."""
    part = volume[first : end + 1]
    slopes = _gains(part, SLOPE_STEPS) * STEPS_PER_S / SLOPE_STEPS
    if slopes.max(initial=0) < _MIN_PEAK_L_S:
        return None
    steepest = int(slopes.argmax())
    still = np.flatnonzero(_gains(part[: steepest + 1], STEPS_PER_S) < PLATEAU_L)
    start = int(still[-1]) if len(still) else 0
    start += int(part[start : steepest + 1].argmin())
    over = np.flatnonzero(_gains(part[steepest:], _OVER_STEPS) < _OVER_L)
    stop = steepest + int(over[0]) + _OVER_STEPS if len(over) else len(part)
    stop = steepest + SLOPE_STEPS + int(part[steepest + SLOPE_STEPS : stop + 1].argmax())
    return first + start, first + steepest, first + stop


def _gains(volume: Floats, steps: int) -> Floats:
    return volume[steps:] - volume[:-steps]
