"""What is usual over a recording's breaths."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import fmean, median, stdev

from lungwatch._flow.breaths import Breathing, Cycle
from lungwatch._report import FlowFigures, FlowSource

_LEAST_FOR_VARIABILITY = 3


def periods_s(breathing: Breathing) -> list[float]:
    """Between the turns into expiration, which the start of a recording cannot cut off."""
    return [
        after.turn_s - before.turn_s
        for cycles in breathing.cycles
        for before, after in pairwise(cycles)
        if after.has_turn and not before.ends_in_pause
    ]


def rate_per_min(breathing: Breathing) -> float | None:
    """While breathing: pauses are counted apart."""
    periods = periods_s(breathing)
    return 60 / fmean(periods) if periods else None


def pauses_in(breathing: Breathing) -> list[tuple[float, float]]:
    """As (start_s, duration_s). Before the first breath, the sensor may not have been worn."""
    paused = (x for x in breathing.all_cycles if x.ends_in_pause and not x.is_last)
    return [(each.still_s, each.next_s - each.still_s) for each in paused]


def figures_of(breathing: Breathing, is_relative: bool, notes: tuple[str, ...]) -> FlowFigures:
    whole = [each for each in breathing.all_cycles if each.is_whole]
    sized: Sequence[Cycle] = () if is_relative else whole
    pauses = [duration_s for _, duration_s in pauses_in(breathing)]
    return summed_up(
        "measured",
        rate_per_min(breathing),
        volumes_ml=[each.inspired_ml for each in sized],
        peaks_in=[each.peak_in_l_min for each in sized],
        peaks_out=[each.peak_out_l_min for each in sized if each.has_end],
        breaths=len(whole),
        period_variation=variation(periods_s(breathing)),
        volume_variation=variation([each.inspired_ml for each in whole]),
        pauses=len(pauses) if whole else None,
        longest_pause_s=round(max(pauses), 1) if pauses else None,
        notes=notes,
    )


def summed_up(
    source: FlowSource,
    rate: float | None,
    *,
    volumes_ml: Sequence[float],
    peaks_in: Sequence[float],
    peaks_out: Sequence[float],
    breaths: int,
    period_variation: float | None = None,
    volume_variation: float | None = None,
    pauses: int | None = None,
    longest_pause_s: float | None = None,
    notes: tuple[str, ...] = (),
) -> FlowFigures:
    """The rapid shallow breathing index is Yang and Tobin's: the rate over the mean volume."""
    mean_l = fmean(volumes_ml) / 1000 if volumes_ml else None
    return FlowFigures(
        source=source,
        breaths=breaths,
        tidal_volume_ml=_middle(volumes_ml, 0),
        minute_ventilation_l_min=round(rate * mean_l, 2) if rate and mean_l else None,
        rapid_shallow_index=round(rate / mean_l, 1) if rate and mean_l else None,
        peak_inspiration_l_min=_middle(peaks_in, 1),
        peak_expiration_l_min=_middle(peaks_out, 1),
        period_variation=period_variation,
        volume_variation=volume_variation,
        pauses=pauses,
        longest_pause_s=longest_pause_s,
        notes=notes,
    )


def ie_ratio(cycles: Iterable[Cycle]) -> float | None:
    ratios = [
        (each.turn_s - each.start_s) / expiration_s
        for each in cycles
        if each.is_whole and not each.is_last and (expiration_s := each.expiration_s)
    ]
    return median(ratios) if ratios else None


def variation(values: Sequence[float]) -> float | None:
    """The standard deviation over the mean."""
    is_enough = len(values) >= _LEAST_FOR_VARIABILITY and any(values)
    return round(stdev(values) / fmean(values), 3) if is_enough else None


def _middle(values: Sequence[float], digits: int) -> float | None:
    return (round(median(values), digits) or None) if values else None
