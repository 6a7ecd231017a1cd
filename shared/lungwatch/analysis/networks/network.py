"""A small convolutional network over the features of a chunk, run by the integer kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from lungwatch.analysis.features import (
    BURST_FRAMES,
    BURST_MEL,
    TONE_FRAMES,
    Features,
    Levels,
    with_background,
)
from lungwatch.analysis.front_end import MEL
from lungwatch.kernels.arrays import Int16s
from lungwatch.kernels.layers import Layer, apply_in_turn
from lungwatch.limits import MAX_LAYER_VALUES, MAX_LAYERS, MAX_NETWORK_PRODUCTS

LEVELS_PER_UNIT = 32  # an input of 1 is 12 dB


@dataclass(frozen=True)
class Network:
    """A branch for each set of features reduces it to one frame a step. The trunk reads both."""

    tones: tuple[Layer, ...]
    bursts: tuple[Layer, ...]  # none, if the network does not use those features
    trunk: tuple[Layer, ...]

    def __post_init__(self) -> None:
        if not self.tones or not self.trunk:
            raise ValueError("a network needs layers for tones and for its trunk")
        values = MEL.bands * (2 if self._takes_background else 1)
        tone_width, tone_products = _width_and_products(self.tones, values, TONE_FRAMES)
        burst_width, burst_products = _width_and_products(
            self.bursts, BURST_MEL.bands, BURST_FRAMES
        )
        width, trunk_products = _width_and_products(self.trunk, tone_width + burst_width, 1)
        if width != self.outputs:
            raise ValueError("the trunk must end in one band")
        products = tone_products + burst_products + trunk_products
        if products > MAX_NETWORK_PRODUCTS:
            raise ValueError(
                f"a network takes {products:,} multiplications a step, "
                f"the limit is {MAX_NETWORK_PRODUCTS:,}"
            )

    @property
    def outputs(self) -> int:
        return self.trunk[-1].shape.outputs

    @property
    def _takes_background(self) -> bool:
        return self.tones[0].shape.inputs == 2

    def run(self, features: Features) -> Int16s:
        """Log odds in Q8, as [steps][outputs]."""
        tones = features.tones
        if self._takes_background:
            tones = with_background(tones, features.background_spectrum)
        branches = [_apply(self.tones, _in_q8(tones))]
        if self.bursts:
            branches.append(_apply(self.bursts, _in_q8(features.bursts)))
        return _apply(self.trunk, np.hstack(branches))


def _in_q8(levels: Levels) -> Int16s:
    return levels.astype(np.int16) * np.int16(256 // LEVELS_PER_UNIT)


def _apply(layers: Sequence[Layer], values: Int16s) -> Int16s:
    """The first layer's inputs say whether it takes the values as bands or as channels."""
    return apply_in_turn(layers, values.reshape(len(values), -1, layers[0].shape.inputs))


def _width_and_products(layers: Sequence[Layer], values: int, frames: int) -> tuple[int, int]:
    """For a step of `frames` frames of `values` each: its outputs, and its multiplications."""
    if not layers:
        return 0, 0
    shapes = [layer.shape for layer in layers]
    if len(shapes) > MAX_LAYERS or prod(shape.frames_per_output for shape in shapes) != frames:
        raise ValueError(f"expected up to {MAX_LAYERS} layers that make {frames} frames into one")
    bands, left_over = divmod(values, shapes[0].inputs)
    channels, products = shapes[0].inputs, 0
    for shape in shapes:
        if left_over or shape.inputs != channels or bands < shape.pool_bands:
            raise ValueError("a layer does not fit the one before it")
        products += frames // shape.stride * bands * shape.padded_patch * shape.outputs
        frames, bands = frames // shape.frames_per_output, bands // shape.pool_bands
        channels = shape.outputs
        size = frames * bands * channels
        if size > MAX_LAYER_VALUES:
            raise ValueError(
                f"a layer gives {size:,} values a step, the limit is {MAX_LAYER_VALUES:,}"
            )
    return bands * channels, products
