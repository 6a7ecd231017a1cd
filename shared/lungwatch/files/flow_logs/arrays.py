"""Flow that is already in memory, taken as a `time_s,flow_l_min` table of it would be."""

from collections.abc import Sized
from dataclasses import replace
from numbers import Real
from statistics import median

import numpy as np
from numpy.typing import ArrayLike

from lungwatch.errors import InputError
from lungwatch.files.flow_logs import units
from lungwatch.files.flow_logs.conversion import check_options, to_flow
from lungwatch.files.flow_logs.sign import Sign, with_inspiration_positive
from lungwatch.files.flow_logs.signals import Samples, Signal, check_sample_count
from lungwatch.flow.breaths import find_cycles
from lungwatch.flow.spirometry.recognition import MIN_PEAK_L_S, forced_expirations
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Floats

_MIN_SWING_L_MIN = 3  # breaths of 60 mL pass it from 16 a minute, and no tidal flow in L/s does
_MAX_BREATH_ML = 6500
_JUDGED_S = 300


def flow_from_samples(
    samples: ArrayLike,
    rate_hz: float | None,
    unit: str | None = None,
    inspiration: Sign | None = None,
    *,
    expects_blows: bool = False,
) -> Flow:
    """Evenly spaced samples, with NaN for a lost one. Without a unit, they are in L/min."""
    if rate_hz is None:
        raise InputError("an array of flow needs its rate (rate_hz)")
    check_options(rate_hz, unit, inspiration)
    given = Samples(_one_column(samples), rate_hz=float(rate_hz))
    known = units.Unit(1.0) if unit is None else units.given_unit(unit)
    flow = to_flow(given, known, simulated=False)
    if unit is None:
        _check_is_l_min(flow, expects_blows)
    signal = Signal("", "", lambda: given, is_inspiration_positive=True)
    return with_inspiration_positive(
        flow, signal, given, inspiration, is_volume=known.is_volume, expects_blows=expects_blows
    )


def _one_column(samples: ArrayLike) -> Floats:
    if isinstance(samples, str | bytes | bytearray) or not isinstance(samples, Sized):
        raise InputError(f"the flow is an array of numbers; got {type(samples).__name__}")
    try:
        values = np.asarray(samples)
    except (TypeError, ValueError):
        raise InputError("the flow is one column of numbers; its rows differ in length") from None
    if values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if values.ndim == 0:
        raise InputError(f"the flow is an array of numbers; got {type(samples).__name__}")
    if values.ndim != 1:
        raise InputError(
            f"the flow is one column of numbers; got the shape {values.shape}, so choose one"
        )
    check_sample_count(len(values))
    if values.dtype.kind == "O":
        values = np.array([_number(each) for each in values])
    if values.dtype.kind not in "fiu":
        raise InputError(f"the flow's samples are real numbers; got {values.dtype.name}")
    floats = values.astype(np.float64)
    if isinstance(samples, np.ma.MaskedArray):
        floats[np.ma.getmaskarray(samples).ravel()] = np.nan
    return floats


def _number(value: object) -> float:
    """None and pandas' NA mark a lost sample."""
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    if not isinstance(value, Real):
        raise InputError(f"the flow's samples are real numbers; got {type(value).__name__}")
    try:
        return float(value)
    except OverflowError:
        return np.inf


def _check_is_l_min(flow: Flow, expects_blows: bool) -> None:
    """An array names no unit, so one that only L/s or mL/s would explain is refused."""
    advice = "give its unit (unit): L/s, mL/s, L or mL for a volume, or L/min if that is right"
    low, middle, high = np.percentile(flow.flow_l_min, [0.5, 50, 99.5]).tolist()
    peak = float(np.abs(flow.flow_l_min - middle).max())
    is_weak = peak < 60 * MIN_PEAK_L_S
    if is_weak and not expects_blows:
        as_l_s = replace(flow, flow_l_min=60 * flow.flow_l_min)
        is_weak = any(forced_expirations(x, is_expected=False) for x in (as_l_s, as_l_s.inverted()))
    if high > low and (is_weak or (high - low) / 2 < _MIN_SWING_L_MIN):
        raise InputError(f"the flow reaches only {peak:.2g}, too little for L/min; {advice}")
    if expects_blows:
        return
    opening = flow.between(flow.time_s[0], flow.time_s[0] + _JUDGED_S)
    volumes_ml = [each.inspired_ml for each in find_cycles(opening).all_cycles if each.is_whole]
    if volumes_ml and (usual_ml := median(volumes_ml)) > _MAX_BREATH_ML:
        raise InputError(f"in L/min, its breaths would hold {usual_ml / 1000:.1f} L; {advice}")
