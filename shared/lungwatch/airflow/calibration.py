"""Calibrating on arrays of sound and flow, and estimating from more sound."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lungwatch import limits
from lungwatch.airflow.estimators import FRAMES_PER_S, HOP, all_features, frame_times_s
from lungwatch.airflow.wiener import MIN_FRAMES, Weights, fit_combination
from lungwatch.analysis.front_end import RATE_HZ, Channel
from lungwatch.arguments import as_number, described
from lungwatch.errors import InputError
from lungwatch.flow.trace import smoothed
from lungwatch.kernels.arrays import FULL_SCALE, Floats, Int32s
from lungwatch.timeseries.model import finite_series

_HEADROOM = 8  # for later sound that is louder
_MIN_RATE_HZ = 1000


@dataclass(frozen=True, repr=False)
class Calibration:
    """What `calibrate` returns. It holds for one person, site, sensor and gain."""

    _weights: Weights
    _rate_hz: int
    _full_scale: float

    @property
    def correlation(self) -> float:
        """With the size of the flow, cross-validated on the recording that made it."""
        return self._weights.correlation

    def estimate(self, sound: ArrayLike) -> Floats:
        """|flow| for each sample, in the unit of the calibration's flow. The rate is the same."""
        samples = finite_series(sound, "sound")
        filtered = run_front_end(samples, self._rate_hz, self._full_scale)
        if len(filtered) < HOP:
            raise InputError(f"the sound must last {1000 // FRAMES_PER_S} ms or more")
        size = self._weights.estimate(all_features(filtered))
        return np.interp(np.arange(len(samples)) / self._rate_hz, frame_times_s(len(size)), size)

    def __repr__(self) -> str:
        return f"<Calibration at {self._rate_hz} Hz, correlation {self.correlation:.2f}>"


def calibrate(sound: ArrayLike, flow: ArrayLike, rate: float) -> Calibration:
    """Learns |flow| from sound that was sampled with it, at `rate` samples a second.

    Any units will do, and either sign, but the flow must be 0 at rest.
    """
    samples, measured = finite_series(sound, "sound"), finite_series(flow, "flow")
    rate_hz = whole_rate_hz(rate)
    if len(samples) != len(measured):
        raise InputError(f"sound and flow differ in length: {len(samples)} and {len(measured)}")
    if len(samples) * FRAMES_PER_S < MIN_FRAMES * rate_hz:
        raise InputError(f"too short: calibrating takes {MIN_FRAMES // FRAMES_PER_S} s or more")
    for name, values in (("sound", samples), ("size of the flow", np.abs(measured))):
        if not np.ptp(values):
            raise InputError(f"the {name} never changes, so there is nothing to calibrate on")
    full_scale = full_scale_of(samples)
    filtered = run_front_end(samples, rate_hz, full_scale)
    size = np.abs(smoothed(measured, rate_hz // FRAMES_PER_S | 1))
    at_frames = np.interp(frame_times_s(len(filtered) // HOP) * rate_hz, np.arange(len(size)), size)
    return Calibration(fit_combination(all_features(filtered), at_frames), rate_hz, full_scale)


def whole_rate_hz(rate: float) -> int:
    if not _MIN_RATE_HZ <= as_number(rate) <= limits.MAX_RATE_HZ:
        raise InputError(
            f"the sound's rate is {_MIN_RATE_HZ} to {limits.MAX_RATE_HZ} Hz; got {described(rate)}"
        )
    return round(rate) if rate <= limits.MAX_ODD_RATE_HZ else 50 * round(rate / 50)


def full_scale_of(samples: Floats) -> float:
    return _HEADROOM * float(np.ptp(samples) or 1)


def run_front_end(samples: Floats, rate_hz: int, full_scale: float) -> Int32s:
    """The front end takes out the offset, and any flow that leaks into the sound."""
    channel = Channel(rate_hz)
    for first in range(0, len(samples), 60 * RATE_HZ):
        block = (samples[first : first + 60 * RATE_HZ] - samples[0]) / full_scale
        channel.feed(np.rint(block.clip(-4, 4) * FULL_SCALE).astype(np.int32))
    return channel.finish().sound
