"""Finds a sensor's limit from the flow itself."""

import numpy as np

from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import true_runs

# The band that a flat top stays in, as a share of the top: with no noise, and at most.
_EXACT_SHARE, _NOISY_SHARE = 0.0002, 0.02
_MIN_FLAT_S, _MIN_FLAT_SAMPLES = 0.02, 3
_FLAT_S_PER_SHARE = 15  # in a wider band, a true peak stays longer
# No lung holds a flow to the last digit for this long. A coarse sensor may, at a low flow.
_SURE_FLAT_S, _SURE_TOP_L_S, _SURE_LOW_FLAT_S = 0.085, 1.5, 0.4


def has_flat_top(outward_l_s: Floats, step_s: float) -> bool:
    """A limit may be exact, as in a converter, or have noise added after it, as in an amplifier."""
    top = float(outward_l_s.max())
    if top <= 0:
        return False
    first, end = _longest_flat(outward_l_s, _EXACT_SHARE * top)
    sure_s = _SURE_FLAT_S if top >= _SURE_TOP_L_S else _SURE_LOW_FLAT_S
    if end - first >= max(_MIN_FLAT_SAMPLES, sure_s / step_s):
        return True
    noisy_share = float(np.clip(6 * _noise(outward_l_s, step_s) / top, _EXACT_SHARE, _NOISY_SHARE))
    return any(_has_corners(outward_l_s, step_s, x) for x in (_EXACT_SHARE, noisy_share))


def _longest_flat(values: Floats, band: float) -> tuple[int, int]:
    flats = true_runs(values >= values.max() - band)
    first, end = flats[np.diff(flats).argmax()].tolist()
    return first, end


def _has_corners(values: Floats, step_s: float, share: float) -> bool:
    """A parabola that stays within a band for some time is four bands down half that time later."""
    top = float(values.max())
    first, end = _longest_flat(values, share * top)
    least_s = max(_MIN_FLAT_S, _FLAT_S_PER_SHARE * share)
    if end - first < max(_MIN_FLAT_SAMPLES, least_s / step_s):
        return False
    reach = (end - first + 1) // 2
    sides = values[max(first - reach, 0) : first], values[end : end + reach]
    drop = top - max(float(each.min()) if len(each) else 0 for each in sides)
    return drop > max(10 * share * top, 6.5 * _resolution(values, top))


def _noise(values: Floats, step_s: float) -> float:
    """The standard deviation in the quietest half second, away from the top."""
    changes = np.diff(values[values < values.max() / 2])
    width = max(round(0.5 / step_s), 2)
    blocks = changes[: len(changes) // width * width].reshape(-1, width)
    return float(blocks.std(axis=1).min() / np.sqrt(2)) if len(blocks) else 0


def _resolution(values: Floats, top: float) -> float:
    """The step of a coarse converter, from the levels that the slow end of the blow takes."""
    gaps = np.sort(np.diff(np.unique(values[(values >= 0) & (values <= top / 3)])))
    if len(gaps) < 2:
        return top / 3
    # Weighted by width, since rounding splits each level into several that are close.
    return float(gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)])
