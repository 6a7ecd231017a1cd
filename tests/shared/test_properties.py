"""What holds for any input. The profile in conftest.py seeds Hypothesis."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from securesystemslib.signer import CryptoSigner
from tuf.api.metadata import Root, Targets

from lungwatch.analysis.features import BURST_MEL
from lungwatch.analysis.front_end import MEL, Channel
from lungwatch.baseline import spectra
from lungwatch.baseline.stored import BASELINE
from lungwatch.files.model_file import assemble_model, decode_model, default_model, encode_model
from lungwatch.flow import arma
from lungwatch.kernels import lattice
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch.kernels.layers import Layer, Shape
from lungwatch.kernels.spectra import LogMel
from lungwatch.protocol import care_plan, messages, orders
from lungwatch.protocol.updates.bundle import open_bundle
from lungwatch.timeseries import armasel, burg, prototype
from lungwatch_host.fleet.signing import sign_bundle
from lungwatch_micro import frames
from tests.shared.declared_values import any_value

FEW = settings(max_examples=15)
SEEDS = st.integers(0, 1 << 32)
CUTS = st.lists(st.floats(0, 1), max_size=8)


def in_blocks(stream, cuts):
    """Some are empty, and the first two are of one item."""
    edges = sorted([0, 1, 2, *(round(each * len(stream)) for each in cuts), len(stream)])
    return [stream[start:end] for start, end in pairwise(edges)]


def noise(seed, count):
    return np.random.default_rng(seed).integers(-FULL_SCALE, FULL_SCALE, count, np.int32)


@st.composite
def signals(draw, least=30, most=300):
    """Of int16. Pure tones and repeated patterns put poles on the unit circle."""
    count, random = draw(st.integers(least, most)), np.random.default_rng(draw(SEEDS))
    pattern = np.resize(draw(arrays(np.int16, st.integers(1, 12))), count)
    tone = 30_000 * np.sin(draw(st.floats(0, np.pi)) * np.arange(count))
    clean = draw(st.sampled_from([pattern, tone, np.linspace(-30_000, 30_000, count)]))
    hiss = random.normal(0, draw(st.sampled_from([0, 1, 3000])), count)
    return np.clip(clean + hiss, -32768, 32767).astype(np.int16)


def assert_is_stable(model):
    for polynomial in (model.a, model.b):
        assert np.abs(np.roots(polynomial)).max(initial=0) < 1
    assert 0 <= model.variance < np.inf


@pytest.mark.parametrize("rate_hz", [2000, 4000, 11025, 44100, 192_000])
@FEW
@given(SEEDS, st.integers(1, 6000), CUTS)
def test_any_split_of_a_channel_gives_the_same_recording(rate_hz, seed, count, cuts):
    def recorded(blocks):
        channel = Channel(rate_hz)
        for block in blocks:
            channel.feed(block)
        recording = channel.finish()
        return recording.sound.tobytes(), recording.clipped_share

    samples = noise(seed, count)
    assert recorded(in_blocks(samples, cuts)) == recorded([samples])


@FEW
@given(st.sampled_from([MEL, BURST_MEL]), SEEDS, st.integers(256, 2000), CUTS)
def test_any_split_gives_the_same_log_mel_frames(layout, seed, count, cuts):
    samples, running = noise(seed, count), LogMel(layout)
    split = np.vstack([running.feed(block) for block in in_blocks(samples, cuts)])
    np.testing.assert_array_equal(split, LogMel(layout).feed(samples))


SAMPLE_BYTES = st.binary(max_size=40).map(lambda data: data * 2)
FRAMES = st.builds(
    frames.Frame,
    *(st.integers(0, (1 << bits) - 1) for bits in (32, 16, 16)),
    SAMPLE_BYTES,
    SAMPLE_BYTES,
    st.booleans(),
)


@FEW
@given(st.lists(FRAMES, min_size=1, max_size=4), CUTS)
def test_any_frames_decode_from_any_split(sent, cuts):
    decoder, stream = frames.Decoder(), b"".join(map(frames.encode, sent))
    found = [each for block in in_blocks(stream, cuts) for each in decoder.feed(block)]
    assert list(map(vars, found)) == list(map(vars, sent))


@settings(max_examples=40)
@given(signals(), st.integers(0, 25), st.booleans())
def test_burg_is_stable(samples, order, fixed):
    assert_is_stable(burg(samples, order, fixed))


@FEW
@given(signals(4, 120), st.sampled_from([1e-100, 1, 1e100]))
def test_armasel_is_stationary_and_invertible(samples, scale):
    assert_is_stable(armasel(samples * float(scale)))


@FEW
@given(st.lists(signals(), min_size=1, max_size=3), st.integers(0, 25))
def test_averages_of_models_are_stable(several, order):
    assert_is_stable(prototype([burg(each, 25) for each in several], order))
    mean = spectra.average([lattice.burg(each.astype(np.int32), 25) for each in several])
    assert np.abs(mean).max() <= lattice.REFLECTION_LIMIT
    assert_is_stable(spectra.as_model(mean))


@settings(max_examples=5)
@given(signals(250, 500).filter(lambda samples: samples.min() < samples.max()))
def test_every_model_of_flow_is_stable(samples):
    for model in arma.fits_of([samples / 500]).models:
        assert_is_stable(model)


FORMATS = [messages.READING, messages.STATUS, messages.AUDIO, messages.OFFLINE, messages.CARE]
FORMATS += [messages.CONFIRMATION, orders.ORDERS, orders.SETTINGS, orders.RENEWAL]
FORMATS += [care_plan.CARE_PLAN, care_plan.NOTICES]


@pytest.mark.parametrize("form", [*FORMATS, BASELINE], ids=lambda each: each.kind)
@FEW
@given(SEEDS)
def test_any_message_or_baseline_decodes_as_it_was_encoded(form, seed):
    value = any_value(form.content, seed)
    assert form.decode(form.encode(value)) == value


@settings(max_examples=5)
@given(st.text(), SEEDS, st.integers(1, 9), st.integers(1, 256))
def test_any_model_decodes_as_it_was_encoded(trained_on, seed, window_frames, gap):
    shipped, random = default_model(), np.random.default_rng(seed)
    sounds = shipped.networks.sounds
    shape = Shape(sounds.outputs, sounds.outputs, window_frames, gap=gap)
    weights = random.normal(size=(shape.outputs, shape.patch))
    layer = Layer.from_floats(shape, weights, random.normal(size=shape.outputs))
    networks = replace(shipped.networks, sounds=replace(sounds, trunk=(*sounds.trunk, layer)))
    model = assemble_model(trained_on, networks, shipped.calibrations)
    assert vars(decode_model(encode_model(model))) == vars(model)


@cache
def signer_and_root():
    signer, root = CryptoSigner.generate_ed25519(), Root()
    root.add_key(signer.public_key, Targets.type)
    return signer, root


@FEW
@given(st.integers(1, 1 << 49), st.text(), st.dictionaries(st.text(), st.text(), max_size=3))
def test_any_signed_bundle_opens_as_it_was_made(version, content, texts):
    (signer, root), attachments = signer_and_root(), {k: v.encode() for k, v in texts.items()}
    data = sign_bundle(signer, "pi/a.json", version, content.encode(), attachments)
    opened = open_bundle(data, root, "pi/a.json", None)
    assert (opened.version, opened.content, opened.attachments) == (
        version,
        content.encode(),
        attachments,
    )
