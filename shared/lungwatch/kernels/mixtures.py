"""Scoring frames against diagonal Gaussian mixtures."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lungwatch.kernels import loops
from lungwatch.kernels._native import lib
from lungwatch.kernels.arrays import Floats, Int16s, Int32s, Struct, pointer, quantise

LOG_ADD = quantise(np.log1p(np.exp(-np.arange(128) / 16)), 8).astype(np.int16)
_LOG_ADD_THEN_ZERO = np.pad(LOG_ADD, (0, 1))
_MAX_DIMENSIONS = 64
_MAX_CONSTANT = 1 << 24


@dataclass(frozen=True, eq=False)
class Mixtures:
    """The arrays of `lw_mixtures`, in its units."""

    means: Int16s
    scales: Int16s
    constants: Int32s

    def __post_init__(self) -> None:
        shape = self.means.shape
        if len(shape) != 3 or self.scales.shape != shape or self.constants.shape != shape[:2]:
            raise ValueError("the means, scales and constants differ in shape")
        if not self.means.size or shape[2] > _MAX_DIMENSIONS:
            raise ValueError(f"mixtures have 1 to {_MAX_DIMENSIONS} dimensions, got {shape}")
        if self.scales.min() <= 0 or np.abs(self.constants.astype(np.int64)).max() > _MAX_CONSTANT:
            raise ValueError("a scale or a constant is out of range")

    @classmethod
    def from_floats(cls, weights: Floats, means: Floats, deviations: Floats) -> Self:
        """Weights are [mixtures][components]; the others add [dimensions], in feature steps."""
        scales = np.clip(quantise(1 / np.maximum(deviations, 2), 16), 1, 32767)
        log_peaks = np.log(scales / 65536 / np.sqrt(2 * np.pi)).sum(axis=2)
        return cls(
            np.rint(means).astype(np.int16),
            scales.astype(np.int16),
            quantise(np.log(weights) + log_peaks, 8),
        )

    def score(self, features: Int16s) -> Int32s:
        """ln(density) in Q8, as [frames][mixtures]."""
        mixtures, components, dimensions = self.means.shape
        if features.shape[1:] != (dimensions,):
            raise ValueError(f"expected frames of {dimensions} features, got {features.shape}")
        padding = -(mixtures * components) % 8
        means, scales = np.zeros((2, dimensions, mixtures * components + padding), np.int16)
        for padded, values in ((means, self.means), (scales, self.scales)):
            padded[:, : mixtures * components] = values.reshape(-1, dimensions).T
        model = Struct(
            "lw_mixtures",
            means=means,
            scales=scales,
            constants=self.constants,
            log_add=_LOG_ADD_THEN_ZERO,
            width=means.shape[1],
            mixtures=mixtures,
            components=components,
            dimensions=dimensions,
        )
        out = np.empty((len(features), mixtures), np.int32)
        frames = pointer(np.ascontiguousarray(features))
        work = pointer(np.empty(means.shape[1], np.int32))
        lib.lw_score_mixtures(
            loops.chosen, model.address, frames, len(features), work, pointer(out)
        )
        return out
