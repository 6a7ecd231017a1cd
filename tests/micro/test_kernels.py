"""The integer kernels give the C kernels' bits, under MicroPython and under CPython."""

import itertools

import numpy as np
import pytest

from lungwatch.kernels import lattice
from lungwatch.kernels.arrays import Q8
from lungwatch.kernels.viterbi import FORBIDDEN, Graph
from tests.micro.interpreter import evaluate
from tests.shared.kernels.signals import hard_signals

pytestmark = pytest.mark.device

LIMIT = lattice.REFLECTION_LIMIT
CALL_EACH = """
from lungwatch_micro.{name} import {name}
result = []
for arguments in given:
    try:
        value = {name}(*arguments)
        result.append(list(value) if isinstance(value, tuple) else value)
    except ValueError as error:
        result.append(str(error))
"""


@pytest.fixture(params=["micropython", "cpython"])
def call_each(request, program):
    """A kernel's result, or the words of its refusal, for each list of arguments."""

    def call(name, cases):
        source = CALL_EACH.format(name=name)
        if request.param == "cpython":
            # NumPy's arrays go in as they are: its integers would wrap if a kernel kept them.
            exec(source, names := {"given": cases})
            return names["result"]
        given = [[np.asarray(argument).tolist() for argument in case] for case in cases]
        return evaluate(program("micropython"), source, given)

    return call


def assert_burg_agrees(call_each, cases):
    assert call_each("burg", cases) == [lattice.burg(*case).tolist() for case in cases]


def assert_model_error_agrees(call_each, cases):
    # Divided as the C kernel's wrapper does it, which is exact up to 2^53.
    errors = [error_q8 / Q8 for error_q8 in call_each("model_error", cases)]
    assert errors == [lattice.model_error(*case) for case in cases]
    return errors


@hard_signals(1 << 31)
def test_burg_on_hard_signals(call_each, samples):
    assert_burg_agrees(call_each, [(samples, 25), (samples >> 16, 16), (samples[:41], 40)])


def test_burg_on_blocks_of_every_size_and_level(call_each):
    random = np.random.default_rng(0)
    cases = []
    for bits, count in itertools.product(range(32), (1, 2, 7, 8, 63, 64)):
        samples = random.integers(-(1 << bits), 1 << bits, count).astype(np.int32)
        cases.append((samples, int(random.integers(min(count, 12)))))
    assert_burg_agrees(call_each, cases)


@hard_signals(1 << 15)
def test_model_error_between_a_hard_signal_and_coloured_noise(call_each, samples):
    noise = np.random.default_rng(0).normal(0, 100, 1000)
    coloured = np.convolve(noise, np.hanning(12)).astype(np.int32)
    models = [lattice.burg(signal, 25) for signal in (samples, coloured)]
    cases = [(*pair, 1000) for pair in itertools.product(models, repeat=2)]
    assert_model_error_agrees(call_each, cases)


def test_model_error_from_equal_models_to_saturation(call_each):
    random = np.random.default_rng(1)
    cases = []
    for order, spread in itertools.product((0, 1, 2, 5, 25), (0, 1e-4, 1e-2, 0.3, 2)):
        for size, observations in ((0.3, 1000), (0.9, 1), (1.5, 1 << 16)):
            base = random.uniform(-size, size, order)
            pair = np.stack([base, base + random.normal(0, spread, order)]).clip(-1, 1) * LIMIT
            cases.append((*pair.astype(np.int32), observations))
    errors = assert_model_error_agrees(call_each, cases)
    assert (min(errors), max(errors)) == (0, ((1 << 22) - 1) << 16)


@pytest.mark.parametrize("peak", [2, 1000, (1 << 31) - 1], ids=["ties", "ordinary", "extreme"])
def test_viterbi_on_random_graphs(call_each, peak):
    random = np.random.default_rng(peak)

    def scores(*shape):
        return random.integers(-peak, peak, shape).astype(np.int32)

    cases, expected = [], []
    for _ in range(150):
        states, frames = random.integers(1, 12), random.integers(0, 20)
        ends = random.integers(0, states, (random.integers(0, 3 * states), 2))
        arcs = np.column_stack([ends, scores(len(ends))]).astype(np.int32)
        entry, exit = np.where(random.random((2, states)) < 0.3, FORBIDDEN, scores(2, states))
        graph = arcs, random.integers(0, 3, states), entry, exit
        cases.append((*graph, scores(frames, 3)))
        best = Graph(*graph).decode(cases[-1][-1])
        expected.append(best and [best.score, best.states.tolist()])
    assert 20 < expected.count(None) < 130
    assert call_each("viterbi", cases) == expected


@pytest.mark.parametrize(
    ("name", "refusals"),
    [
        ("burg", {"takes 3 to": ([1, 2], 2), "got 0": ([], 0), "32 bits": ([0, 1 << 31], 1)}),
        (
            "model_error",
            {
                "orders differ": ([0], [0, 0], 1),
                "unit circle": ([0], [-LIMIT - 1], 1),
                "observations": ([0], [0], 65537),
            },
        ),
        (
            "viterbi",
            {
                "entry and exit": ([], [0], [0, 0], [0], [[0]]),
                "out of range": ([[0, -1, 0]], [0], [0], [0], [[0]]),
                "2 columns": ([], [1], [0], [0], [[0]]),
            },
        ),
    ],
)
def test_what_the_c_kernels_cannot_take_is_refused(call_each, name, refusals):
    for words, message in zip(refusals, call_each(name, list(refusals.values())), strict=True):
        assert words in message
