"""From the samples of a file or an array to a flow in L/min, within the limits."""

from typing import get_args

import numpy as np

from lungwatch.arguments import as_number, described, wrong
from lungwatch.errors import InputError
from lungwatch.files.flow_logs import units
from lungwatch.files.flow_logs.sign import Sign
from lungwatch.files.flow_logs.signals import Samples
from lungwatch.flow.trace import Flow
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
        units.given_l_min(unit)


def to_flow(samples: Samples, l_min_per_unit: float | None, simulated: bool) -> Flow:
    """Scales the samples, and leaves out lost and impossible ones. Raw flow has no unit."""
    is_kept = np.isfinite(samples.values)
    if is_kept.sum() < 2:
        raise InputError("too short: it holds fewer than two samples of flow")
    if samples.rate_hz is not None and not 0 < samples.rate_hz <= MAX_RATE_HZ:
        raise InputError(f"its rate is {samples.rate_hz:g} Hz, expected up to {MAX_RATE_HZ}")
    subsample = samples.values[is_kept][:: len(is_kept) // 100_000 + 1]
    low, middle, high = np.percentile(subsample, [2, 50, 98]).tolist()
    amplitude = (high - low) / 2
    is_relative = l_min_per_unit is None
    gain = l_min_per_unit or _RAW_PEAK_L_MIN / (amplitude or 1)
    if amplitude * gain > MAX_FLOW_L_MIN and not is_relative:
        raise InputError(
            f"it swings by {amplitude * gain:.0f} L/min, as no lung does; check its unit"
        )
    # Loggers write -9999 and the like for a lost sample.
    is_impossible = np.abs(samples.values - middle) > MAX_FLOW_L_MIN / gain
    notes = (f"{is_impossible.sum()} impossible sample(s) left out",) if is_impossible.any() else ()
    is_kept &= ~is_impossible
    kept = Flow(samples.times_s(), samples.values, cuts=samples.cuts).where(is_kept)
    time_s, values, cuts = kept.time_s, kept.flow_l_min, kept.cuts
    if len(values) < 2:
        raise InputError("too short: it holds fewer than two possible samples of flow")
    if is_relative:
        values = values - middle
    flow = Flow(time_s, values * gain, simulated, cuts, is_relative, (*samples.notes, *notes))
    if sum(time_s[at.stop - 1] - time_s[at.start] for at in flow.unbroken()) > MAX_FLOW_DURATION_S:
        raise InputError(f"too long: the limit is {MAX_FLOW_DURATION_S // 3600} hours")
    return flow
