"""Moving a calibration towards a few labelled cases, by logistic recalibration (Cox, 1958).

With z the old log odds of a sound against normal, and t the old threshold, the new ones are

    z' = exp(slope) (z - logit t) + shift + the sound's own shift + logit t'

t' is the share of abnormal cases, and the new threshold. So a sicker group raises the
probabilities and turns no finding, and only the shifts, which are the stethoscope's doing, do.
Each change has a Gaussian prior at zero, so few cases move the model little, and no labels can
turn it upside down.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lungwatch.analysis.networks.calibration import ScoreCalibration, logit
from lungwatch.analysis.report import FINDINGS
from lungwatch.kernels.arrays import Q8, Floats, Int64s
from lungwatch_host.ml.corpus.labels import LabelledFinding

_SOUNDS = len(FINDINGS) - 1
# The priors' standard deviations: of the slope, the shift and each sound's own shift.
_PRIOR_DEVIATIONS = np.array([0.3, 1.5, *[0.4] * _SOUNDS])
_OLD_SHARE_CASES = 2  # what the old threshold counts for in the new one
_SHARE_RANGE = (0.05, 0.95)
_CORRELATION_IN_A_PERSON = 0.3
_RIGHT_FOR_EACH_PICKED_MISTAKE = 3
_STEPS = 50


@dataclass(frozen=True, eq=False)
class Case:
    """A recording, or one labelled event in it."""

    person: str
    scores: Int64s  # what the calibration reads
    finding: LabelledFinding
    is_picked: bool = False  # by a clinician who had seen the model's answer

    @property
    def is_abnormal(self) -> bool:
        return self.finding != "normal"


def recalibrated(old: ScoreCalibration, cases: Sequence[Case]) -> ScoreCalibration:
    """The most probable calibration, given the old one and the cases."""
    if not cases:
        return old
    weights = _weights(old, cases)
    share = _abnormal_share(old, cases, weights)
    old_prior, new_prior = logit(old.threshold), logit(share)
    ratios = old.log_odds(np.array([each.scores for each in cases])) / Q8 - old_prior
    slope, shift, *own_shifts = _most_probable_changes(ratios, new_prior, cases, weights)
    gain = np.exp(slope)
    biases = gain * (np.array(old.biases) / Q8 - old_prior) + shift + own_shifts + new_prior
    return ScoreCalibration(
        weights=tuple(tuple(round(gain * each) for each in row) for row in old.weights),
        biases=tuple(round(each * Q8) for each in biases),
        threshold=share,
    )


def _weights(old: ScoreCalibration, cases: Sequence[Case]) -> Floats:
    """One person's cases are alike, so together they count for less (Kish's design effect)."""
    counts = Counter(each.person for each in cases)
    sizes = np.array([counts[each.person] for each in cases])
    weights = 1 / (1 + (sizes - 1) * _CORRELATION_IN_A_PERSON)
    # Clinicians pick out mistakes, and from mistakes alone a model would learn to be deaf.
    is_wrong = np.array([bool(old.predict(c.scores).label) != c.is_abnormal for c in cases])
    is_picked_mistake = is_wrong & [each.is_picked for each in cases]
    if is_picked_mistake.any():
        allowed = (1 + weights[~is_wrong].sum()) / _RIGHT_FOR_EACH_PICKED_MISTAKE
        weights[is_picked_mistake] *= min(1, allowed / weights[is_picked_mistake].sum())
    return np.asarray(weights)


def _abnormal_share(old: ScoreCalibration, cases: Sequence[Case], weights: Floats) -> float:
    """Picked cases do not show how common anything is."""
    weights = weights * [not each.is_picked for each in cases]
    abnormal = weights @ [each.is_abnormal for each in cases] + _OLD_SHARE_CASES * old.threshold
    return round(float(np.clip(abnormal / (weights.sum() + _OLD_SHARE_CASES), *_SHARE_RANGE)), 3)


def _most_probable_changes(
    ratios: Floats, prior: float, cases: Sequence[Case], weights: Floats
) -> Floats:
    """By Fisher scoring. `ratios` is [cases][sounds]. Plain "abnormal" allows any sound."""
    # How each change moves each finding's log odds: [cases][findings][changes].
    effects = np.zeros((len(cases), len(FINDINGS), len(_PRIOR_DEVIATIONS)))
    effects[:, 1:, 1], effects[:, 1:, 2:] = 1, np.eye(_SOUNDS)
    is_allowed = np.array([[_allows(case, each) for each in FINDINGS] for case in cases])
    precision = np.diag(_PRIOR_DEVIATIONS**-2.0)
    changes = np.zeros(len(_PRIOR_DEVIATIONS))
    for _ in range(_STEPS):
        slope, shift, *own_shifts = changes
        effects[:, 1:, 0] = scaled = np.exp(slope) * ratios
        log_odds = np.pad(scaled + shift + own_shifts + prior, ((0, 0), (1, 0)))
        expected, labelled = _softmax(log_odds), _softmax(np.where(is_allowed, log_odds, -np.inf))
        gradient = np.einsum("c,cf,cfi->i", weights, labelled - expected, effects)
        centred = effects - np.einsum("cf,cfi->ci", expected, effects)[:, None]
        information = np.einsum("c,cf,cfi,cfj->ij", weights, expected, centred, centred)
        step = np.linalg.solve(information + precision, gradient - precision @ changes)
        # Where the old model is sure and wrong, a whole step would overshoot.
        changes += step / max(2, 2 * np.abs(step).max())
    return changes


def _allows(case: Case, finding: str) -> bool:
    return finding != "normal" if case.finding == "abnormal" else finding == case.finding


def _softmax(log_odds: Floats) -> Floats:
    odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))
