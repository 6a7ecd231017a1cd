"""The breath network's targets: which states each step may be in, as far as the labels show.

Few recordings have marked phases. Most targets are model-labelled: a labeller marked the breath,
and its inspiration is taken from the loudness.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.features import STEPS_PER_S, TONE_FRAMES, Features
from lungwatch.analysis.networks.outputs import BREATH_OUTPUTS
from lungwatch.analysis.report import CONTINUOUS
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import running_percentile
from lungwatch_host.ml.corpus.labels import Event

Allowed = NDArray[np.bool_]  # [steps][inspiration, expiration, rest]; all true where unknown
_IN, _OUT, _REST = np.eye(BREATH_OUTPUTS, dtype=bool)
_BREATH_BANDS = slice(4, 22)
_LEAST_LEVEL = 10  # about 4 dB over the background
_SHORTEST_STEPS = 8  # of a marked breath


def phase_targets(features: Features, events: Sequence[Event]) -> Allowed:
    allowed = np.ones((features.steps, BREATH_OUTPUTS), bool)
    if any(event.phase for event in events):
        _mark_phases(allowed, [event for event in events if event.phase])
        return allowed
    level = _loudness(features)
    marked = []
    for event in events:
        start, end = _step_at(event.start_s), min(_step_at(event.end_s), features.steps)
        if start + _SHORTEST_STEPS < features.steps and end > start:
            marked.append((event, start, end))
    loudest = max((np.percentile(level[start:end], 80) for _, start, end in marked), default=0)
    for event, start, end in marked:
        if event.is_cycle:
            if end - start > 0.7 * STEPS_PER_S and start > 0 and end < features.steps:
                _mark_cycle(allowed[start:end], level[start:end])
        elif event.sound not in CONTINUOUS and end - start >= _SHORTEST_STEPS:
            _mark_loud_part(allowed, level, start, end, max(0.7 * loudest, _LEAST_LEVEL))
    return allowed


def _step_at(time_s: float) -> int:
    return round(time_s * STEPS_PER_S)


def _mark_phases(allowed: Allowed, phases: Sequence[Event]) -> None:
    """The gaps between marked phases are rest, unless only the inspirations were marked."""
    if any(each.phase == "expiration" for each in phases):
        allowed[_step_at(phases[0].start_s) : _step_at(phases[-1].end_s)] = _REST
    for each in phases:
        state = _IN if each.phase == "inspiration" else _OUT
        allowed[_step_at(each.start_s) : _step_at(each.end_s)] = state


def _loudness(features: Features) -> Floats:
    """A median over a fifth of a second passes over heartbeats and crackles."""
    frames = features.tones[:, _BREATH_BANDS].sum(axis=1, dtype=np.int64)
    bands = _BREATH_BANDS.stop - _BREATH_BANDS.start
    return running_percentile(frames, 5 * TONE_FRAMES + 1, 45, TONE_FRAMES) / bands


def _mark_cycle(allowed: Allowed, level: Floats) -> None:
    """A cycle starts with its inspiration, which ends at the deepest dip after the first swell."""
    steps = len(level)
    first, last = int(0.22 * steps), int(0.58 * steps)
    swell = np.percentile(level[:last], 80)
    before = np.array([np.percentile(level[:end], 70) for end in range(first, last)])
    dips = before - level[first:last]
    if swell < _LEAST_LEVEL or dips.max() < _LEAST_LEVEL / 2:
        allowed[int(0.08 * steps) : int(0.28 * steps)] = _IN
        allowed[int(0.55 * steps) : int(0.92 * steps)] = _OUT | _REST
        return
    turn = first + int(np.argmax(dips >= 0.7 * dips.max()))
    allowed[1:turn] = _IN
    allowed[turn + 1 : -2] = _OUT | _REST
    allowed[turn + 3 : turn + (steps - turn) // 2] = _OUT


def _mark_loud_part(allowed: Allowed, level: Floats, start: int, end: int, least: float) -> None:
    """At the chest wall, the loud part of a marked breath is its inspiration."""
    peak = np.percentile(level[start:end], 80)
    if peak < least:
        return
    start, end = max(start - 3, 0), min(end + 3, len(level))
    sums = np.concatenate([[0], np.cumsum(level[start:end] - 0.45 * peak)])
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    first, last = start + int(np.argmin(sums[: stop + 1])), start + stop
    length = last - first
    if not 5 <= length <= 45:
        return
    allowed[max(first - 2 - length // 3, 0) : max(first - 2, 0)] = _OUT | _REST
    allowed[first:last] = _IN
    allowed[last + 1 : last + 1 + length * 3 // 4] = _OUT | _REST
    allowed[last + 3 : last + length // 2] = _OUT
