"""Layers of a quantised network. Activations are Q8, as [frames][bands][channels]."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Annotated, Self

import msgspec
import numpy as np

from lungwatch.kernels import loops
from lungwatch.kernels._native import lib
from lungwatch.kernels.arrays import Floats, Int16s, Struct, pointer, quantise

ACTIVATION_LIMIT = 8191
_WEIGHT_LIMIT = 127
_LARGEST_PATCH = 2048
_Size = Annotated[int, msgspec.Meta(ge=1, le=256)]


@dataclass(frozen=True)
class Shape:
    """The fields of `lw_layer` that are not arrays."""

    inputs: _Size
    outputs: _Size
    window_frames: _Size = 1
    window_bands: _Size = 1
    stride: _Size = 1
    gap: _Size = 1  # the dilation, in frames
    pool_frames: _Size = 1
    pool_bands: _Size = 1
    rectifies: bool = True  # ReLU
    adds_input: bool = False  # a residual connection

    def __post_init__(self) -> None:
        if self.outputs % 4 or self.patch > _LARGEST_PATCH:
            raise ValueError(f"a layer has outputs in fours, from at most {_LARGEST_PATCH} values")
        shrinks = self.frames_per_output * self.pool_bands > 1
        if self.adds_input and (shrinks or self.inputs != self.outputs):
            raise ValueError("a layer that adds its input must keep its shape")

    @property
    def patch(self) -> int:
        """How many input values each output reads."""
        return self.window_frames * self.window_bands * self.inputs

    @property
    def padded_patch(self) -> int:
        """The vector loops take 16 values at a time."""
        return self.patch + -self.patch % 16

    @property
    def frames_per_output(self) -> int:
        return self.stride * self.pool_frames


@dataclass(frozen=True)
class Layer:
    shape: Shape
    weights: bytes  # int8
    gains: tuple[Annotated[int, msgspec.Meta(ge=0, le=1 << 30)], ...]
    biases: tuple[Annotated[int, msgspec.Meta(ge=-(1 << 30), le=1 << 30)], ...]

    def __post_init__(self) -> None:
        outputs = self.shape.outputs
        expected = (outputs * self.shape.patch, outputs, outputs)
        found = (len(self.weights), len(self.gains), len(self.biases))
        if found != expected:
            raise ValueError(f"expected weights, gains and biases to number {expected}: {found}")

    @classmethod
    def from_floats(cls, shape: Shape, weights: Floats, biases: Floats) -> Self:
        """`weights` has one row for each output, in the order of `lw_layer`."""
        gains = np.maximum(quantise(np.abs(weights).max(axis=1) / _WEIGHT_LIMIT, 24), 1)
        steps = np.clip(quantise(weights / gains[:, None], 24), -_WEIGHT_LIMIT, _WEIGHT_LIMIT)
        biases_q8 = quantise(biases, 8)
        return cls(
            shape, steps.astype(np.int8).tobytes(), tuple(gains.tolist()), tuple(biases_q8.tolist())
        )

    def apply(self, activations: Int16s) -> Int16s:
        frames, bands, channels = activations.shape
        shape = self.shape
        if channels != shape.inputs:
            raise ValueError(f"expected {shape.inputs} channels, got {channels}")
        layer = _as_struct(self)
        size = (frames // shape.frames_per_output, bands // shape.pool_bands, shape.outputs)
        out = np.empty(size, np.int16)
        lib.lw_convolve(
            loops.chosen,
            layer.address,
            pointer(np.ascontiguousarray(activations.clip(-ACTIVATION_LIMIT, ACTIVATION_LIMIT))),
            frames,
            bands,
            pointer(np.zeros(shape.padded_patch, np.int16)),
            pointer(np.empty(shape.outputs, np.int32)),
            pointer(out),
        )
        return out


@lru_cache(maxsize=128)
def _as_struct(layer: Layer) -> Struct:
    shape = layer.shape
    weights = np.zeros((shape.outputs, shape.padded_patch), np.int16)
    weights[:, : shape.patch] = np.frombuffer(layer.weights, np.int8).reshape(shape.outputs, -1)
    gains, biases = np.array([layer.gains, layer.biases], np.int32)
    return Struct(
        "lw_layer",
        weights=weights,
        gains=gains,
        biases=biases,
        length=shape.padded_patch,
        **asdict(shape),
    )


def apply_in_turn(layers: Sequence[Layer], activations: Int16s) -> Int16s:
    """The last layer's output, with its bands and channels side by side: [frames][values]."""
    for layer in layers:
        activations = layer.apply(activations)
    return activations.reshape(len(activations), -1)
