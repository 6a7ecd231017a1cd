"""Gains from the strokes of a syringe: each stroke's flow must add up to its volume."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lungwatch_device.config.flow_sensor import Law
from lungwatch_device.sensors.flowmeter.calibration import Gains
from lungwatch_device.sensors.flowmeter.curve import linearised
from lungwatch_device.sensors.flowmeter.raw_flow import Flags, RawFlow, runs_of
from lungwatch_device.sensors.interface import SensorError

FEWEST_EACH_WAY = 3
MOST_ERROR = 0.03

_SHORTEST_S = 0.3  # anything briefer is a knock, or the piston's bounce
_TAIL_S = 0.3  # a stroke begins and ends below the threshold
_REST_S = 1.0
_MOST_LOST = 0.05
_LONGEST_GAP_S = 0.05


@dataclass(frozen=True)
class Stroke:
    sign: int  # of the raw value, from the zero
    area: float  # its litres at a gain of 1
    peak: float  # its L/min at a gain of 1
    is_clipped: bool
    lost: float  # as a fraction of its samples
    longest_gap_s: float


@dataclass(frozen=True)
class _Move:
    """The samples in which the piston moves one way."""

    start: int
    end: int
    sign: int


@dataclass(frozen=True)
class Fit:
    gains: Gains
    errors: tuple[float, ...]  # of each stroke's volume under those gains, as a fraction
    peaks_l_min: tuple[float, ...]


def finished_strokes(raw_flow: RawFlow, zero: float, threshold: float, law: Law) -> list[Stroke]:
    """A stroke goes on, through any hesitation, until the flow turns. The last needs a rest."""
    level = raw_flow.smoothed() - zero
    moves = _moves(raw_flow, level > threshold, level < -threshold)
    if not moves:
        return []
    turns = [(before.end + after.start) // 2 for before, after in pairwise(moves)]
    bounds = pairwise([0, *turns, len(level)])
    tail = round(_TAIL_S * raw_flow.rate_hz)
    strokes = []
    for move, (first, last) in zip(moves, bounds, strict=True):
        where = slice(max(move.start - tail, first), min(move.end + tail, last))
        strokes.append(_measure_stroke(raw_flow, where, move.sign, zero, law))
    is_resting = np.abs(level[-round(_REST_S * raw_flow.rate_hz) :]).max() <= threshold
    return strokes if is_resting else strokes[:-1]


def check_stroke(stroke: Stroke) -> None:
    if stroke.is_clipped:
        raise SensorError(
            "a stroke went beyond the sensor's range", "try again with slower strokes"
        )
    if stroke.lost > _MOST_LOST or stroke.longest_gap_s > _LONGEST_GAP_S:
        raise SensorError(
            f"{stroke.lost:.0%} of a stroke's samples were lost, "
            f"for up to {stroke.longest_gap_s:.2f} s on end",
            "stop other programs, check the sensor's wires, and try again",
        )


def fit(strokes: Sequence[Stroke], litres: float) -> Fit:
    """In each direction, the gain that makes the mean stroke `litres`."""
    for stroke in strokes:
        check_stroke(stroke)
    areas = {sign: [s.area for s in strokes if s.sign == sign] for sign in (1, -1)}
    if (fewest := min(map(len, areas.values()))) < FEWEST_EACH_WAY:
        raise SensorError(
            f"too few strokes: expected {FEWEST_EACH_WAY} each way, got {fewest}",
            "check that the syringe's air goes through the sensor, and try again",
        )
    gain = {sign: litres / float(np.mean(areas[sign])) for sign in areas}
    errors = tuple(gain[s.sign] * s.area / litres - 1 for s in strokes)
    if (worst := max(map(abs, errors))) > MOST_ERROR:
        raise SensorError(
            f"the strokes disagree: one is {worst:.1%} from the mean, "
            f"and {MOST_ERROR:.0%} is allowed",
            "move the piston from stop to stop, look for a leak, and check any `law` that is set",
        )
    return Fit(Gains(gain[1], gain[-1]), errors, tuple(gain[s.sign] * s.peak for s in strokes))


def _moves(raw_flow: RawFlow, is_above: Flags, is_below: Flags) -> list[_Move]:
    """Runs in the same direction are joined."""
    runs = [
        _Move(start, end, sign)
        for sign, flags in ((1, is_above), (-1, is_below))
        for start, end in runs_of(flags)
        if end - start >= _SHORTEST_S * raw_flow.rate_hz
    ]
    moves: list[_Move] = []
    for run in sorted(runs, key=lambda run: run.start):
        if moves and moves[-1].sign == run.sign:
            moves[-1] = _Move(moves[-1].start, run.end, run.sign)
        else:
            moves.append(run)
    return moves


def _measure_stroke(raw_flow: RawFlow, where: slice, sign: int, zero: float, law: Law) -> Stroke:
    flow = sign * linearised(raw_flow.raw[where] - zero, law)
    is_lost = raw_flow.is_lost[where]
    longest_gap = max((end - start for start, end in runs_of(is_lost)), default=0)
    return Stroke(
        sign=sign,
        area=float(flow.sum()) / raw_flow.rate_hz / 60,
        peak=float(flow.max()),
        is_clipped=bool(raw_flow.is_clipped[where].any()),
        lost=float(is_lost.mean()),
        longest_gap_s=longest_gap / raw_flow.rate_hz,
    )
