"""The figures and faults of each forced expiration in a recording. Nothing is corrected to BTPS."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lungwatch.flow.spirometry.clipping import has_flat_top
from lungwatch.flow.spirometry.expirations import (
    PLATEAU_L,
    SLOPE_STEPS,
    Expiration,
    without_glitches,
)
from lungwatch.flow.spirometry.faults import Fault, Figure, acceptable_figures, usable_figures
from lungwatch.flow.spirometry.recognition import forced_expirations
from lungwatch.flow.trace import STEPS_PER_S, Flow, smoothed
from lungwatch.kernels.arrays import Floats

# The standard's. The first two bound the back-extrapolated volume, and FIVC less FVC.
_ALLOWED_L, _ALLOWED_SHARE = 0.1, 0.05
_LONGEST_NEEDED_S = 15

# Ours, for what the standard leaves to an operator's eye.
_PEAK_S = 0.01
_MAX_RISE_S = 0.3  # from 10% to 90% of the peak. The standard asks for half of this
_STEADY_HALF_SHARE = 0.42
_COUGH_SHARE, _COUGH_L_S = 0.2, 0.4  # the depth of a dip between two peaks
_ABRUPT_L_S = 0.7  # in the last tenth of a second
_MAX_STEP_S = 0.021
_MAX_EARLY_GAP_S, _MAX_GAP_L = 0.045, 0.2
_MAX_FVC_L, _MAX_TIME_S = 12, 25
_ENDED_S, _FEEBLE_ENDED_S = 2, 3


@dataclass(frozen=True, kw_only=True)
class Blow:
    """One forced expiration. If the sensor clipped, every figure would be too low, and is None."""

    recording: int = 1  # of its sitting
    start_s: float
    time_zero_s: float
    end_s: float
    fvc_l: float | None
    fev1_l: float | None
    fev1_fvc: float | None
    pef_l_s: float | None
    back_extrapolated_l: float | None
    expiratory_time_s: float
    clipped_at_l_s: float | None
    offset_l_s: float  # the sensor's outward reading at rest, which was taken off
    faults: tuple[Fault, ...]

    @property
    def is_acceptable(self) -> bool:
        return not self.faults

    @property
    def acceptable_for(self) -> tuple[Figure, ...]:
        return tuple(x for x in acceptable_figures(self.faults) if x in self.usable_for)

    @property
    def usable_for(self) -> tuple[Figure, ...]:
        if self.fev1_l is None:  # clipped, or the recording ended within the first second
            return tuple(x for x in usable_figures(self.faults) if x == "pef")
        return usable_figures(self.faults)


@dataclass(frozen=True, eq=False)
class Curve:
    """A blow, for drawing. Outward is positive, and time counts from its time zero."""

    time_s: Floats
    flow_l_s: Floats
    volume_l: Floats


def measure_blows(flow: Flow, *, is_clipped: bool = False) -> list[Blow]:
    """Each blow, acceptable or not. `is_clipped` says that the sensor met its limit somewhere."""
    found = forced_expirations(flow, is_expected=True)
    flow = without_glitches(flow)
    samples = [flow.between(each.start_s, each.end_s) for each in found]
    tops = [-float(each.flow_l_min.min()) for each in samples]
    return [
        _measure(each, own, is_clipped and top >= 0.95 * max(tops))
        for each, own, top in zip(found, samples, tops, strict=True)
    ]


def has_blow_ended(flow: Flow) -> bool:
    """Whether a recording that is still growing holds a finished blow, and may stop."""
    # A feeble breath out that is followed by a breath in may only be getting ready.
    for each in forced_expirations(flow, is_expected=False):
        has_breathed_in = each.inspired_after_l > _ALLOWED_L or not each.is_last
        if has_breathed_in or _is_over(each, _ENDED_S):
            return True
    return any(_is_over(x, _FEEBLE_ENDED_S) for x in forced_expirations(flow, is_expected=True))


def curve_of(flow: Flow, blow: Blow) -> Curve:
    own = without_glitches(flow).between(blow.start_s - 2 / STEPS_PER_S, blow.end_s)
    outward = -own.flow_l_min / 60 - blow.offset_l_s
    moved_l = np.diff(own.time_s) * (outward[1:] + outward[:-1]) / 2
    return Curve(own.time_s - blow.time_zero_s, outward, np.concatenate([[0], np.cumsum(moved_l)]))


def _is_over(breath: Expiration, still_s: float) -> bool:
    is_long_enough = _expiratory_time_s(breath) >= _LONGEST_NEEDED_S
    return is_long_enough or _has_plateau(breath, still_s)


def _measure(breath: Expiration, samples: Flow, is_clipped: bool) -> Blow:
    outward = -samples.flow_l_min / 60 - breath.zero.l_s
    step_s = float(np.median(np.diff(samples.time_s))) if len(outward) > 1 else breath.duration_s
    step_s = max(step_s, 1e-6)
    pef_l_s = float(smoothed(outward, _odd_width(_PEAK_S, step_s)).max())
    is_clipped = is_clipped or has_flat_top(outward, step_s)
    zero_s = _time_zero_s(breath)
    fvc_l, fev1_l = breath.total_l, _volume_by(breath, zero_s + 1)
    has_fev1 = breath.start_s + zero_s + 1 <= breath.next_s or not breath.is_last
    faults: list[Fault] = ["clipped"] if is_clipped else []
    faults += _recording_faults(breath, samples, outward, step_s)
    if not is_clipped:
        faults += _effort_faults(breath)
    faults += _ending_faults(breath)

    def figure(value: float, is_known: bool = True) -> float | None:
        return round(value, 3) if is_known and not is_clipped else None

    return Blow(
        start_s=round(breath.start_s, 3),
        time_zero_s=round(breath.start_s + zero_s, 3),
        end_s=round(breath.end_s, 3),
        fvc_l=figure(fvc_l),
        fev1_l=figure(fev1_l, has_fev1),
        fev1_fvc=figure(fev1_l / fvc_l, has_fev1),
        pef_l_s=figure(pef_l_s),
        back_extrapolated_l=figure(_volume_by(breath, zero_s)),
        expiratory_time_s=round(_expiratory_time_s(breath), 2),
        clipped_at_l_s=round(pef_l_s, 3) if is_clipped else None,
        offset_l_s=round(breath.zero.l_s, 4) + 0.0,  # never -0.0
        faults=tuple(faults),
    )


def _odd_width(at_most_s: float, step_s: float) -> int:
    return max(round(at_most_s / step_s) - 1, 0) | 1


def _time_zero_s(breath: Expiration) -> float:
    """Back-extrapolation: where the steepest part of the volume, extended, meets no volume."""
    return breath.steepest / STEPS_PER_S - float(breath.volume_l[breath.steepest]) / breath.peak_l_s


def _volume_by(breath: Expiration, time_s: float) -> float:
    """Times count from the breath's start. After its end, the volume stays."""
    volume = breath.volume_l[: breath.steps + 1]
    return float(np.interp(time_s * STEPS_PER_S, np.arange(len(volume)), volume))


