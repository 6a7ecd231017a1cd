"""Whether inspiration is positive or negative in a flow file."""

from dataclasses import replace
from statistics import median
from typing import Literal

import numpy as np

from lungwatch.errors import InputError
from lungwatch.files.flow_logs.signals import Samples
from lungwatch.flow.breaths import find_cycles
from lungwatch.flow.spirometry.recognition import blows_are_positive
from lungwatch.flow.trace import Flow

Sign = Literal["positive", "negative"]
_JUDGED_S = 300  # at the start of the file
_MIN_BREATHS = 3
_AFTER_MARK_S = 0.3
_MIN_AGREEMENT = 0.8
# Breathing in fills this share of a breath, or less, in all but forced or inverse-ratio breathing.
_MAX_INSPIRATORY_SHARE = 0.45
_ADVICE = "say which way inspiration goes (--inspiration, inspiration)"


def with_inspiration_positive(
    flow: Flow,
    samples: Samples,
    given: Sign | None,
    is_defined_by_format: bool,
    expects_blows: bool,
) -> Flow:
    """The flow, turned over if need be, with a note of what showed its sign."""
    notes = flow.notes
    sign = given or _marked_sign(samples)
    if sign is None:
        sign, why = _sign_by_flow(flow, is_defined_by_format, expects_blows)
        notes += why
    elif given is None:
        notes += (f"inspiration is {sign}, as the file's marks show",)
    return replace(flow.inverted() if sign == "negative" else flow, notes=notes)


def _marked_sign(samples: Samples) -> Sign | None:
    """The sign of the flow just after the file's own marks of inspiration."""
    time_s, middle = samples.times_s(), np.nanmean(samples.values)
    starts = np.array(samples.inspirations, np.intp)
    if len(starts) < _MIN_BREATHS:
        return None
    ends = np.searchsorted(time_s, time_s[starts] + _AFTER_MARK_S).clip(max=len(time_s) - 1)
    positive = np.mean(samples.values[ends] > middle)
    if positive >= _MIN_AGREEMENT:
        return "positive"
    return "negative" if positive <= 1 - _MIN_AGREEMENT else None


def _sign_by_flow(
    flow: Flow, is_defined_by_format: bool, expects_blows: bool
) -> tuple[Sign, tuple[str, ...]]:
    """The sign of inspiration, with notes. A blow shows it better than any convention."""
    are_positive = blows_are_positive(flow, is_expected=expects_blows)
    if are_positive:
        return "negative", ("inspiration is negative, as the forced expiration shows",)
    if are_positive is None and not expects_blows:
        return "positive", _check_shape(flow, is_defined_by_format)
    return "positive", ()


def _check_shape(flow: Flow, is_defined_by_format: bool) -> tuple[str, ...]:
    """Returns notes on taking inspiration as positive, or refuses a shape that says otherwise."""
    shape = _sign_by_shape(flow)
    if shape == "negative" and not is_defined_by_format:
        raise InputError(f"by its shape, inspiration is negative, against convention; {_ADVICE}")
    if shape == "negative":
        return (f"inspiration was taken as positive, but its shape says negative; {_ADVICE}",)
    if is_defined_by_format:
        return ()
    why = "as its shape bears out" if shape else "by convention: its shape does not tell"
    return (f"inspiration was taken as positive, {why}",)


def _sign_by_shape(flow: Flow) -> Sign | None:
    """Inspiration is the shorter phase."""
    count = int(np.searchsorted(flow.time_s, flow.time_s[0] + _JUDGED_S))
    cuts = tuple(cut for cut in flow.cuts if cut < count)
    shares = []
    for sign in (1, -1):
        opening = Flow(flow.time_s[:count], sign * flow.flow_l_min[:count], cuts=cuts)
        cycles = [x for x in find_cycles(opening).all_cycles if x.is_whole and not x.is_last]
        if len(cycles) < _MIN_BREATHS:
            return None
        shares.append(median((x.turn_s - x.start_s) / (x.next_s - x.start_s) for x in cycles))
    share = shares[0] / sum(shares)
    if share <= _MAX_INSPIRATORY_SHARE:
        return "positive"
    return "negative" if share >= 1 - _MAX_INSPIRATORY_SHARE else None
