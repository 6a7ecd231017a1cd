"""Which marks lie on which phases, in n log n time however they overlap.

A mark lies on a phase if they share t, which is 0.1 s or half of the mark, whichever is less: one
that spills a little into the next phase says nothing of that phase. That is three comparisons,

    t <= the phase's length,  mark start + t <= phase end,  t - mark end <= -phase start,

so it asks whether one point lies under another in three dimensions.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence

from lungwatch_host.ml.corpus.labels import Event

_Point = tuple[int, int, int]
_TICKS_PER_S = 2_000_000  # half microseconds, so that no comparison is left to rounding
_MOST_NEEDED = _TICKS_PER_S // 10


def phases_with_a_mark(phases: Sequence[Event], marks: Sequence[Event]) -> list[bool]:
    return _has_one_under(list(map(_phase_point, phases)), list(map(_mark_point, marks)))


def marks_on_a_phase(marks: Sequence[Event], phases: Sequence[Event]) -> list[bool]:
    of_marks = [(-x, -y, -z) for x, y, z in map(_mark_point, marks)]
    return _has_one_under(of_marks, [(-x, -y, -z) for x, y, z in map(_phase_point, phases)])


def _ticks(event: Event) -> tuple[int, int]:
    return 2 * round(event.start_s * _TICKS_PER_S / 2), 2 * round(event.end_s * _TICKS_PER_S / 2)


def _phase_point(phase: Event) -> _Point:
    start, end = _ticks(phase)
    return end - start, end, -start


def _mark_point(mark: Event) -> _Point:
    start, end = _ticks(mark)
    needed = min(_MOST_NEEDED, (end - start) // 2)
    return needed, start + needed, needed - end


def _has_one_under(queries: Sequence[_Point], points: Sequence[_Point]) -> list[bool]:
    """For each query, whether some point exceeds it in no coordinate.

    It sweeps along x, and keeps the least z up to each y in a Fenwick tree (Fenwick, 1994).
    """
    ys = sorted({y for _, y, _ in points})
    least_z = [math.inf] * (len(ys) + 1)
    waiting = sorted(points, reverse=True)
    answers = [False] * len(queries)
    for (x, y, z), index in sorted(zip(queries, range(len(queries)), strict=True)):
        while waiting and waiting[-1][0] <= x:
            _, point_y, point_z = waiting.pop()
            node = bisect_right(ys, point_y)
            while node < len(least_z):
                least_z[node] = min(least_z[node], point_z)
                node += node & -node
        node = bisect_right(ys, y)
        while node and least_z[node] > z:
            node -= node & -node
        answers[index] = node > 0
    return answers
