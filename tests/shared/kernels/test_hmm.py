import itertools

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from lungwatch.kernels.mixtures import Mixtures
from lungwatch.kernels.viterbi import FORBIDDEN, Graph
from tests.shared.kernels import twins


def test_mixture_scores_follow_floating_point():
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.ones(4), 3)
    means = random.integers(-300, 300, (3, 4, 6))
    deviations = 65536 / random.integers(200, 600, (3, 4, 6))
    features = random.integers(-400, 400, (200, 6), dtype=np.int16)
    model = Mixtures.from_floats(weights, means, deviations)
    densities = norm.logpdf(features[:, None, None], means, deviations).sum(axis=3)
    expected = logsumexp(densities + np.log(weights), axis=2)
    assert np.abs(model.score(features) / 256 - expected).max() < 0.05
    np.testing.assert_array_equal(model.score(features), twins.score_mixtures(model, features))


def test_mixture_scores_equal_their_twin_at_the_extremes():
    extremes = np.random.default_rng(0).choice([-32768, 32767], (8, 64)).astype(np.int16)
    model = Mixtures(
        extremes.reshape(2, 4, 64),
        np.full((2, 4, 64), 32767, np.int16),
        np.full((2, 4), -(1 << 24), np.int32),
    )
    features = np.vstack([extremes, ~extremes])
    np.testing.assert_array_equal(model.score(features), twins.score_mixtures(model, features))


@pytest.mark.parametrize("seed", range(20))
def test_viterbi_equals_its_twin_and_its_path_earns_its_score(seed):
    random = np.random.default_rng(seed)
    moves = {(state, (state + 1) % 6): -50 for state in range(6)}
    moves |= {tuple(random.integers(0, 6, 2)): random.integers(-900, 0) for _ in range(9)}
    arcs = [(*pair, score) for pair, score in moves.items()]
    emitter = random.integers(0, 4, 6)
    entry, exit = [0, -9, FORBIDDEN, FORBIDDEN, 0, 0], [FORBIDDEN, 0, -7, 0, FORBIDDEN, 0]
    scores = random.integers(-(2**31), 2**31, (40, 4), dtype=np.int32)

    best = Graph(arcs, emitter, entry, exit).decode(scores)

    assert best.score == twins.viterbi(arcs, emitter, entry, exit, scores)
    path = best.states
    earned = sum(moves[pair] for pair in itertools.pairwise(path))
    earned += scores[np.arange(40), emitter[path]].sum() + entry[path[0]] + exit[path[-1]]
    assert earned == best.score


@pytest.mark.parametrize("frames", [0, 1, 3])
def test_no_path_of_that_length_gives_none(frames):
    two_steps = Graph([(0, 1, 0)], [0, 0], [0, FORBIDDEN], [FORBIDDEN, 0])
    assert two_steps.decode(np.zeros((frames, 1), np.int32)) is None


def test_indices_out_of_range_never_reach_c():
    with pytest.raises(ValueError, match="out of range"):
        Graph([(0, 2, 0)], [0, 0], [0, 0], [0, 0])
    with pytest.raises(ValueError, match="expected 3 columns"):
        Graph([], [2], [0], [0]).decode(np.zeros((1, 2), np.int32))
