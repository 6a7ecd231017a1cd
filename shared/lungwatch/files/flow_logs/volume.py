"""Flow from a recording of volume, which may be rounded, noisy, or set back to zero."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lungwatch.errors import InputError
from lungwatch.flow.spirometry.recognition import blows_are_positive
from lungwatch.flow.trace import MAX_GAP_S, Flow, smoothed
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import true_runs

_NOISE_SHARE = 0.015  # of the peak flow: smoothing leaves this much noise
_PEAK_S, _MAX_SMOOTHING_S = 0.1, 0.2
_MIN_CHANGES = 5
_MAX_BACKWARD_SHARE = 0.1  # of the air that a one-way counter moves
_MOVING_SHARE = 0.1  # of the peak flow
_MIN_RESETS, _LONGEST_BREATH_S, _BEFORE_RESET_S, _ENOUGH_RESETS = 3, 30, 0.4, 200
_MAX_TIDAL_L_MIN = 180
_MAX_INSPIRATORY_SHARE, _MIN_EXPIRATION_SHARE = 0.7, 0.25  # of a breath; of its inspiration


def differentiate(volume: Flow) -> Flow:
    """From samples of volume to their change a minute, half way between each two."""
    volume = volume.where(np.diff(volume.time_s, prepend=-np.inf) > 0)
    pieces = [at for at in volume.unbroken() if at.stop - at.start > 1]
    if not pieces:
        raise InputError(
            f"its samples of volume are over {MAX_GAP_S} s apart, or too few; "
            "if that is wrong, give the rate (--rate, rate_hz)"
        )
    _check_is_waveform(volume)
    times, flows, resets, has_leak = [], [], 0, False
    for at in pieces:
        time_s = volume.time_s[at]
        values, jumps = _without_resets(volume.flow_l_min[at])
        times.append((time_s[1:] + time_s[:-1]) / 2)
        flows.append(60 * _slopes(time_s, _without_steps(values)))
        resets += len(jumps)
        has_leak |= _is_reset_for_a_leak(time_s, volume.flow_l_min[at], jumps)
    note = "the flow was worked out from the volume"
    if resets:
        note += f", without its {resets} reset(s) or jump(s)"
    return replace(
        volume,
        time_s=np.concatenate(times),
        flow_l_min=np.concatenate(flows),
        cuts=tuple(np.cumsum([len(each) for each in times[:-1]], dtype=int).tolist()),
        notes=(*volume.notes, note),
        is_from_volume=True,
        has_true_zero=has_leak,
    )


def _check_is_waveform(volume: Flow) -> None:
    """A ventilator also logs each breath's volume, and holds that until the next."""
    changes_s = volume.time_s[1:][np.diff(volume.flow_l_min) != 0]
    if len(changes_s) == 1 or (len(changes_s) and np.median(np.diff(changes_s)) > MAX_GAP_S):
        raise InputError(
            "its volume changes once a breath or less, so it is no waveform; "
            "export the flow or the volume curve, or choose it (--channel, channel)"
        )


def _without_resets(volume: Floats) -> tuple[Floats, NDArray[np.intp]]:
    """Joins the curve where it jumps, and gives the last sample before each of those places."""
    steps = np.diff(volume)
    at = np.flatnonzero(steps)  # a logger that is faster than its sensor repeats each value
    if len(at) < _MIN_CHANGES:
        return volume, at[:0]
    changes, before, after = steps[at], volume[at], volume[at + 1]
    sizes = np.abs(changes)
    margin = 3 * np.median(np.abs(np.diff(changes, 2))) + 2 * np.percentile(sizes, 1)
    around = np.pad(changes, 2, mode="reflect")
    low, high = np.minimum(around[1:-3], around[3:-1]), np.maximum(around[1:-3], around[3:-1])
    # A reset may be smaller than a step of the breath. It is known by where it lands.
    is_reset = (changes < low - margin) | (changes > high + margin)
    is_reset &= (changes * before < 0) & (np.abs(before) > margin)
    is_reset &= np.abs(after) <= 1.5 * np.maximum(-low, high) + margin
    is_reset[[0, -1]] = False  # these have only one neighbour
    # The second largest, since a wild sample makes two jumps in a row.
    beside = np.sort(np.abs([around[:-4], around[1:-3], around[3:-1], around[4:]]), axis=0)[-2]
    is_jump = sizes > 3 * beside + np.percentile(sizes, 75) + margin
    is_real = ~(is_reset | is_jump)
    if is_real.all() or not is_real.any():
        return volume, at[:0]
    mended = np.interp(at, at[is_real], changes[is_real])
    # What was counted since a reset is the value itself.
    is_counted = is_reset & (np.maximum(-low, high) <= 3 * beside + margin)
    steps[at] = np.where(
        is_counted, np.clip(after, np.minimum(low, 0), np.maximum(high, 0)), mended
    )
    return np.concatenate([[0], np.cumsum(steps)]), at[~is_real]


