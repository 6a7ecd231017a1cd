"""Giraldo's model of the flow: ARMA(p, p) at 25 Hz by Yule-Walker, with p chosen by GIC.

Everything comes from one autocorrelation, so the time grows in proportion to the length.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lungwatch.flow.trace import Flow, resample_evenly
from lungwatch.kernels.arrays import FULL_SCALE, Floats
from lungwatch.kernels.levinson import polynomial_from_reflection, reflection_from_autocorrelation
from lungwatch.kernels.resampler import Resampler
from lungwatch.timeseries.model import Model, stabilised

RATE_HZ = 25
HIGHEST_ORDER = 12
_PENALTY = 3
_MIN_SAMPLES = 10 * RATE_HZ
# 12 s, so that the equations see the slowest breath come round.
_MAX_LAGS = 300
_FLOOR = 1e-5  # of the power, added as white noise: a smooth flow leaves the upper band empty
_MIN_SWING = 1e-30  # far smaller swings would underflow when squared
_BINS = 1 << 13
_MAX_RADIUS = 0.9999
_TAPER_SAMPLES = RATE_HZ
SLOWEST_HZ = 0.04
_MAX_INPUT_RATE_HZ = 250
_ROUNDS = 6


@dataclass(frozen=True)
class Fits:
    models: list[Model]  # of each order from 0
    criteria: list[float]  # GIC = ln variance + 3 p / N (eq. 4)
    peak_hz: float | None

    @property
    def order(self) -> int:
        return int(np.argmin(self.criteria))


def at_25_hz(flow: Flow) -> list[Floats]:
    """Each unbroken piece, less its straight trend. Samples at 25 Hz are modelled as they are."""
    series = []
    for at in flow.unbroken():
        since_s = flow.time_s[at] - flow.time_s[at.start]
        rate_hz = min(max(round((len(since_s) - 1) / since_s[-1]), RATE_HZ), _MAX_INPUT_RATE_HZ)
        even = resample_evenly(since_s, flow.flow_l_min[at], rate_hz)
        even -= even[0]
        step = (np.abs(even).max() or 1) / FULL_SCALE
        resampler = Resampler(rate_hz, RATE_HZ)
        slow = [resampler.feed(np.rint(even / step).astype(np.int32)), resampler.finish()]
        series.append(_detrended(np.concatenate(slow) * step))
    return series


def _detrended(series: Floats) -> Floats:
    ramp = np.linspace(-1, 1, len(series))
    return np.asarray(series - series.mean() - ramp * (ramp @ series) / (ramp @ ramp))


def fits_of(series: list[Floats]) -> Fits | None:
    """None for under ten seconds, or a constant."""
    series = [each for each in series if len(each) >= _MIN_SAMPLES and np.ptp(each) > _MIN_SWING]
    if not series:
        return None
    count = sum(map(len, series))
    max_lag = min(_MAX_LAGS, max(map(len, series)) // 3)
    lags = sum(_autocovariance(each, max_lag) for each in series) / count
    assert isinstance(lags, np.ndarray)
    lags[0] *= 1 + _FLOOR
    reflection = reflection_from_autocorrelation(lags, 1 - 1e-12)
    long_ar = polynomial_from_reflection(reflection)
    density = lags[0] * np.prod(1 - reflection**2) / _power_gain(long_ar)
    models = [_fit_order(lags, density, order) for order in range(HIGHEST_ORDER + 1)]
    criteria = [np.log(x.variance) + _PENALTY * p / count for p, x in enumerate(models)]
    # The peak is the long AR model's. A few poles must share a dozen harmonics, and can miss
    # the rate by a fifth.
    return Fits(models, criteria, _peak_hz(Model(long_ar)))


def _peak_hz(model: Model) -> float | None:
    """The highest peak of the spectrum (eq. 3). None if that only falls or rises."""
    hz = np.geomspace(SLOWEST_HZ, RATE_HZ / 2, 2 * _BINS)
    density = model.spectrum(hz, RATE_HZ)
    peaks = np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:])) + 1
    return float(hz[peaks[density[peaks].argmax()]]) if len(peaks) else None


def _autocovariance(series: Floats, max_lag: int) -> Floats:
    """Tapered, since an abrupt end would spread the breathing's power over the whole band."""
    centred = series - series.mean()
    taper = np.hanning(2 * _TAPER_SAMPLES + 2)[1 : _TAPER_SAMPLES + 1]
    centred[:_TAPER_SAMPLES] *= taper
    centred[-_TAPER_SAMPLES:] *= taper[::-1]
    return np.array(
        [centred[lag:] @ centred[: max(len(centred) - lag, 0)] for lag in range(max_lag + 1)]
    )


def _fit_order(lags: Floats, density: Floats, order: int) -> Model:
    if not order:
        return Model([1], variance=lags[0])
    # Distant lags place sharp peaks well, and only add noise to broad ones.
    starts = (_ar_part(lags[:count], order) for count in (4 * order + 1, len(lags)))
    return min(
        (x for a in starts for x in _refinements(a, density)), key=lambda each: each.variance
    )


def _refinements(a: Floats, density: Floats) -> Iterator[Model]:
    """B and A in turn, each by Yule-Walker on the spectrum that the other leaves (Durbin)."""
    for _ in range(_ROUNDS):
        residual = density * _power_gain(a)
        b = _yule_walker(1 / residual, len(a))
        yield Model(a, b, float(np.trapezoid(residual / _power_gain(b))) * 2 / _BINS)
        a = _yule_walker(density / _power_gain(b), len(a))


def _yule_walker(density: Floats, length: int) -> Floats:
    reflection = reflection_from_autocorrelation(np.fft.irfft(density)[:length], 1 - 1e-9)
    return stabilised(polynomial_from_reflection(reflection))


def _ar_part(lags: Floats, order: int) -> Floats:
    """The modified Yule-Walker equations, by least squares: lags over q depend on A alone."""
    rows = np.arange(order + 1, len(lags))
    earlier = lags[rows[:, None] - np.arange(1, order + 1)]
    roots = np.roots([1, *np.linalg.lstsq(earlier, -lags[rows])[0]])
    radii = np.maximum(np.abs(roots), 1e-12)
    inside = roots / radii * np.minimum(np.minimum(radii, 1 / radii), _MAX_RADIUS)
    return stabilised(np.real(np.poly(inside)))


def _power_gain(polynomial: Floats) -> Floats:
    return np.asarray(np.abs(np.fft.rfft(polynomial, _BINS)) ** 2 + 1e-30)
