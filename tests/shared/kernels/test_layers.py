from dataclasses import replace

import numpy as np
import pytest

from lungwatch.kernels.layers import Layer, Shape
from tests.shared.kernels import twins

SHAPES = [
    Shape(1, 16, 4, 5, stride=2, pool_bands=2),
    Shape(3, 8, 3, 3, pool_bands=8),
    Shape(6, 4, 8, stride=2, pool_frames=5),
    Shape(12, 12, 3, gap=16, adds_input=True),
    Shape(7, 4, rectifies=False),
]


def random_layer(shape, random):
    weights = random.normal(size=(shape.outputs, shape.patch)) / np.sqrt(shape.patch)
    return Layer.from_floats(shape, weights, random.normal(size=shape.outputs))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("frames", [10, 53])
def test_a_layer_equals_its_twin(shape, frames):
    random = np.random.default_rng(0)
    layer = random_layer(shape, random)
    activations = random.integers(-900, 900, (frames, 9, shape.inputs), dtype=np.int16)
    np.testing.assert_array_equal(layer.apply(activations), twins.convolve(layer, activations))


@pytest.mark.parametrize("level", [-32768, 32767])
@pytest.mark.parametrize("gain", [1, 1 << 30])
def test_the_largest_layer_does_not_overflow(level, gain):
    shape = Shape(256, 4, 8, rectifies=False)
    layer = Layer(shape, b"\x80" * 4 * shape.patch, (gain,) * 4, (0,) * 4)
    activations = np.full((12, 1, 256), level, np.int16)
    np.testing.assert_array_equal(layer.apply(activations), twins.convolve(layer, activations))


def test_sizes_that_would_leave_the_arrays_are_refused():
    layer = random_layer(SHAPES[0], np.random.default_rng(0))
    with pytest.raises(ValueError, match="expected weights"):
        replace(layer, weights=layer.weights[1:])
    with pytest.raises(ValueError, match="expected 1 channels"):
        layer.apply(np.zeros((4, 4, 2), np.int16))
    with pytest.raises(ValueError, match="keep its shape"):
        Shape(4, 8, adds_input=True)
    with pytest.raises(ValueError, match="in fours"):
        Shape(4, 6)
