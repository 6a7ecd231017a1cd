import numpy as np
import pytest
import pywt

from lungwatch import InputError
from lungwatch_host.studies.theories.packets import (
    DEPTH,
    LENGTH,
    PEAK,
    Place,
    best_basis,
    decompose,
    discriminant_power,
    most_discriminant,
    pick,
    signature,
)

LABELS = np.repeat(["one", "other"], 200)


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(size=(len(LABELS), LENGTH))


def waveform_of(place):
    return pick(decompose(np.eye(LENGTH)), [place])[:, 0]


def test_a_band_splits_into_bands_2b_and_2b_plus_1(noise):
    (packets,) = decompose(noise[:1])
    low, high = pywt.dwt(packets[2, 96:], "db3", "periodization")
    assert packets[3, 96:] == pytest.approx(np.r_[low, high])


def test_discriminant_power_is_the_symmetric_relative_entropy():
    packets = np.sqrt([[[1.0, 3.0]], [[2.0, 2.0]]])
    power = discriminant_power(packets, np.array(["one", "other"]))
    assert power[0] == pytest.approx([0.25 * np.log(2), 0.25 * np.log(1.5)])


def test_a_class_with_no_energy_somewhere_has_finite_power():
    power = discriminant_power(np.array([[[0.0, 1.0]], [[1.0, 0.0]]]), np.array(["a", "b"]))
    assert np.isfinite(power).all()


@pytest.mark.parametrize("place", [Place(0, 0, 77), Place(1, 1, 9), Place(3, 5, 4)])
def test_mdwc_finds_the_waveform_that_one_class_has(noise, place):
    noise[LABELS == "one"] += 6 * waveform_of(place)
    assert most_discriminant(discriminant_power(decompose(noise), LABELS), 1) == [place]


def test_a_basis_of_mixed_levels_is_complete_and_orthonormal():
    power = np.zeros((DEPTH + 1, LENGTH))
    power[1, 0] = power[2, 64] = power[3, 127] = 1
    basis = best_basis(power)
    assert {(place.level, place.band) for place in basis} == {(1, 0), (2, 2), (3, 6), (3, 7)}
    vectors = pick(decompose(np.eye(LENGTH)), basis)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(LENGTH), atol=1e-9)


def test_the_signature_of_a_tone_is_a_cosine_of_its_pitch():
    tone = (1e6 * np.sin(0.6 * np.arange(40_000))).astype(np.int32)
    assert signature(tone) == pytest.approx(PEAK * np.cos(0.6 * np.arange(LENGTH)), abs=0.5)


def test_a_signature_ignores_gain_sign_and_timing():
    click = np.random.default_rng(0).integers(-1000, 1000, 40, dtype=np.int32)
    early, late = np.pad(click, (10, 900)), np.pad(click, (2000, 300))
    assert signature(-(1 << 20) * late) == pytest.approx(signature(early))


@pytest.mark.parametrize(
    ("sound", "cause"), [(np.arange(LENGTH), "too short"), (np.full(999, 5), "silent")]
)
def test_no_signature_is_made_of(sound, cause):
    with pytest.raises(InputError, match=cause):
        signature(sound)
