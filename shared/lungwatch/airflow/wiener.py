"""Weights from a sound's features to the size of the flow (Yildirim's eq. 3.30 to 3.36)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import msgspec
import numpy as np

from lungwatch.airflow.estimators import COLUMNS, FRAMES_PER_S
from lungwatch.kernels.arrays import Floats

MIN_FRAMES = FRAMES_PER_S
_FOLDS = 4
# Neighbouring frames are alike, so a few breaths fix far fewer weights than their number suggests.
_RIDGE = 0.03
_Weight = Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)]


@dataclass(frozen=True)
class Weights:
    """The size of the flow is the offset, plus each feature times its weight."""

    offset: _Weight
    columns: Annotated[tuple[_Weight, ...], msgspec.Meta(min_length=COLUMNS, max_length=COLUMNS)]
    correlation: Annotated[float, msgspec.Meta(ge=-1, le=1)]  # with the flow, in cross-validation

    def estimate(self, feature_sets: Sequence[Floats]) -> Floats:
        return np.asarray(np.maximum(self.offset + np.hstack(feature_sets) @ self.columns, 0))

    @classmethod
    def mean_of(cls, several: Sequence[Self]) -> Self:
        """Its estimate is the mean of theirs."""
        rows = [(each.offset, each.correlation, *each.columns) for each in several]
        means = np.mean(rows, axis=0).tolist()
        return cls(offset=means[0], correlation=means[1], columns=tuple(means[2:]))


def fit_combination(feature_sets: Sequence[Floats], size: Floats) -> Weights:
    held_out = np.empty(len(size))
    for fold in np.array_split(np.arange(len(size)), _FOLDS):
        offset, columns = _fit_stacked(
            [np.delete(x, fold, 0) for x in feature_sets], np.delete(size, fold)
        )
        held_out[fold] = offset + np.hstack([each[fold] for each in feature_sets]) @ columns
    offset, columns = _fit_stacked(feature_sets, size)
    agreement = round(correlation(held_out.clip(0), size), 3)
    return Weights(_six_digits(offset), tuple(map(_six_digits, columns)), agreement)


def _fit_stacked(feature_sets: Sequence[Floats], size: Floats) -> tuple[float, Floats]:
    """Each estimator's features give an estimate, and those estimates are weighted in turn."""
    alone = [fit_ridge(each, size)[1] for each in feature_sets]
    estimates = np.column_stack(
        [features @ w for features, w in zip(feature_sets, alone, strict=True)]
    )
    offset, shares = fit_ridge(estimates, size)
    return offset, np.concatenate([share * w for share, w in zip(shares, alone, strict=True)])


def fit_ridge(features: Floats, size: Floats) -> tuple[float, Floats]:
    """The offset and weights that solve eq. 3.36."""
    means, deviations = features.mean(axis=0), features.std(axis=0)
    deviations[deviations <= 1e-9 * np.abs(means)] = np.inf
    standard = (features - means) / deviations
    normal = standard.T @ standard / len(features) + _RIDGE * np.eye(len(means))
    weights = (
        np.linalg.solve(normal, standard.T @ (size - size.mean()) / len(features)) / deviations
    )
    return float(size.mean() - means @ weights), weights


def cross_validate(features: Floats, size: Floats) -> Floats:
    estimate = np.empty(len(size))
    for fold in np.array_split(np.arange(len(size)), _FOLDS):
        offset, weights = fit_ridge(np.delete(features, fold, axis=0), np.delete(size, fold))
        estimate[fold] = offset + features[fold] @ weights
    return estimate


def correlation(first: Floats, second: Floats) -> float:
    """0 if either is constant."""
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0


def _six_digits(value: float) -> float:
    """Six digits: enough, and the same on every processor but for a rare last one."""
    return float(f"{value:.6g}")
