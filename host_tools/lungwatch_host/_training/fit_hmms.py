"""Viterbi training of the phase HMMs.

Every state starts from one mixture fitted to all frames, and is adapted towards its own (MAP,
Reynolds et al., 2000). So a rare sound, or a state that is never visited, stays well defined.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.mixture import GaussianMixture

from lungwatch._kernels.arrays import Floats, Int16s
from lungwatch._kernels.mixtures import Mixtures
from lungwatch._sounds.phase_hmms import STATES, PhaseHmms, align

_COMPONENTS = 16
_ROUNDS = 3
_RELEVANCE_FRAMES = 300
_MOST_FRAMES = 60_000
_LEAST_VARIANCE = 100


@dataclass(frozen=True, eq=False)
class _Mixture:
    weights: Floats
    means: Floats
    variances: Floats

    def responsibilities(self, frames: Floats) -> Floats:
        precisions = 1 / self.variances
        distances = frames**2 @ precisions.T - 2 * frames @ (self.means * precisions).T
        constants = (self.means**2 * precisions + np.log(self.variances)).sum(axis=1)
        scores = np.log(self.weights) - (distances + constants) / 2
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def fit_hmms(phases_by_sound: Sequence[Sequence[Int16s]]) -> PhaseHmms:
    everything = _thinned(np.vstack([phase for phases in phases_by_sound for phase in phases]))
    fit = GaussianMixture(
        _COMPONENTS, covariance_type="diag", reg_covar=_LEAST_VARIANCE, tol=0.01, random_state=0
    ).fit(everything)
    background = _Mixture(fit.weights_, fit.means_, fit.covariances_)
    states = [state for phases in phases_by_sound for state in _fit_states(phases, background)]
    return PhaseHmms(_quantised(states))


def _fit_states(phases: Sequence[Int16s], background: _Mixture) -> list[_Mixture]:
    states = [background] * STATES
    phases = [phase for phase in phases if len(phase) >= STATES]
    if not phases:
        return states
    phases = phases[:: 1 + sum(map(len, phases)) // (STATES * _MOST_FRAMES)]
    frames = np.vstack(phases).astype(np.float64)
    owners = np.concatenate([np.arange(len(phase)) * STATES // len(phase) for phase in phases])
    for round_number in range(_ROUNDS):
        if round_number:
            mixtures = _quantised(states)
            owners = np.concatenate([align(mixtures.score(phase)).states for phase in phases])
        states = [_adapted(s, frames[owners == i], background) for i, s in enumerate(states)]
    return states


def _adapted(state: _Mixture, frames: Floats, prior: _Mixture) -> _Mixture:
    shares = state.responsibilities(frames)
    counts = shares.sum(axis=0)
    total = counts[:, None] + _RELEVANCE_FRAMES
    means = (shares.T @ frames + _RELEVANCE_FRAMES * prior.means) / total
    squares = shares.T @ frames**2 + _RELEVANCE_FRAMES * (prior.variances + prior.means**2)
    weights = counts + _RELEVANCE_FRAMES * prior.weights
    variances = np.maximum(squares / total - means**2, _LEAST_VARIANCE)
    return _Mixture(weights / weights.sum(), means, variances)


def _quantised(states: Sequence[_Mixture]) -> Mixtures:
    return Mixtures.from_floats(
        np.array([state.weights for state in states]),
        np.array([state.means for state in states]),
        np.sqrt([state.variances for state in states]),
    )


def _thinned(frames: Int16s) -> Floats:
    return frames[:: 1 + len(frames) // _MOST_FRAMES].astype(np.float64)
