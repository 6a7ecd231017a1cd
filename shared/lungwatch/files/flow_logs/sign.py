"""Which way is in."""

from statistics import median
from typing import Literal

import numpy as np

from lungwatch.errors import InputError
from lungwatch.files.flow_logs.signals import Samples
from lungwatch.flow.breaths import breathing_in
from lungwatch.flow.trace import Flow

Sign = Literal["positive", "negative"]
_ENOUGH_S, _LEAST_BREATHS, _MARKED_S, _AGREEING = 300, 3, 0.3, 0.8
# Breathing in fills this share of a breath, or less, in all but forced or inverse-ratio breathing.
_CLEARLY_SHORTER = 0.45
_ASKING = "say which way inspiration goes (--inspiration, inspiration)"


def marked_sign(samples: Samples) -> Sign | None:
    """As the flow runs just after the file's own marks of inspiration."""
    time_s, middle = samples.times_s(), np.nanmean(samples.values)
    starts = np.array(samples.inspirations, np.intp)
    if len(starts) < _LEAST_BREATHS:
        return None
    ends = np.searchsorted(time_s, time_s[starts] + _MARKED_S).clip(max=len(time_s) - 1)
    positive = np.mean(samples.values[ends] > middle)
    return (
        "positive" if positive >= _AGREEING else "negative" if positive <= 1 - _AGREEING else None
    )


def note_on_shape(flow: Flow, is_defined: bool) -> tuple[str, ...]:
    """Positive is the convention. A shape that speaks against it is never passed over."""
    shape = _shaped_sign(flow)
    if shape == "negative" and not is_defined:
        raise InputError(f"by its shape, inspiration is negative, against convention; {_ASKING}")
    if shape == "negative":
        return (f"inspiration was taken as positive, but its shape says negative; {_ASKING}",)
    if is_defined:
        return ()
    why = "as its shape bears out" if shape else "by convention: its shape does not tell"
    return (f"inspiration was taken as positive, {why}",)


def _shaped_sign(flow: Flow) -> Sign | None:
    count = int(np.searchsorted(flow.time_s, flow.time_s[0] + _ENOUGH_S))
    cuts = tuple(cut for cut in flow.cuts if cut < count)
    shares = []
    for sign in (1, -1):
        opening = Flow(flow.time_s[:count], sign * flow.flow_l_min[:count], cuts=cuts)
        cycles = [x for x in breathing_in(opening).all_cycles if x.is_whole and not x.is_last]
        if len(cycles) < _LEAST_BREATHS:
            return None
        shares.append(median((x.turn_s - x.start_s) / (x.next_s - x.start_s) for x in cycles))
    share = shares[0] / sum(shares)
    if share <= _CLEARLY_SHORTER:
        return "positive"
    return "negative" if share >= 1 - _CLEARLY_SHORTER else None
