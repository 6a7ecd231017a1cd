"""Finds a sensor's limit from the flow itself."""

import numpy as np

from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import true_runs

_EXACT_SHARE = 0.0002  # of the top: the band that a flat top stays in, if it has no noise
_MIN_FLAT_S, _MIN_FLAT_SAMPLES = 0.02, 3
# No lung holds a flow to the last digit for this long. A coarse sensor may, at a low flow.
_SURE_FLAT_S, _SURE_TOP_L_S, _SURE_LOW_FLAT_S = 0.085, 1.5, 0.4
# In standard deviations of the noise: a flat top's band, its spread, and the drop on each side.
_NOISY_BAND, _NOISY_SPREAD, _NOISY_DROP = 7, 1.5, 30
_MIN_NOISY_SAMPLES = 5
_FLAT_S_PER_NOISE = 90  # as a share of the top. Within more noise, a true peak stays longer


def has_flat_top(outward_l_s: Floats, step_s: float) -> bool:
    """A limit may be exact, as in a converter, or have noise added after it, as in an amplifier."""
    if outward_l_s.max() <= 0:
        return False
    return _has_exact_limit(outward_l_s, step_s) or _has_noisy_limit(outward_l_s, step_s)


def _has_exact_limit(values: Floats, step_s: float) -> bool:
    top = float(values.max())
    band, resolution = _EXACT_SHARE * top, _resolution(values, top)
    first, end = _longest_flat(values, band)
    if end - first < max(_MIN_FLAT_SAMPLES, _MIN_FLAT_S / step_s):
        return False
    if (end - first) * step_s >= (_SURE_FLAT_S if top >= _SURE_TOP_L_S else _SURE_LOW_FLAT_S):
        return True
    # A true peak spends longer in the three levels under its top than in that one.
    under = int(
        np.count_nonzero((values < top - band) & (values > top - 3.5 * max(resolution, band)))
    )
    has_piled_up = end - first > 2 * under + 1
    return has_piled_up or top - _beside(values, first, end) > max(10 * band, 6.5 * resolution)


def _has_noisy_limit(values: Floats, step_s: float) -> bool:
    """The top varies by no more than the noise, and has corners."""
    noise = _noise(values, step_s)
    first, end = _longest_flat(values, _NOISY_BAND * noise)
    least_s = np.clip(_FLAT_S_PER_NOISE * noise / values.max(), _MIN_FLAT_S, _SURE_FLAT_S)
    if not noise or end - first < max(_MIN_NOISY_SAMPLES, least_s / step_s):
        return False
    shoulder = (end - first) // 8
    flat = values[first + shoulder : end - shoulder]
    drop = flat.mean() - _beside(values, first, end)
    return bool(flat.std() <= _NOISY_SPREAD * noise and drop >= _NOISY_DROP * noise)


def _longest_flat(values: Floats, band: float) -> tuple[int, int]:
    flats = true_runs(values >= values.max() - band)
    first, end = flats[np.diff(flats).argmax()].tolist()
    return first, end


def _beside(values: Floats, first: int, end: int) -> float:
    """The flow half a top's length away, on its gentler side. A parabola is four bands down."""
    reach = (end - first + 1) // 2
    sides = values[max(first - reach, 0) : first], values[end : end + reach]
    return max(float(each.min()) if len(each) else 0 for each in sides)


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
