"""The soft model checker: a small network that says which relation a breath comes nearest to."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_sample_weight

from lungwatch.kernels.arrays import Floats, Int64s
from lungwatch_host.studies.theories.packets import Labels
from lungwatch_host.studies.theories.theory import Theory, violations

_HIDDEN_UNITS = 16
_WEIGHT_DECAY = 30.0
# With fewer, the full decay would outweigh the examples and leave the network flat.
_FEW_EXAMPLES = 300
_ITERATIONS = 60
_LEAST_PROBABILITY = 1e-9


class SoftChecker:
    """Reads the values of a theory's constants, and how far they are from each of its relations."""

    def __init__(self, theory: Theory, values: Int64s, labels: Labels) -> None:
        self._theory = theory
        network = MLPClassifier(
            (_HIDDEN_UNITS,),
            solver="lbfgs",
            alpha=_WEIGHT_DECAY * min(len(labels) / _FEW_EXAMPLES, 1),
            max_iter=_ITERATIONS,
            random_state=0,
        )
        self._model = make_pipeline(StandardScaler(), network)
        with warnings.catch_warnings():
            # Stopping early is meant.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self._model.fit(
                self._inputs(values),
                labels,
                mlpclassifier__sample_weight=compute_sample_weight("balanced", labels),
            )
        self.classes: Labels = self._model.classes_

    def log_probabilities(self, values: Int64s) -> Floats:
        """As [item, class], were all classes equally common."""
        probabilities: Floats = self._model.predict_proba(self._inputs(values))
        return np.log(np.maximum(probabilities, _LEAST_PROBABILITY))

    def classify(self, values: Int64s) -> Labels:
        classes: Labels = self.classes[self.log_probabilities(values).argmax(axis=1)]
        return classes

    def _inputs(self, values: Int64s) -> Floats:
        return np.hstack([values, violations(self._theory, values)], dtype=np.float64)
