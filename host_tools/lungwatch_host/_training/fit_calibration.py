"""Fitting the logistic regression that turns scores into probabilities."""

from collections.abc import Sequence

import numpy as np
from sklearn.linear_model import LogisticRegression

from lungwatch._errors import InputError
from lungwatch._kernels.arrays import Q8, Int64s, quantise
from lungwatch._sounds.calibration import WEIGHT_BITS, Calibration

_NEVER_SEEN_LOG_ODDS = -20


def fit_calibration(examples: Sequence[tuple[Int64s, str]], names: Sequence[str]) -> Calibration:
    """Each example is its inputs and one of `names`, the first of which is normal."""
    inputs = np.array([row for row, _ in examples])
    labels = [names.index(name) for _, name in examples]
    if 0 not in labels or not any(labels):
        raise InputError("training needs both normal and abnormal recordings")
    fit = LogisticRegression(max_iter=1000).fit(inputs / Q8, labels)
    rows = np.column_stack([fit.coef_, fit.intercept_])
    table = np.zeros((len(names), rows.shape[1]))
    table[:, -1] = _NEVER_SEEN_LOG_ODDS
    # For two labels scikit-learn gives only the second's row, already against the first.
    table[fit.classes_[1:]] = rows if len(rows) == 1 else rows[1:] - rows[0]
    return Calibration(
        weights=tuple(map(tuple, quantise(table[1:, :-1], WEIGHT_BITS).tolist())),
        biases=tuple(quantise(table[1:, -1], 8).tolist()),
        threshold=float(np.clip(np.mean(np.array(labels) > 0), 0.01, 0.99).round(3)),
    )
