"""From pooled scores to probabilities, by multinomial logistic regression."""

import math
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from lungwatch.kernels.arrays import Q8, Int64s

WEIGHT_BITS = 12
_Coefficient = Annotated[int, msgspec.Meta(ge=-(1 << 24), le=1 << 24)]
# No model trained on a few hundred people has earned certainty.
_LEAST_PROBABILITY = 0.001


@dataclass(frozen=True)
class Prediction:
    label: int  # 0 is normal
    abnormal: float  # the probability of any other label


@dataclass(frozen=True)
class ScoreCalibration:
    """One row for each abnormal label: its log odds against normal."""

    weights: tuple[tuple[_Coefficient, ...], ...]  # in Q12
    biases: tuple[_Coefficient, ...]  # in Q8
    # For sounds, the abnormal share of the training data: that weighs both errors alike.
    threshold: Annotated[float, msgspec.Meta(gt=0, lt=1)]

    def check_shape(self, abnormal_labels: int, inputs: int) -> None:
        if [len(row) for row in self.weights] != [inputs] * abnormal_labels:
            raise ValueError(f"expected {abnormal_labels} rows of {inputs} weights")
        if len(self.biases) != abnormal_labels:
            raise ValueError(f"expected {abnormal_labels} biases")

    def log_odds(self, inputs: Int64s) -> Int64s:
        """Both in Q8. `inputs` may have one row for each example."""
        return (inputs @ np.array(self.weights, np.int64).T >> WEIGHT_BITS) + self.biases

    def predict(self, inputs: Int64s) -> Prediction:
        log_odds = self.log_odds(inputs)
        odds = sum(math.exp(min(value / Q8, 50)) for value in log_odds.tolist())
        abnormal = round(min(max(odds / (1 + odds), _LEAST_PROBABILITY), 1 - _LEAST_PROBABILITY), 3)
        label = 1 + int(log_odds.argmax()) if abnormal > self.threshold else 0
        return Prediction(label, abnormal)


def logit(probability: float) -> float:
    return math.log(probability / (1 - probability))