def _is_reset_for_a_leak(time_s: Floats, volume: Floats, resets: NDArray[np.intp]) -> bool:
    """Whether what is left at the end of each breath is air that went in and never came back.

    An offset or a steady leak leaves some too, but then the curve is still creeping up.
    """
    step_s = float(np.median(np.diff(time_s)))
    before = np.arange(-max(round(_BEFORE_RESET_S / step_s), 3), 1)
    resets = resets[resets >= -before[0]]
    if len(resets) < max(_MIN_RESETS, (time_s[-1] - time_s[0]) / _LONGEST_BREATH_S):
        return False
    upright = volume * np.sign(volume.mean())
    offset = np.median(upright[resets]) / np.median(np.diff(time_s[resets]))
    ends = upright[resets[:: len(resets) // _ENOUGH_RESETS + 1] + before[:, None]]
    last_flows = np.polyfit((before - 0.5) * step_s, ends, 2)[1]
    return bool(offset > 0 and np.median(last_flows) < offset / 2)


def _without_steps(volume: Floats) -> Floats:
    """Draws a line through the middle of each run of equal values, which rounding leaves.

    A run that is longer than those beside it is a rest, and stays level.
    """
    firsts = np.flatnonzero(np.diff(volume, prepend=np.inf))
    spans = np.diff(firsts, append=len(volume)) - 1
    beside = np.pad(spans, 1)
    starts = firsts + np.minimum(spans, beside[:-2]) / 2
    ends = firsts + spans - np.minimum(spans, beside[2:]) / 2
    knots = np.column_stack([starts, ends]).ravel()
    return np.interp(np.arange(len(volume)), knots, np.repeat(volume[firsts], 2))


def _slopes(time_s: Floats, volume: Floats) -> Floats:
    """Smoothed no more than the noise demands, so that a blow keeps its peak."""
    step_s = float(np.median(np.diff(time_s)))

    def over(width: float) -> Floats:
        odd = min(int(width), len(volume) // 2) | 1
        moved, taken_s = (smoothed(smoothed(np.diff(x), odd), odd) for x in (volume, time_s))
        return moved / taken_s

    slopes = over(1)
    if len(slopes) < _MIN_CHANGES:
        return slopes
    peak = np.percentile(np.abs(over(_PEAK_S / step_s)), 99.5)
    # White noise in a third difference is sqrt(20) times as large, and 3/4 of it is within 1.15.
    noise = np.percentile(np.abs(np.diff(slopes, 2)), 75) / 1.15 / np.sqrt(20)
    # Two running means of n samples leave sqrt(2 / n^3) of it in the slope.
    width = (np.sqrt(2) * noise / (_NOISE_SHARE * peak)) ** (2 / 3) if peak else 1
    return over(min(width, max(_MAX_SMOOTHING_S / step_s - 1, 1)))


def counted_one_way(flow: Flow) -> Flow | None:
    """The flow as positive, if its volume counted one phase of each breath and not the other."""
    net, total = flow.flow_l_min.sum(), np.abs(flow.flow_l_min).sum()
    if total - abs(net) >= _MAX_BACKWARD_SHARE * (total + abs(net)):
        return None
    forward = flow.flow_l_min * np.sign(net)
    peak = np.percentile(forward, 99.5)
    is_moving = forward > _MOVING_SHARE * peak
    lobes = _large_lobes(forward, is_moving)
    may_be_blows = len(lobes) < 3 or peak > _MAX_TIDAL_L_MIN
    if not len(lobes) or (may_be_blows and blows_are_positive(flow, is_expected=False) is not None):
        return None
    rests = (lobes[1:, 0] - lobes[:-1, 1]) / (lobes[:-1, 1] - lobes[:-1, 0])
    is_hurried = len(rests) > 0 and np.percentile(rests, 25) < _MIN_EXPIRATION_SHARE
    if is_hurried or is_moving.mean() > _MAX_INSPIRATORY_SHARE:
        raise InputError(
            "its volume runs one way nearly all the time, so breathing in cannot be told from "
            "breathing out; export the flow, or a volume that rises and falls"
        )
    drift = np.median(forward[~is_moving])
    return replace(flow, flow_l_min=forward - drift, is_inspiration_only=True)


def _large_lobes(forward: Floats, is_moving: NDArray[np.bool_]) -> NDArray[np.intp]:
    runs = true_runs(is_moving)
    sums = np.concatenate([[0], np.cumsum(forward)])
    volumes = sums[runs[:, 1]] - sums[runs[:, 0]]
    return np.asarray(runs[volumes > 0.1 * volumes.max(initial=0)], np.intp)
