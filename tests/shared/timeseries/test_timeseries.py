import numpy as np
import pytest
import soundfile
from scipy.signal import freqz, lfilter, resample_poly

from lungwatch import InputError
from lungwatch.kernels.levinson import (
    autocorrelation_from_reflection,
    reflection_from_autocorrelation,
)
from lungwatch.timeseries import Model, armasel, burg, model_error, prototype
from lungwatch.timeseries.model import reflection_from_polynomial
from tests.shared.kernels.signals import hard_signals

PROCESS = Model([1, -1.2, 0.7])


@pytest.mark.parametrize("fixed", [False, True])
def test_burg_recovers_a_known_process(fixed):
    noise = np.random.default_rng(0).normal(0, 1000, 50_000)
    model = burg(lfilter([1], PROCESS.a, noise).astype(np.int16), 2, fixed=fixed)
    assert model.a == pytest.approx(PROCESS.a, abs=0.01)
    assert model.b.tolist() == [1]
    assert model.variance == pytest.approx(1e6, rel=0.02)


@hard_signals(1 << 15)
@pytest.mark.parametrize("fixed", [False, True])
def test_burg_is_stable_on_hard_signals(samples, fixed):
    model = burg(samples.astype(np.int16), 25, fixed=fixed)
    assert np.abs(np.roots(model.a)).max(initial=0) < 1
    assert 0 <= model.variance < np.inf
    assert model_error(PROCESS, model, 1000) < np.inf


@pytest.mark.corpus
def test_integer_burg_is_within_a_tenth_of_float_on_real_lung_sound(corpus):
    paths = sorted((corpus / "sprsound").glob("*.flac"))[::40]
    paths += sorted((corpus / "icbhi").glob("*.flac"))[::4]
    errors = []
    for path in paths:
        sound, rate_hz = soundfile.read(path, dtype="int16")
        at_4_khz = np.clip(resample_poly(sound.astype(float), 4000, rate_hz), -32768, 32767)
        for samples in (sound, at_4_khz.astype(np.int16)):
            for start in range(2000, 26000, 4000):
                block = samples[start : start + 1000]
                errors.append(model_error(burg(block, 25), burg(block, 25, fixed=True), 1000))
    assert len(errors) > 500
    assert max(errors) < 0.1


def test_model_error_is_the_power_gain_and_is_not_symmetric():
    other = Model([1, -0.5], [1, 0.4])
    _, response = freqz(np.convolve(PROCESS.a, other.b), other.a, 4096, whole=True)
    expected = 500 * (np.mean(np.abs(response) ** 2) - 1)
    assert model_error(PROCESS, other, 500) == pytest.approx(expected)
    assert model_error(other, PROCESS, 500) != pytest.approx(expected, rel=0.05)
    assert model_error(other, other, 500) == pytest.approx(0, abs=1e-9)


def test_autocorrelation_and_reflection_convert_both_ways():
    reflection = np.append(reflection_from_polynomial(PROCESS.a), [0, 0])
    impulse = lfilter([1], PROCESS.a, np.eye(1, 500)[0])
    lags = np.correlate(impulse, impulse, "full")[499:504]
    assert autocorrelation_from_reflection(reflection) == pytest.approx(lags / lags[0])
    assert reflection_from_autocorrelation(lags, 1) == pytest.approx(reflection, abs=1e-9)


def sample(process, count, random):
    return lfilter(process.b, process.a, random.normal(size=count + 200))[200:]


