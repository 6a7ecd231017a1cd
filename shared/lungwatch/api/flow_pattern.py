"""The public way to analyse flow: a file or an array in, its pattern out."""

import math

import numpy as np
from numpy.typing import NDArray

from lungwatch.api.results import FlowPattern, with_signal
from lungwatch.api.sources import FlowLike, FlowSource, file_of, flow_from, flow_source_of, name_of
from lungwatch.errors import InputError, naming
from lungwatch.files.flow_logs import Sign
from lungwatch.flow import arma, figures
from lungwatch.flow.breaths import Cycle, find_cycles
from lungwatch.flow.pattern import Breath, Pause, Root
from lungwatch.flow.spirometry.recognition import forced_expirations, without_manoeuvres
from lungwatch.flow.tidal import tidal_breathing
from lungwatch.flow.trace import MAX_GAP_S
from lungwatch.limits import MIN_DURATION_S
from lungwatch.presentation.signals import flow_signals_of


def analyze_flow(
    path: FlowLike,
    *,
    channel: str | int | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    inspiration: Sign | None = None,
) -> FlowPattern:
    """Finds each breath in a flow file or an array, and the poles and zeros of its pattern.

    The options are those of FlowFile, for what the file does not state. An array needs `rate_hz`,
    and is in L/min unless `unit` says otherwise. Raises InputError for input that cannot be read,
    and names the option if one would help.
    """
    return analyze_flow_file(flow_source_of(path, "path", channel, rate_hz, unit, inspiration))


def analyze_flow_file(file: FlowSource) -> FlowPattern:
    flow = flow_from(file)
    breathing = find_cycles(flow)
    duration_s = sum(each.duration_s for each in breathing.pieces)
    blows = forced_expirations(flow, is_expected=False)
    if duration_s < MIN_DURATION_S and not blows:
        with naming(name_of(file)):
            raise InputError(
                f"too short: {duration_s:.1f} s without gaps over {MAX_GAP_S} s, at least "
                f"{MIN_DURATION_S} s are needed. Samples are {np.median(np.diff(flow.time_s)):g}"
                " s apart; if that is wrong, give the rate (--rate, rate_hz)"
            )
    tidal = tidal_breathing(flow, breathing, blows)
    breathing = tidal.breathing
    can_be_modelled = tidal.is_measurable and breathing.limit != "aliased"
    modelled = arma.at_25_hz(without_manoeuvres(flow, blows)) if can_be_modelled else []
    has_volumes = figures.has_volumes(breathing, flow)
    fits = arma.fits_of(modelled) if modelled else None
    model = fits.models[fits.order] if fits else None
    summary = figures.figures_of(breathing, flow)
    whole = [each for each in breathing.all_cycles if each.is_whole]
    signals = flow_signals_of(breathing, flow.is_relative, model, modelled)
    return FlowPattern(
        file=file_of(file),
        duration_s=round(duration_s, 2),
        simulated=flow.simulated,
        notes=_notes(summary.notes, len(blows), has_tidal=tidal.is_measurable),
        forced_expirations=len(blows),
        rate_per_min=_rounded(figures.rate_per_min(breathing), 2),
        tidal_volume_ml=summary.tidal_volume_ml,
        minute_ventilation_l_min=summary.minute_ventilation_l_min,
        rapid_shallow_index=summary.rapid_shallow_index,
        ie_ratio=_rounded(figures.ie_ratio(breathing), 2),
        peak_inspiration_l_min=summary.peak_inspiration_l_min,
        peak_expiration_l_min=summary.peak_expiration_l_min,
        period_variation=summary.period_variation,
        volume_variation=summary.volume_variation,
        pauses=tuple(Pause(round(a, 2), round(b, 2)) for a, b in figures.pauses_in(breathing)),
        order=fits.order if fits else None,
        poles=roots_of(model.poles()) if model else (),
        zeros=roots_of(model.zeros()) if model else (),
        peak_hz=_rounded(fits.peak_hz, 4) if fits else None,
        breaths=with_signal((_breath(each, has_volumes) for each in whole), signals),
    )


def _notes(notes: tuple[str, ...], blows: int, has_tidal: bool) -> tuple[str, ...]:
    if not blows:
        return notes
    what = "a forced expiration" if blows == 1 else f"{blows} forced expirations"
    beside = "beside its breathing" if has_tidal else "and too little tidal breathing to measure"
    advice = f"it holds {what}, {beside}; use `lungwatch spirometry` (analyze_spirometry)"
    return advice, *(each for each in notes if each != figures.NO_BREATHING)


def roots_of(roots: NDArray[np.complex128]) -> tuple[Root, ...]:
    found = []
    for root in roots:
        if root.imag >= 0:
            angle = abs(float(np.angle(root)))
            found.append(Root(angle, float(abs(root)), angle * arma.RATE_HZ / (2 * math.pi)))
    return tuple(found)


def _breath(cycle: Cycle, has_volumes: bool) -> Breath:
    def amount(value: float, is_known: bool = True) -> float | None:
        return round(value, 1) if is_known and has_volumes else None

    return Breath(
        round(cycle.start_s, 2),
        round(cycle.turn_s - cycle.start_s, 2),
        _rounded(cycle.expiration_s, 2),
        amount(cycle.inspired_ml),
        amount(cycle.expired_ml, cycle.has_end),
        amount(cycle.peak_in_l_min),
        amount(cycle.peak_out_l_min, cycle.has_end),
    )


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
