import numpy as np
import pytest
import soundfile
from scipy.signal import freqz, lfilter, resample_poly

from lungwatch import InputError
from lungwatch.timeseries import Model, burg, model_error
from lungwatch.timeseries._levinson import (
    autocorrelation_from_reflection,
    reflection_from_autocorrelation,
    reflection_from_polynomial,
)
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


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: burg([1, 2, 3], 3), "order must be"),
        (lambda: burg([1, 2, 3], 1.5), "order must be"),
        (lambda: burg([1, np.nan, 3], 1), "not finite"),
        (lambda: burg([[1, 2], [3, 4]], 1), "one series"),
        (lambda: burg([0.5, 0.1, 0.2], 1, fixed=True), "int16"),
        (lambda: Model([2, 1]), "start with 1"),
        (lambda: model_error(PROCESS, Model([1, -2]), 10), "stationary"),
        (lambda: model_error(PROCESS, PROCESS, 0), "positive"),
    ],
)
def test_bad_arguments_name_their_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
