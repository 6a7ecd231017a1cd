"""AR models of breath phases, as reflection coefficients in Q30 (Broersen and de Waele, 2000)."""

from collections.abc import Sequence

import numpy as np

from lungwatch._front_end import RATE_HZ
from lungwatch._kernels import lattice
from lungwatch._kernels.arrays import Q30, Int32s, quantise
from lungwatch.timeseries._levinson import (
    autocorrelation_from_reflection,
    reflection_from_autocorrelation,
)

ORDER = 25
BLOCK_SAMPLES = 1000


def phase_model(sound: Int32s, start_s: float, end_s: float) -> Int32s:
    """The average over blocks that overlap by half. A brief phase borrows from what follows it."""
    first = min(round(start_s * RATE_HZ), len(sound) - BLOCK_SAMPLES)
    last = max(first, min(round(end_s * RATE_HZ), len(sound)) - BLOCK_SAMPLES)
    starts = range(first, last + 1, BLOCK_SAMPLES // 2)
    return average([lattice.burg(sound[at : at + BLOCK_SAMPLES], ORDER) for at in starts])


def average(models: Sequence[Int32s]) -> Int32s:
    """The model of the mean normalised autocorrelation, so loudness carries no weight."""
    lags = np.mean([autocorrelation_from_reflection(model / Q30) for model in models], axis=0)
    return quantise(reflection_from_autocorrelation(lags, lattice.REFLECTION_LIMIT / Q30), 30)
