import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lungwatch import timeseries
from lungwatch.kernels import lattice
from lungwatch.kernels.arrays import Q30, quantise
from lungwatch.kernels.levinson import polynomial_from_reflection
from tests.shared.kernels import twins
from tests.shared.kernels.signals import hard_signals

LIMIT = lattice.REFLECTION_LIMIT


@hard_signals(1 << 31)
def test_burg_equals_its_twin_and_stays_inside_the_unit_circle(samples):
    reflection = lattice.burg(samples, 25)
    np.testing.assert_array_equal(reflection, twins.burg(samples, 25))
    assert np.abs(reflection).max() < Q30


@given(st.lists(st.integers(-(2**31), 2**31 - 1), min_size=9, max_size=60))
def test_burg_equals_its_twin_on_any_samples(values):
    samples = np.array(values, np.int32)
    np.testing.assert_array_equal(lattice.burg(samples, 8), twins.burg(samples, 8))


@given(st.lists(st.tuples(*[st.integers(-LIMIT, LIMIT)] * 2), min_size=1, max_size=25))
def test_model_error_equals_its_twin_on_any_models(pairs):
    prototype, model = np.array(pairs, np.int32).T
    assert lattice.model_error(prototype, model, 1000) == twins.model_error(prototype, model, 1000)


@pytest.mark.parametrize("seed", range(10))
def test_model_error_follows_floating_point(seed):
    random = np.random.default_rng(seed)
    base = np.concatenate([[-0.98, 0.95, -0.8, 0.7], random.uniform(-0.4, 0.4, 21)])
    pair = [quantise(base + random.normal(0, 0.1, 25) * (1 - base**2), 30) for _ in range(2)]
    models = [timeseries.Model(polynomial_from_reflection(k / Q30)) for k in pair]
    expected = timeseries.model_error(*models, 1000)
    assert lattice.model_error(*pair, 1000) == pytest.approx(expected, rel=1e-4)
    assert lattice.model_error(pair[0], pair[0], 1000) == 0


def test_what_would_overflow_is_refused():
    stable = np.zeros(2, np.int32)
    with pytest.raises(ValueError, match="unit circle"):
        lattice.model_error(stable, stable + Q30, 1000)
    with pytest.raises(ValueError, match="orders differ"):
        lattice.model_error(stable, stable[:1], 1000)
    with pytest.raises(ValueError, match="takes 3 to"):
        lattice.burg(stable, 2)


@pytest.mark.parametrize("count", [1, 3, 4, 5, 11, 12, 37])
@pytest.mark.parametrize("lags", [0, 3, 4, 9, 40])
def test_lagged_products_equal_their_twin(count, lags):
    channels = np.random.default_rng(0).integers(-(2**16), 2**16, (count, 3))
    sums = [np.correlate(each, each, "full")[count - 1 :] for each in channels.T]
    expected = np.pad(sums, [(0, 0), (0, lags)])[:, :lags]
    assert lattice.lagged_products(channels, lags).T.tolist() == expected.tolist()


@pytest.mark.parametrize(("count", "blocks"), [(0, 0), (99, 0), (100, 1), (129, 1), (190, 4)])
def test_burg_of_blocks_takes_each_whole_block(count, blocks):
    samples = np.random.default_rng(0).integers(-9000, 9000, 2 * count, dtype=np.int32)[::2]
    expected = [twins.burg(samples[30 * i : 30 * i + 100], 5).tolist() for i in range(blocks)]
    assert lattice.burg_of_blocks(samples, 100, 30, 5).tolist() == expected


@hard_signals(1 << 15)
@pytest.mark.parametrize("scale", [1, 1e-150, 1e130])
def test_float_burg_follows_its_twin_at_any_scale(samples, scale):
    model = timeseries.burg(samples * float(scale), 2)
    assert model.a == pytest.approx(
        polynomial_from_reflection(twins.float_burg(samples, 2)), abs=1e-5
    )


MODELS = st.lists(st.integers(-LIMIT, LIMIT) | st.sampled_from([-LIMIT, LIMIT]), max_size=48)
FREQUENCIES = tuple(np.linspace(0, 0.5, 64))


@hard_signals(1 << 31)
@pytest.mark.parametrize("model", [[], [0.5, -0.3, 0.2], [0.999] * 12, [-0.999, 0.999] * 6])
def test_prediction_errors_equal_their_twin(samples, model):
    reflection = quantise(model, 30)
    expected = twins.prediction_errors(reflection, samples)
    assert lattice.prediction_errors(reflection, samples).tolist() == expected.tolist()


def test_prediction_errors_are_the_sound_through_the_polynomial():
    samples = np.random.default_rng(0).integers(-(10**6), 10**6, 200, dtype=np.int32)
    model = np.array([-0.9, 0.6, 0.2])
    expected = np.convolve(samples, polynomial_from_reflection(model))[:200]
    assert lattice.prediction_errors(quantise(model, 30), samples) == pytest.approx(expected, abs=3)


@given(MODELS)
def test_a_log_spectrum_equals_its_twin(model):
    reflection = np.array(model, np.int32)
    expected = twins.log_spectrum(reflection, lattice.waves_at(FREQUENCIES, len(model)))
    assert lattice.log_spectra(reflection[None], FREQUENCIES).tolist() == [expected]


@given(st.lists(st.integers(-(2**31), 2**31 - 1) | st.integers(-900, 900), min_size=5, max_size=30))
def test_the_sliding_model_error_equals_its_twin(values):
    levels = np.array(values)
    expected = [twins.window_error(levels[at:][:5], 65536) for at in range(0, len(levels) - 4, 2)]
    assert lattice.sliding_model_error(levels, 5, 2, 65536).tolist() == expected


@pytest.mark.parametrize("seed", range(3))
def test_over_the_whole_band_it_is_the_published_model_error(seed):
    pair = quantise(np.random.default_rng(seed).uniform(-0.3, 0.3, (2, 10)), 30)
    prototype, model = lattice.log_spectra(pair, tuple((np.arange(400) + 0.5) / 800))
    (error,) = lattice.sliding_model_error(model - prototype, 400, 400, 1000) / 256
    assert error == pytest.approx(lattice.model_error(*pair, 1000), rel=0.005)


def test_sizes_that_the_sliding_kernels_cannot_take_are_refused():
    with pytest.raises(ValueError, match="up to 48, got 49"):
        lattice.log_spectra(np.zeros((1, 49), np.int32), FREQUENCIES)
    with pytest.raises(ValueError, match="unit circle"):
        lattice.prediction_errors(np.array([Q30], np.int32), np.zeros(9, np.int32))
    with pytest.raises(ValueError, match="got 0"):
        lattice.sliding_model_error(np.zeros(9, np.int64), 0, 1, 1)
