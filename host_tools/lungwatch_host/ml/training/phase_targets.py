"""Which parts of a breath each step may belong to, as far as the labels show.

Few recordings have marked phases. Most targets are model-labelled: a labeller marked the breath,
and its inspiration is taken from the loudness.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.features import STEPS_PER_S, TONE_FRAMES, Features
from lungwatch.analysis.networks.breath_parts import Part
from lungwatch.analysis.report import CONTINUOUS
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import running_percentile
from lungwatch_host.ml.corpus.labels import Event

Allowed = NDArray[np.bool_]  # [steps][inspiration, expiration, rest]; all true where unknown
_IN, _OUT, _REST = np.eye(Part.HOLD, dtype=bool)
_BREATH_BANDS = slice(4, 22)
_LEAST_LEVEL = 10  # about 4 dB over the background


def phase_targets(views: Features, events: Sequence[Event]) -> Allowed:
    allowed = np.ones((views.steps, Part.HOLD), bool)
    spans = [(e, round(e.start_s * STEPS_PER_S), round(e.end_s * STEPS_PER_S)) for e in events]
    if any(event.phase for event in events):
        phases = [span for span in spans if span[0].phase]
        if any(event.phase == "expiration" for event in events):
            allowed[phases[0][1] : phases[-1][2]] = _REST
        for event, start, end in phases:
            allowed[start:end] = _IN if event.phase == "inspiration" else _OUT
        return allowed
    level = _loudness(views)
    marked = [
        (e, start, min(end, views.steps)) for e, start, end in spans if start + 8 < views.steps
    ]
    loudest = max((np.percentile(level[a:b], 80) for _, a, b in marked if b > a), default=0)
    for event, start, end in marked:
        if event.is_cycle and end - start > 0.7 * STEPS_PER_S and start > 0 and end < views.steps:
            _mark_cycle(allowed[start:end], level[start:end])
        elif not event.is_cycle and event.sound not in CONTINUOUS and end - start >= 8:
            _mark_loud_part(allowed, level, start, end, max(0.7 * loudest, _LEAST_LEVEL))
    return allowed


def _loudness(views: Features) -> Floats:
    """A median over a fifth of a second passes over heartbeats and crackles."""
    frames = views.tones[:, _BREATH_BANDS].sum(axis=1, dtype=np.int64)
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
