"""Whether inspiration is positive or negative in a flow file."""

from dataclasses import replace
from statistics import median
from typing import Literal

import numpy as np

from lungwatch.errors import InputError
from lungwatch.files.flow_logs import units, volume
from lungwatch.files.flow_logs.signals import Samples, Signal
from lungwatch.flow.breaths import Breathing, find_cycles
from lungwatch.flow.spirometry.recognition import blows_are_positive
from lungwatch.flow.trace import STEPS_PER_S, Flow
from lungwatch.kernels.arrays import Floats

Sign = Literal["positive", "negative"]
_JUDGED_S = 300
_MIN_BREATHS = 3
_AFTER_MARK_S = 0.3
_MIN_AGREEMENT = 0.8
# Breathing in fills this share of a breath, or less, in all but forced or inverse-ratio breathing.
_MAX_INSPIRATORY_SHARE = 0.45
_MAX_FULLNESS = 0.43
_ADVICE = "say which way inspiration goes (--inspiration, inspiration)"


def with_inspiration_positive(
    flow: Flow,
    signal: Signal,
    samples: Samples,
    given: Sign | None,
    *,
    is_volume: bool,
    expects_blows: bool,
) -> Flow:
    """The flow, turned over if need be, with a note of what showed its sign."""
    if is_volume and not expects_blows and (one_way := volume.counted_one_way(flow)):
        counted = "positive" if flow.flow_l_min.sum() > 0 else "negative"
        is_expired = given != counted if given else units.is_named_as_expired(signal.name)
        if is_expired:
            raise InputError(
                "its volume counts only the air breathed out; for the rate and the volumes, "
                f"take that as inspiration (--inspiration {counted})"
            )
        note = "the volume counts one way only, taken as inspiration, so expiration is not measured"
        return replace(one_way, notes=(*flow.notes, note))
    notes = flow.notes
    sign = given or _marked_sign(flow, samples.inspirations_s())
    if sign is None:
        sign, why = _sign_by_flow(flow, signal.is_inspiration_positive, expects_blows)
        notes += why
    elif given is None:
        notes += (f"inspiration is {sign}, as the file's marks show",)
    return replace(flow.inverted() if sign == "negative" else flow, notes=notes)


def _marked_sign(flow: Flow, marks_s: Floats) -> Sign | None:
    """The sign of the flow just after the file's own marks of inspiration."""
    if len(marks_s) < _MIN_BREATHS:
        return None
    after = np.interp(marks_s + _AFTER_MARK_S, flow.time_s, flow.flow_l_min)
    positive = np.mean(after > flow.flow_l_min.mean())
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
    part = _part_with_breathing(flow)
    breathing = find_cycles(part)
    shape = _sign_by_duration(breathing, find_cycles(part.inverted()))
    if shape is None and not is_defined_by_format:
        shape = _sign_by_rest(breathing)
    if shape == "negative" and not is_defined_by_format:
        raise InputError(f"by its shape, inspiration is negative, against convention; {_ADVICE}")
    if shape == "negative":
        return (f"inspiration was taken as positive, but its shape says negative; {_ADVICE}",)
    if is_defined_by_format:
        return ()
    why = "as its shape bears out" if shape else "by convention: its shape does not tell"
    return (f"inspiration was taken as positive, {why}",)


def _part_with_breathing(flow: Flow) -> Flow:
    """Some minutes of fairly strong flow, since a night may begin with the mask off."""
    blocks = (flow.time_s - flow.time_s[0]) // _JUDGED_S
    firsts = np.flatnonzero(np.diff(blocks, prepend=-1))
    parts = np.split(flow.flow_l_min, firsts[1:])
    longest = max(map(len, parts))
    whole = [at for at, each in enumerate(parts) if len(each) > longest / 2]
    chosen = sorted(whole, key=lambda at: float(parts[at].std()))[3 * len(whole) // 4]
    start_s = float(flow.time_s[firsts[chosen]])
    return flow.between(start_s, start_s + _JUDGED_S)


def _sign_by_rest(breathing: Breathing) -> Sign | None:
    """The lungs rest when they are empty, so over a breath they are under half full on average."""
    fullness = []
    for piece, cycles in zip(breathing.pieces, breathing.cycles, strict=True):
        for cycle in cycles:
            if cycle.is_whole and not cycle.is_last:
                first, end = (
                    round((x - piece.start_s) * STEPS_PER_S) for x in (cycle.start_s, cycle.next_s)
                )
                flow = piece.flow_l_min[first:end]
                filled = np.cumsum(flow - flow.mean())
                fullness.append((filled.mean() - filled.min()) / (np.ptp(filled) or 1))
    return (
        _sign_by_share(median(fullness), _MAX_FULLNESS) if len(fullness) >= _MIN_BREATHS else None
    )


def _sign_by_duration(as_positive: Breathing, as_negative: Breathing) -> Sign | None:
    """Inspiration is the shorter phase."""
    shares = []
    for breathing in (as_positive, as_negative):
        cycles = [x for x in breathing.all_cycles if x.is_whole and not x.is_last]
        if len(cycles) < _MIN_BREATHS:
            return None
        shares.append(median((x.turn_s - x.start_s) / (x.next_s - x.start_s) for x in cycles))
    return _sign_by_share(shares[0] / sum(shares), _MAX_INSPIRATORY_SHARE)


def _sign_by_share(share: float, most: float) -> Sign | None:
    if share <= most:
        return "positive"
    return "negative" if share >= 1 - most else None
