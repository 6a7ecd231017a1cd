"""Yildirim's four estimators, whose features of breath sound follow the size of the flow.

Each takes sound at the front end's rate, and gives a row for every whole hop.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.flow.trace import smoothed
from lungwatch.kernels import lattice
from lungwatch.kernels.arrays import FULL_SCALE, Q30, Floats, Int32s
from lungwatch.kernels.kalman import smoothed_coefficients

HOP = 40
FRAMES_PER_S = RATE_HZ // HOP
_ENERGY_FLOOR = 1e-14  # of full scale: far under one step of 16 bits
_NORMALISING_SAMPLES = 201
_FOURIER_FRAMES = 4 * FRAMES_PER_S
Taper = Literal["hann", "hamming", "blackman", "boxcar"]
_TAPERS: dict[Taper, Callable[[int], NDArray[Any]]] = {
    "hann": np.hanning,
    "hamming": np.hamming,
    "blackman": np.blackman,
    "boxcar": np.ones,
}


@dataclass(frozen=True)
class Windowed:
    """Algorithm 1: one AR coefficient by Burg's method, in overlapping windows."""

    order: int = 6
    window: int = 256
    overlap: float = 0.75
    coefficient: int = 1

    def features(self, sound: Int32s) -> Floats:
        centres = np.arange(0, len(sound) + 1, max(round(self.window * (1 - self.overlap)), 1))
        windows = _windows(sound, self.window)
        reflections = np.array([lattice.burg(windows[at], self.order) for at in centres]) / Q30
        polynomials = np.eye(1, self.order + 1).repeat(len(centres), axis=0)
        for order, k in enumerate(reflections.T, 1):
            polynomials[:, : order + 1] += k[:, None] * polynomials[:, order::-1]
        return np.interp(_centres(sound), centres, -polynomials[:, self.coefficient])[:, None]


@dataclass(frozen=True)
class Fourier:
    """Eq. 3.12 to 3.16, on pieces of 4 s that overlap by half. A constant joins the basis."""

    order: int = 6
    highest_hz: float = 3
    basis: int = 15  # pairs of a sine and a cosine

    def features(self, sound: Int32s) -> Floats:
        frames = len(sound) // HOP
        past = sliding_window_view(np.pad(_normalised(sound), (self.order, 0)), self.order + 1)
        hops = past[: frames * HOP, ::-1].reshape(frames, HOP, -1)
        products = hops.transpose(0, 2, 1) @ hops
        length = min(_FOURIER_FRAMES, frames)
        fade = np.hanning(length + 2)[1:-1]
        sums, weights = np.zeros(frames), np.zeros(frames)
        for first in sorted({*range(0, frames - length, _FOURIER_FRAMES // 2), frames - length}):
            piece = slice(first, first + length)
            sums[piece] += fade * self._first_coefficient(products[piece])
            weights[piece] += fade
        return (sums / weights)[:, None]

    def _first_coefficient(self, products: Floats) -> Floats:
        frames, order = len(products), self.order
        basis, pairs = _fourier_basis(frames, self.highest_hz, self.basis)
        size = basis.shape[1]
        blocks = products[:, 1:, 1:].reshape(frames, -1).T @ pairs
        normal = blocks.reshape(order, order, size, size).transpose(0, 2, 1, 3)
        # Over a short piece the sinusoids are nearly alike. The ridge keeps the solution unique.
        ridge = 1e-5 * frames * HOP * np.eye(order * size)
        wanted = (products[:, 0, 1:].T @ basis).ravel()
        fit_ridge = np.linalg.solve(normal.reshape(ridge.shape) + ridge, wanted)
        return np.asarray(basis @ fit_ridge[:size])


@dataclass(frozen=True)
class Kalman:
    """The first AR coefficient, tracked by a Kalman smoother."""

    order: int = 6
    step_variance: float = 1e-2  # of each coefficient over a hop, against an error of power 1

    def features(self, sound: Int32s) -> Floats:
        return smoothed_coefficients(_normalised(sound), self.order, HOP, self.step_variance)[:, :1]


@dataclass(frozen=True)
class Bands:
    """Eq. 3.29, as the log energies of bands of equal width in octaves.

    Far above the background, energy grows as a power of the flow, so its root is a column too.
    """

    bands: int = 8
    window: int = 256
    taper: Taper = "hann"
    smoothing: int = 5  # frames

    def features(self, sound: Int32s) -> Floats:
        taper = _TAPERS[self.taper](self.window)
        frames = _windows(sound, self.window)[_centres(sound)] * (taper / FULL_SCALE)
        power = np.abs(np.fft.rfft(frames)) ** 2 / (self.window * (taper @ taper))
        edges = np.rint(np.geomspace(100, 1600, self.bands + 1) * self.window / RATE_HZ).astype(int)
        energies = np.add.reduceat(power, edges, axis=1)[:, :-1]
        root = np.cbrt(energies[:, self.bands // 4 :].sum(axis=1))
        levels = [*np.log(energies.T + _ENERGY_FLOOR), root]
        return np.column_stack([smoothed(each, self.smoothing) for each in levels])


Estimator = Windowed | Fourier | Kalman | Bands
# Stored calibrations weigh the columns of exactly these.
ESTIMATORS: dict[str, Estimator] = {
    "windowed": Windowed(),
    "fourier": Fourier(),
    "kalman": Kalman(),
    "bands": Bands(),
}
COLUMNS = 3 + Bands().bands + 1
_CHUNK_FRAMES, _MARGIN_FRAMES = 60 * FRAMES_PER_S, 2 * FRAMES_PER_S


def features_by_minute(sound: Int32s, estimators: Collection[Estimator]) -> Iterator[list[Floats]]:
    """Each estimator's features, a minute at a time, so that hours of sound take little memory."""
    for first in range(0, len(sound) // HOP, _CHUNK_FRAMES):
        before = min(first, _MARGIN_FRAMES)
        piece = sound[(first - before) * HOP : (first + _CHUNK_FRAMES + _MARGIN_FRAMES) * HOP]
        yield [each.features(piece)[before : before + _CHUNK_FRAMES].copy() for each in estimators]


def features_of(sound: Int32s, estimator: Estimator) -> Floats:
    return np.vstack([minute[0] for minute in features_by_minute(sound, [estimator])])


def all_features(sound: Int32s) -> list[Floats]:
    return [features_of(sound, each) for each in ESTIMATORS.values()]


def frame_times_s(count: int) -> Floats:
    return (np.arange(count) + 0.5) / FRAMES_PER_S


def _centres(sound: Int32s) -> NDArray[np.intp]:
    return np.arange(len(sound) // HOP) * HOP + HOP // 2


def _windows(sound: Int32s, width: int) -> Int32s:
    """One centred on each sample, and one on the end."""
    return sliding_window_view(np.pad(sound, width // 2, mode="reflect"), width)


def _normalised(sound: Int32s) -> Floats:
    """At a level of 1 throughout, or the loud moments would decide the quiet ones' models."""
    x = sound.astype(np.float64)
    return np.asarray(x / (smoothed(np.abs(x), _NORMALISING_SAMPLES) + 1))


@lru_cache(maxsize=2)
def _fourier_basis(frames: int, highest_hz: float, count: int) -> tuple[Floats, Floats]:
    angles = (
        2 * np.pi * np.outer(frame_times_s(frames), np.arange(1, count + 1) * highest_hz / count)
    )
    basis = np.column_stack([np.ones(frames), np.sin(angles), np.cos(angles)])
    return basis, (basis[:, :, None] * basis[:, None, :]).reshape(frames, -1)
