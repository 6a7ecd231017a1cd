"""From the samples of a file or an array to a flow in L/min, within the limits."""

from dataclasses import replace
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from lungwatch.arguments import as_number, described, wrong
from lungwatch.errors import InputError
from lungwatch.files.flow_logs import units, volume
from lungwatch.files.flow_logs.sign import Sign
from lungwatch.files.flow_logs.signals import LOST_MARKS, Samples
from lungwatch.files.flow_logs.units import Unit
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Floats
from lungwatch.limits import MAX_FLOW_DURATION_S, MAX_FLOW_L_MIN, MAX_RATE_HZ

# Flow of no known unit is scaled to this peak, so that the same settings find its breaths.
_RAW_PEAK_L_MIN = 30


def check_options(rate_hz: object, unit: str | None, inspiration: object) -> None:
    if rate_hz is not None and not 0 < as_number(rate_hz) <= MAX_RATE_HZ:
        raise InputError(f"the rate is over 0 and up to {MAX_RATE_HZ} Hz; got {described(rate_hz)}")
    if not isinstance(inspiration, str | None) or inspiration not in (None, *get_args(Sign)):
        raise InputError(f"inspiration is positive or negative; got {described(inspiration)}")
    if not isinstance(unit, str | None):
        raise wrong("the unit", "text, such as 'L/s'", unit)
    if unit is not None:
        units.given_unit(unit)


def to_flow(samples: Samples, unit: Unit, simulated: bool) -> Flow:
    """Scales the samples, and leaves out lost and impossible ones. Raw flow has no unit."""
    is_kept = np.isfinite(samples.values)
    if is_kept.sum() < 2:
        raise InputError("too short: it holds fewer than two samples of flow")
    if samples.rate_hz is not None and not 0 < samples.rate_hz <= MAX_RATE_HZ:
        raise InputError(f"its rate is {samples.rate_hz:g} Hz, expected up to {MAX_RATE_HZ}")
    is_marked = _is_marked_as_lost(samples.values)
    flow = Flow(samples.times_s(), samples.values, simulated, samples.cuts, notes=samples.notes)
    flow = flow.where(is_kept & ~is_marked)
    if (
        sum(flow.time_s[at][-1] - flow.time_s[at][0] for at in flow.unbroken())
        > MAX_FLOW_DURATION_S
    ):
        raise InputError(f"too long: the limit is {MAX_FLOW_DURATION_S // 3600} hours")
    if unit.is_volume:
        flow = volume.differentiate(flow)
    return _scaled(flow, unit.factor, int(is_marked.sum()))


def _is_marked_as_lost(values: Floats) -> NDArray[np.bool_]:
    """A number such as -999 is a mark only if the other samples come nowhere near it."""
    is_marked = np.isin(values, LOST_MARKS)
    if not is_marked.any():
        return is_marked
    others = values[~is_marked & np.isfinite(values)]
    if not len(others):
        return np.zeros(len(values), bool)
    low, high = others.min(), others.max()
    return np.asarray(is_marked & ((values < 2 * low - high) | (values > 2 * high - low)))


def _scaled(flow: Flow, l_min_per_unit: float | None, impossible: int) -> Flow:
    values = flow.flow_l_min
    low, middle, high = np.percentile(values[:: len(values) // 100_000 + 1], [2, 50, 98]).tolist()
    amplitude = (high - low) / 2
    is_relative = l_min_per_unit is None
    gain = l_min_per_unit or _RAW_PEAK_L_MIN / (amplitude or 1)
    if amplitude * gain > MAX_FLOW_L_MIN and not is_relative:
        raise InputError(
            f"it swings by {amplitude * gain:.0f} L/min, as no lung does; check its unit"
        )
    is_possible = np.abs(values - middle) <= MAX_FLOW_L_MIN / gain
    flow = flow.where(is_possible)
    if len(flow.time_s) < 2:
        raise InputError("too short: it holds fewer than two possible samples of flow")
    notes = flow.notes
    if impossible := impossible + len(values) - len(flow.time_s):
        notes += (f"{impossible} impossible sample(s) left out",)
    values = flow.flow_l_min - middle if is_relative else flow.flow_l_min
    return replace(flow, flow_l_min=values * gain, is_relative=is_relative, notes=notes)