@pytest.mark.parametrize(
    ("process", "fit", "parameters"),
    [
        (PROCESS, lambda x: burg(x, 2), 2),
        (PROCESS, lambda x: burg(x, 10), 10),
        (Model([1, -1.2, 0.7], [1, 0.6]), lambda x: armasel(x, kind="arma", max_order=2), 3),
        (Model([1], [1, 0.5, 0.4]), lambda x: armasel(x, kind="ma", max_order=2), 2),
    ],
    ids=["AR(2)", "AR(10) of an AR(2)", "ARMA(2,1)", "MA(2)"],
)
def test_the_mean_model_error_of_an_unbiased_model_is_p_plus_q(process, fit, parameters):
    random, runs = np.random.default_rng(0), 400
    errors = [model_error(fit(sample(process, 4000, random)), process, 4000) for _ in range(runs)]
    # Each is chi-squared with p + q degrees of freedom.
    assert np.mean(errors) == pytest.approx(parameters, abs=3 * np.sqrt(2 * parameters / runs))


def test_spectrum_autocorrelation_and_power_agree_with_the_impulse_response():
    model = Model([1, -1.2, 0.7], [1, 0.5, -0.3, 0.1], variance=3)
    impulse = lfilter(model.b, model.a, np.eye(1, 500)[0])
    covariance = 3 * np.correlate(impulse, impulse, "full")[499:520]
    assert model.power() == pytest.approx(covariance[0])
    for lags in (0, 1, 20):
        assert model.autocorrelation(lags) == pytest.approx(covariance[: lags + 1] / covariance[0])
    hz = np.arange(-2000, 2000)
    response = freqz(model.b, model.a, hz, fs=4000)[1]
    assert model.spectrum(hz, rate=4000) == pytest.approx(3 * np.abs(response) ** 2 / 4000)
    assert model.spectrum(hz, rate=4000).sum() == pytest.approx(model.power())
    assert Model([1], [1, 0.5]).autocorrelation(2) == pytest.approx([1, 0.4, 0])


def test_roots_come_by_rising_frequency():
    poles = [0.5, 0.9 * np.exp(0.4j), 0.9 * np.exp(-0.4j), 0.7j, -0.7j, -0.2]
    model = Model(np.poly(poles).real, [1, 0.5])
    assert (model.kind, model.order) == ("arma", (6, 1))
    assert model.poles() == pytest.approx(poles)
    assert model.zeros() == pytest.approx([-0.5])
    assert (Model([1]).kind, len(Model([1]).poles())) == ("ar", 0)


def test_a_prototype_has_the_mean_autocorrelation_whatever_the_loudness():
    models = [Model([1, -1.2, 0.7], variance=1e6), Model([1], [1, 0.5])]
    average = prototype(models, 8)
    lags = np.mean([model.autocorrelation(8) for model in models], axis=0)
    assert average.autocorrelation(8) == pytest.approx(lags)
    assert (average.order, average.power()) == ((8, 0), pytest.approx(1))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: burg([1, 2, 3], 3), "order must be"),
        (lambda: burg([1, 2, 3], 1.5), "order must be"),
        (lambda: burg([1, np.nan, 3], 1), "not finite"),
        (lambda: burg([[1, 2], [3, 4]], 1), "one series"),
        (lambda: burg([0.5, 0.1, 0.2], 1, fixed=True), "int16"),
        (lambda: armasel([1, 2, 3]), "at least 4 samples"),
        (lambda: armasel([1, 2, 3, np.inf]), "not finite"),
        (lambda: armasel([1, 2, 3, 4], kind="AR"), "kind must be one of ar, ma, arma"),
        (lambda: armasel([1, 2, 3, 4], max_order=-1), "max_order must be a whole number"),
        (lambda: prototype([], 2), "at least one model"),
        (lambda: PROCESS.autocorrelation(1.5), "lags must be a whole number"),
        (lambda: PROCESS.spectrum([1], rate=0), "rate must be"),
        (lambda: Model([1, -2]).autocorrelation(1), "stationary"),
        (lambda: Model([2, 1]), "start with 1"),
        (lambda: model_error(PROCESS, Model([1, -2]), 10), "stationary"),
        (lambda: model_error(PROCESS, PROCESS, 0), "positive"),
    ],
)
def test_bad_arguments_name_their_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
