"""Breaths from sound alone."""

from collections.abc import Sequence
from statistics import median

from lungwatch._breathing.breaths import Breaths, Span
from lungwatch._breathing.cycle import decode_phases
from lungwatch._breathing.rhythm import find_rhythm
from lungwatch._front_end import FRAMES_PER_S
from lungwatch._kernels.arrays import Int16s
from lungwatch._stretches import Stretch

_LEAST_REGULARITY_FOR_PHASES = 0.04
# A weak rhythm still places the phases, but its period is too often double or half the true one.
_LEAST_REGULARITY_FOR_RATE = 0.15


def breaths_from_sound(log_mel: Int16s, stretches: Sequence[Stretch]) -> Breaths:
    spans, rates = [], []
    for stretch in stretches:
        rhythm = find_rhythm(log_mel[stretch.frames]) if stretch.can_be_judged else None
        if rhythm is None or rhythm.regularity < _LEAST_REGULARITY_FOR_PHASES:
            continue
        start_s, end_s = stretch.start_s, stretch.end_s
        for span in decode_phases(log_mel[stretch.frames], rhythm):
            # The last frame may be only partly filled with sound.
            until_s = min(start_s + span.end_s, end_s - 1 / FRAMES_PER_S)
            spans.append(Span(round(start_s + span.start_s, 2), round(until_s, 2), span.phase))
        if rhythm.regularity >= _LEAST_REGULARITY_FOR_RATE:
            rates.append(rhythm.rate_per_min)
    return Breaths(tuple(spans), median(rates) if rates else None)
