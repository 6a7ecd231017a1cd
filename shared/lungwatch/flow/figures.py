"""A recording's flow figures: rate, volumes, I:E, variation and pauses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean, median, stdev
from typing import Literal

import numpy as np

from lungwatch.flow.breaths import Breathing, Cycle
from lungwatch.flow.sensor_limits import SensorLimit
from lungwatch.flow.trace import MAX_GAP_S, Flow
from lungwatch.limits import Amount, Count

_MIN_BREATHS_FOR_VARIATION = 3

NO_BREATHING = "no breathing found; if there is some, check the unit and the channel"
_LIMIT_NOTES: dict[SensorLimit, str] = {
    "aliased": "the breaths could be too quick for the samples, so none is counted",
    "blurred": "the breaths are too quick for the samples to give volumes, peaks or I:E",
    "clipped": "the sensor clipped at its limit, so there are no volumes or peaks",
    "coarse": "the breaths are too quick for the samples to give an I:E",
}

FlowSource = Literal["measured", "estimated"]


@dataclass(frozen=True, kw_only=True)
class FlowFigures:
    """Volumes and peaks are medians over the breaths."""

    source: FlowSource  # by a flow sensor, or from the sound and the baseline's calibration
    breaths: Count
    tidal_volume_ml: Amount | None = None
    minute_ventilation_l_min: Amount | None = None
    rapid_shallow_index: Amount | None = None  # breaths a minute for each litre
    peak_inspiration_l_min: Amount | None = None
    peak_expiration_l_min: Amount | None = None
    period_variation: Amount | None = None  # the standard deviation over the mean
    volume_variation: Amount | None = None
    pauses: Count | None = None
    longest_pause_s: Amount | None = None
    notes: tuple[str, ...] = ()


def periods_s(breathing: Breathing, with_pauses: bool = False) -> list[float]:
    """Between the turns into expiration, which the start of a recording cannot cut off."""
    return [
        after.turn_s - before.turn_s
        for cycles in breathing.cycles
        for before, after in pairwise(cycles)
        if after.has_turn and (with_pauses or not before.is_interrupted)
    ]


def rate_per_min(breathing: Breathing, with_pauses: bool = False) -> float | None:
    """By default pauses are left out, unless most breaths end in one."""
    periods = periods_s(breathing, with_pauses)
    return 60 / fmean(periods) if periods else None


def pauses_in(breathing: Breathing) -> list[tuple[float, float]]:
    """Between two breaths, as (start_s, duration_s)."""
    paused = (x for x in breathing.all_cycles if x.ends_in_pause and not x.is_last)
    return [(each.still_s, each.next_s - each.still_s) for each in paused]


def has_volumes(breathing: Breathing, flow: Flow) -> bool:
    return not flow.is_relative and breathing.limit in (None, "coarse")


def figures_of(breathing: Breathing, flow: Flow) -> FlowFigures:
    whole = [each for each in breathing.all_cycles if each.is_whole]
    with_volume: Sequence[Cycle] = whole if has_volumes(breathing, flow) else ()
    pauses = [duration_s for _, duration_s in pauses_in(breathing)]
    figures = summarise(
        "measured",
        rate_per_min=rate_per_min(breathing),
        rate_with_pauses_per_min=rate_per_min(breathing, with_pauses=True),
        volumes_ml=[each.inspired_ml for each in with_volume],
        peaks_in=[each.peak_in_l_min for each in with_volume],
        peaks_out=[each.peak_out_l_min for each in with_volume if each.has_end and each.outflow_s],
    )
    # With no pause found, zero is claimed only if there was breathing from end to end.
    can_count_pauses = pauses or (whole and not breathing.still_ends_s)
    is_spoilt = breathing.limit in ("blurred", "clipped")
    return replace(
        figures,
        breaths=len(whole),
        period_variation=variation(periods_s(breathing)),
        volume_variation=None if is_spoilt else variation([x.inspired_ml for x in whole]),
        pauses=len(pauses) if can_count_pauses else None,
        longest_pause_s=round(max(pauses), 1) if pauses else None,
        notes=(*flow.notes, *_cautions(breathing, flow)),
    )


def summarise(
    source: FlowSource,
    *,
    rate_per_min: float | None,
    rate_with_pauses_per_min: float | None,
    volumes_ml: Sequence[float],
    peaks_in: Sequence[float],
    peaks_out: Sequence[float],
) -> FlowFigures:
    """The rapid shallow breathing index is Yang and Tobin's: the rate over the mean volume.

    Minute ventilation is what reaches the lungs in a minute, so its rate includes the pauses.
    """
    mean_l = fmean(volumes_ml) / 1000 if volumes_ml else None
    ventilation_l_min = index = None
    if mean_l and rate_with_pauses_per_min:
        ventilation_l_min = round(rate_with_pauses_per_min * mean_l, 2)
    if mean_l and rate_per_min:
        index = round(rate_per_min / mean_l, 1)
    return FlowFigures(
        source=source,
        breaths=len(volumes_ml),
        tidal_volume_ml=_rounded_median(volumes_ml, 0),
        minute_ventilation_l_min=ventilation_l_min,
        rapid_shallow_index=index,
        peak_inspiration_l_min=_rounded_median(peaks_in, 1),
        peak_expiration_l_min=_rounded_median(peaks_out, 1),
    )


def _cautions(breathing: Breathing, flow: Flow) -> Iterator[str]:
    if gaps := int((np.diff(flow.time_s) > MAX_GAP_S).sum()):
        yield f"{gaps} {'gap' if gaps == 1 else 'gaps'} in the samples left out"
    if flow.is_relative:
        yield "the flow has no unit, so it gives no volumes"
    if breathing.limit:
        yield _LIMIT_NOTES[breathing.limit]
    elif not breathing.all_cycles:
        yield NO_BREATHING
    still_s = sum(end_s - start_s for start_s, end_s in breathing.still_ends_s)
    if breathing.all_cycles and still_s:
        yield f"no airflow for {still_s:.0f} s at its start or end: a pause, or the sensor was off"


def ie_ratio(breathing: Breathing) -> float | None:
    """The median of the time breathing in over the time breathing out, where air did come out."""
    if breathing.limit in ("blurred", "coarse"):
        return None
    ratios = [
        (each.turn_s - each.start_s) / each.expiration_s
        for each in breathing.all_cycles
        if each.is_whole and not each.is_last and each.outflow_s and each.expiration_s
    ]
    return median(ratios) if ratios else None


def variation(values: Sequence[float]) -> float | None:
    """The standard deviation over the mean."""
    is_enough = len(values) >= _MIN_BREATHS_FOR_VARIATION and any(values)
    return round(stdev(values) / fmean(values), 3) if is_enough else None


def _rounded_median(values: Sequence[float], digits: int) -> float | None:
    """A median that rounds to zero counts as not measured."""
    if not values:
        return None
    return round(median(values), digits) or None
