"""The phases of a sound, from the airflow measured with it."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lungwatch.analysis.breathing.breaths import Breaths, Span
from lungwatch.analysis.chunks import Chunk
from lungwatch.flow.breaths import Breathing, Cycle, find_cycles
from lungwatch.flow.figures import (
    NO_BREATHING,
    FlowFigures,
    figures_of,
    ie_ratio,
    pauses_in,
    rate_per_min,
)
from lungwatch.flow.spirometry.recognition import forced_expirations
from lungwatch.flow.tidal import tidal_breathing
from lungwatch.flow.trace import MAX_GAP_S, Flow

# Sound without flow goes unjudged, and could hide a finding.
LEAST_SHARE_COVERED = 0.8
_SHORTEST_S = 0.12  # an inspiration at 110 a minute lasts under 0.2 s
# In half a minute, a swallow that counted as a breath would raise the rate by two.
_LEAST_BREATH_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class TidalFlow:
    """The flow beside a sound, less its forced expirations and the deep breaths around them."""

    breathing: Breathing
    figures: FlowFigures
    left_out_s: list[tuple[float, float]]  # (start_s, end_s) of the sound that it does not cover


def share_covered(flow: Flow, duration_s: float) -> float:
    steps_s = np.diff(flow.time_s.clip(0, duration_s))
    return float(steps_s[np.diff(flow.time_s) <= MAX_GAP_S].sum() / max(duration_s, 1e-3))


def _times_without_flow_s(flow: Flow, duration_s: float) -> list[tuple[float, float]]:
    times_s = np.concatenate([[0], flow.time_s.clip(0, duration_s), [duration_s]])
    gaps = np.flatnonzero(np.diff(times_s) > MAX_GAP_S)
    return [(float(times_s[at]), float(times_s[at + 1])) for at in gaps]


def tidal_flow_during(flow: Flow, duration_s: float) -> TidalFlow:
    during = flow.between(0, duration_s)
    blows = forced_expirations(during, is_expected=False)
    breathing = find_cycles(during, _LEAST_BREATH_SHARE)
    tidal = tidal_breathing(during, breathing, blows, _LEAST_BREATH_SHARE)
    figures = figures_of(tidal.breathing, flow)
    if tidal.are_blows_left_out:
        left_out = f"{len(blows)} forced expiration(s) left out of the breaths"
        others = (each for each in figures.notes if each != NO_BREATHING)
        figures = replace(figures, notes=(f"{left_out}; see `lungwatch spirometry`", *others))
    return TidalFlow(tidal.breathing, figures, _times_without_flow_s(tidal.flow, duration_s))


def was_put_down(breathing: Breathing, by_sound: Sequence[Span]) -> bool:
    """Whether the flow stopped while the sound shows that the chest went on breathing."""
    if not breathing.all_cycles:
        return False
    pauses_s = [(start_s, start_s + duration_s) for start_s, duration_s in pauses_in(breathing)]
    inspirations = [each for each in by_sound if each.phase == "inspiration"]
    for start_s, end_s in [*pauses_s, *breathing.still_ends_s]:
        if sum(start_s < each.start_s and each.end_s < end_s for each in inspirations) >= 2:
            return True
    return False


def breaths_from_flow(breathing: Breathing, chunks: Sequence[Chunk]) -> Breaths:
    """The rate is of all the flow. Phases are given only where the sound can be judged."""
    spans = []
    for cycle in breathing.all_cycles:
        for span in _spans(cycle):
            chunk = _chunk_at(chunks, (span.start_s + span.end_s) / 2)
            if chunk and chunk.can_be_judged and span.end_s - span.start_s >= _SHORTEST_S:
                start_s, end_s = max(span.start_s, chunk.start_s), min(span.end_s, chunk.end_s)
                spans.append(replace(span, start_s=start_s, end_s=end_s))
    return Breaths(tuple(spans), rate_per_min(breathing))


def ie_ratio_from_flow(breathing: Breathing) -> float | None:
    """Of all the flow, as `lungwatch flow` gives it. None where there is no rate."""
    if rate_per_min(breathing) is None:
        return None
    return ie_ratio(breathing)


def _chunk_at(chunks: Sequence[Chunk], time_s: float) -> Chunk | None:
    index = bisect_right(chunks, time_s, key=lambda each: each.end_s)
    if index < len(chunks) and chunks[index].start_s <= time_s:
        return chunks[index]
    return None


def _spans(cycle: Cycle) -> Iterator[Span]:
    yield Span(round(cycle.start_s, 2), round(cycle.turn_s, 2), "inspiration", cycle.peak_in_l_min)
    if cycle.outflow_s:
        start_s, end_s = (round(each, 2) for each in cycle.outflow_s)
        yield Span(start_s, end_s, "expiration", cycle.peak_out_l_min)
