"""The estimators compared on sound outside their calibration, and their parameters swept."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lungwatch.airflow.estimators import ESTIMATORS, FRAMES_PER_S, HOP, all_features, features_of
from lungwatch.airflow.wiener import (
    MIN_FRAMES,
    correlation,
    cross_validate,
    fit_combination,
    fit_ridge,
)
from lungwatch.analysis.front_end import frames_of
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats, Int32s

_ORDERS = (1, 2, 4, 6, 8, 12, 15)
SWEPT: dict[str, dict[str, tuple[Any, ...]]] = {
    "windowed": {
        "order": _ORDERS,
        "coefficient": (1, 2, 3, 4, 5, 6),
        "window": (128, 256, 512, 1024),
        "overlap": (0, 0.25, 0.5, 0.75, 0.9),
    },
    "fourier": {"order": _ORDERS, "basis": (3, 5, 10, 15, 25), "highest_hz": (1, 2, 3, 5)},
    "kalman": {"order": _ORDERS, "step_variance": (1e-4, 1e-3, 1e-2, 1e-1, 1)},
    "bands": {
        "bands": (1, 3, 5, 8, 12),
        "window": (128, 256, 512, 1024),
        "taper": ("boxcar", "hamming", "hann", "blackman"),
        "smoothing": (1, 5, 11, 21),
    },
}
COMBINATION = "combination"


@dataclass(frozen=True, eq=False)
class Excerpt:
    frames: slice  # of the recording
    sound: Int32s
    flow: Floats  # at each frame; NaN where none was measured

    @property
    def size(self) -> Floats:
        return np.abs(self.flow[np.isfinite(self.flow)])

    def where_measured(self, features: Floats) -> Floats:
        return features[np.isfinite(self.flow)]


@dataclass(frozen=True)
class Score:
    correlation: float
    error: float  # the mean absolute error, over the mean |flow|


@dataclass(frozen=True)
class Trial:
    estimator: str
    parameter: str
    value: Any
    is_default: bool
    correlation: float


def excerpt_of(sound: Int32s, flow: Floats, span_s: tuple[float, float], name: str) -> Excerpt:
    frames = frames_of(*span_s, len(flow), FRAMES_PER_S)
    excerpt = Excerpt(frames, sound[frames.start * HOP : frames.stop * HOP], flow[frames])
    if len(excerpt.size) < MIN_FRAMES or not np.ptp(excerpt.size):
        raise InputError(
            f"the {name} needs a second or more of changing flow; it runs from {span_s[0]:g} to "
            f"{span_s[1]:g} s, and the sound lasts {len(flow) / FRAMES_PER_S:g} s"
        )
    return excerpt


def estimates_of(sound: Int32s, calibration: Excerpt) -> dict[str, Floats]:
    """|flow| at each frame, by each estimator and by their combination."""
    training = [calibration.where_measured(each) for each in all_features(calibration.sound)]
    feature_sets = all_features(sound)
    estimates = {}
    for name, known, features in zip(ESTIMATORS, training, feature_sets, strict=True):
        offset, weights = fit_ridge(known, calibration.size)
        estimates[name] = np.maximum(offset + features @ weights, 0)
    return estimates | {
        COMBINATION: fit_combination(training, calibration.size).estimate(feature_sets)
    }


def score_of(estimate: Floats, test: Excerpt) -> Score:
    estimated = test.where_measured(estimate[test.frames])
    error = float(np.abs(estimated - test.size).mean() / test.size.mean())
    return Score(round(correlation(estimated, test.size), 4), round(error, 3))


def sweep(calibration: Excerpt) -> Iterator[Trial]:
    """One parameter at a time, cross-validated within the calibration: the test stays unseen."""
    for name, parameters in SWEPT.items():
        for parameter, values in parameters.items():
            for value in values:
                estimator = replace(ESTIMATORS[name], **{parameter: value})
                features = calibration.where_measured(features_of(calibration.sound, estimator))
                held_out = cross_validate(features, calibration.size).clip(0)
                agreement = round(correlation(held_out, calibration.size), 3)
                yield Trial(name, parameter, value, estimator == ESTIMATORS[name], agreement)


def relative_size(sound: Int32s) -> Floats:
    """With no calibration: the root of the energy over its background, 1 at the usual peak."""
    root = features_of(sound, ESTIMATORS["bands"])[:, -1]
    low, high = np.percentile(root, [5, 95])
    return np.asarray(np.maximum(root - low, 0) / (high - low or 1))
