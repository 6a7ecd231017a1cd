"""Weights from the views of a sound to the size of the flow (Yildirim's eq. 3.30 to 3.36)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import msgspec
import numpy as np

from lungwatch.airflow.estimators import COLUMNS, FRAMES_PER_S
from lungwatch.kernels.arrays import Floats

LEAST_FRAMES = FRAMES_PER_S
_FOLDS = 4
# Neighbouring frames are alike, so a few breaths fix far fewer weights than their number suggests.
_RIDGE = 0.03
_Weight = Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)]


@dataclass(frozen=True)
class Weights:
    """The size of the flow is the offset, plus each column of the views times its weight."""

    offset: _Weight
    columns: Annotated[tuple[_Weight, ...], msgspec.Meta(min_length=COLUMNS, max_length=COLUMNS)]
    correlation: Annotated[float, msgspec.Meta(ge=-1, le=1)]  # with the flow, in cross-validation

    def estimate(self, views: Sequence[Floats]) -> Floats:
        return np.asarray(np.maximum(self.offset + np.hstack(views) @ self.columns, 0))

    @classmethod
    def mean_of(cls, several: Sequence[Self]) -> Self:
        """Its estimate is the mean of theirs."""
        offset, correlation, *columns = np.mean(
            [(each.offset, each.correlation, *each.columns) for each in several], axis=0
        ).tolist()
        return cls(offset, tuple(columns), correlation)


def combined(views: Sequence[Floats], size: Floats) -> Weights:
    unseen = np.empty(len(size))
    for fold in np.array_split(np.arange(len(size)), _FOLDS):
        offset, columns = _unified([np.delete(x, fold, 0) for x in views], np.delete(size, fold))
        unseen[fold] = offset + np.hstack([each[fold] for each in views]) @ columns
    offset, columns = _unified(views, size)
    agreement = round(correlation(unseen.clip(0), size), 3)
    return Weights(_short(offset), tuple(map(_short, columns)), agreement)


def _unified(views: Sequence[Floats], size: Floats) -> tuple[float, Floats]:
    """Each view gives an estimate of its own, and those are weighed in turn."""
    alone = [solved(each, size)[1] for each in views]
    estimates = np.column_stack([view @ w for view, w in zip(views, alone, strict=True)])
    offset, shares = solved(estimates, size)
    return offset, np.concatenate([share * w for share, w in zip(shares, alone, strict=True)])


def solved(view: Floats, size: Floats) -> tuple[float, Floats]:
    """The offset and weights that solve eq. 3.36."""
    means, spreads = view.mean(axis=0), view.std(axis=0)
    spreads[spreads <= 1e-9 * np.abs(means)] = np.inf
    standard = (view - means) / spreads
    normal = standard.T @ standard / len(view) + _RIDGE * np.eye(len(means))
    weights = np.linalg.solve(normal, standard.T @ (size - size.mean()) / len(view)) / spreads
    return float(size.mean() - means @ weights), weights


def cross_validated(view: Floats, size: Floats) -> Floats:
    estimate = np.empty(len(size))
    for fold in np.array_split(np.arange(len(size)), _FOLDS):
        offset, weights = solved(np.delete(view, fold, axis=0), np.delete(size, fold))
        estimate[fold] = offset + view[fold] @ weights
    return estimate


def correlation(first: Floats, second: Floats) -> float:
    """0 if either is constant."""
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0


def _short(value: float) -> float:
    """Six digits: enough, and the same on every processor but for a rare last one."""
    return float(f"{value:.6g}")