def _stop_s(breath: Expiration) -> float:
    """When all is out but what a plateau may hold."""
    return int(np.argmax(breath.volume_l >= breath.total_l - PLATEAU_L)) / STEPS_PER_S


def _expiratory_time_s(breath: Expiration) -> float:
    return max(_stop_s(breath) - _time_zero_s(breath), 0)


def _has_plateau(breath: Expiration, duration_s: float = 1) -> bool:
    """Whether under 25 mL a second left in the last moments before a breath in, or the end."""
    falling = np.flatnonzero(breath.volume_l[breath.steps :] < breath.total_l - PLATEAU_L / 2)
    until = breath.steps + int(falling[0]) if len(falling) else len(breath.volume_l) - 1
    before_l = _volume_by(breath, until / STEPS_PER_S - duration_s)
    return breath.total_l - before_l < PLATEAU_L * duration_s


def _recording_faults(
    breath: Expiration, samples: Flow, outward: Floats, step_s: float
) -> Iterator[Fault]:
    if breath.total_l > _MAX_FVC_L:
        yield "impossible_volume"
    if breath.zero.has_drifted or _expiratory_time_s(breath) > _MAX_TIME_S:
        yield "faulty_zero"
    gaps_s = np.diff(samples.time_s)
    beside_l_s = np.maximum(outward[1:], outward[:-1])
    # A short gap can hide the peak. Later, only the volume that it may hide matters.
    hides_peak = (gaps_s > _MAX_EARLY_GAP_S) & (beside_l_s > breath.peak_l_s / 2)
    if ((gaps_s > 2 * step_s) & (hides_peak | (gaps_s * beside_l_s > _MAX_GAP_L))).any():
        yield "gap"
    if step_s > _MAX_STEP_S:
        yield "slow_sampling"
    if breath.start_s < breath.previous_end_s and outward[0] > breath.peak_l_s / 2:
        yield "missed_start"


def _effort_faults(breath: Expiration) -> Iterator[Fault]:
    allowed_l = max(_ALLOWED_L, _ALLOWED_SHARE * breath.total_l)
    zero_s = _time_zero_s(breath)
    if _volume_by(breath, zero_s) > allowed_l:
        yield "hesitant_start"
    flow = smoothed(np.diff(breath.volume_l[: breath.steps + 1]) * STEPS_PER_S, 5)
    risen = int(np.argmax(flow >= 0.9 * breath.peak_l_s))
    low = np.flatnonzero(flow[:risen] < 0.1 * breath.peak_l_s)
    rise_s = (risen - (int(low[-1]) if len(low) else 0)) / STEPS_PER_S
    is_steady = breath.half_share > _STEADY_HALF_SHARE and breath.duration_s > 1.5
    # How far the flow lies under the lower of the peaks on its two sides.
    dips = np.minimum(np.maximum.accumulate(flow), np.maximum.accumulate(flow[::-1])[::-1]) - flow
    first_second = dips[: max(round((zero_s + 1) * STEPS_PER_S), SLOPE_STEPS)]
    if first_second.max() > max(_COUGH_L_S, _COUGH_SHARE * breath.peak_l_s):
        yield "cough"
    elif rise_s > _MAX_RISE_S or is_steady:
        yield "weak_effort"
    if breath.inspired_after_l - breath.total_l > allowed_l:
        yield "incomplete_inspiration"


def _ending_faults(breath: Expiration) -> Iterator[Fault]:
    time_s, stop_s = _expiratory_time_s(breath), _stop_s(breath)
    if time_s >= _LONGEST_NEEDED_S:
        return
    has_plateau = _has_plateau(breath)
    at_stop_l, tenth_l, quarter_l, half_l = (
        _volume_by(breath, stop_s - each) for each in (0, 0.1, 0.25, 0.5)
    )
    # Leaving the mouthpiece looks like a plateau, but the flow before it was not dying away.
    was_flowing = at_stop_l - quarter_l > max(PLATEAU_L, 0.7 * (quarter_l - half_l))
    if breath.is_last and not has_plateau and breath.next_s - breath.end_s < 0.1:
        yield "cut_short"
    elif at_stop_l - tenth_l > _ABRUPT_L_S / 10:
        yield "stopped_in_first_second" if time_s < 1 else "stopped_abruptly"
    elif was_flowing or not has_plateau:
        yield "early_end"
