"""Out-of-fold scores, to measure whether theories add anything to another classifier."""

from collections.abc import Mapping, Sequence

import numpy as np

from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats
from lungwatch_host.studies.theories.breaths import Breath
from lungwatch_host.studies.theories.learning import learn_theory
from lungwatch_host.studies.theories.packets import decompose
from lungwatch_host.studies.theories.soft_checker import SoftChecker
from lungwatch_host.studies.theories.theory import values_of

SCORED_CLASSES = ("crackles", "normal", "rhonchi", "wheezes")


def out_of_fold_scores(breaths: Sequence[Breath], folds: Mapping[str, int]) -> Floats:
    """Log-probabilities as [breath, SCORED_CLASSES], each from a theory of the other folds.

    Each breath is scored alone: pairing by class would give its label away. Stridor and mixed
    sounds are scored, and not learned from.
    """
    packets = decompose(np.array([breath.signature for breath in breaths]))
    labels = np.array([breath.sound_class or "" for breath in breaths])
    fold_of = np.array([folds[breath.recording.person] for breath in breaths])
    scores = np.empty((len(breaths), len(SCORED_CLASSES)))
    for fold in np.unique(fold_of):
        is_training = (fold_of != fold) & (labels != "")
        if missing := set(SCORED_CLASSES) - set(labels[is_training]):
            raise InputError(f"no breath outside fold {fold} is labelled {min(missing)}")
        theory = learn_theory(packets[is_training], labels[is_training]).theory
        values = values_of(theory, [packets])
        checker = SoftChecker(theory, values[is_training], labels[is_training])
        scores[fold_of == fold] = checker.log_probabilities(values[fold_of == fold])
    return scores
