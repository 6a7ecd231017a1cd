"""Raw flow on an even grid, with the samples that were lost or clipped marked."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries.rolling_stats import true_runs
from lungwatch_device.sensors.interface import Block

Flags = NDArray[np.bool_]

_SMOOTHING_S = 0.1  # whole cycles of both 50 and 60 Hz hum


@dataclass(frozen=True, eq=False)
class RawFlow:
    raw: Floats  # a gap is bridged by a straight line
    is_lost: Flags
    is_clipped: Flags
    rate_hz: int

    @property
    def duration_s(self) -> float:
        return len(self.raw) / self.rate_hz

    def smoothed(self) -> Floats:
        """The mean of the 0.1 s around each sample."""
        width = max(1, round(_SMOOTHING_S * self.rate_hz))
        padded = np.pad(self.raw, (width // 2, (width - 1) // 2), mode="reflect")
        return np.convolve(padded, np.full(width, 1 / width), mode="valid")


def raw_flow_of(blocks: Sequence[Block]) -> RawFlow:
    """Joins one block of flow or more, given in order."""
    origin = blocks[0].first
    count = blocks[-1].first + len(blocks[-1].samples) - origin
    raw, is_clipped = np.full(count, np.nan), np.zeros(count, dtype=np.bool_)
    for block in blocks:
        where = slice(block.first - origin, block.first - origin + len(block.samples))
        raw[where], is_clipped[where] = block.samples[:, 0], block.is_clipped
    is_lost = np.isnan(raw)
    raw[is_lost] = np.interp(np.flatnonzero(is_lost), np.flatnonzero(~is_lost), raw[~is_lost])
    return RawFlow(raw, is_lost, is_clipped, blocks[0].rate_hz)


def runs_of(flags: Flags) -> list[tuple[int, int]]:
    """The start and the end, exclusive, of each run of true values."""
    return [(start, end) for start, end in true_runs(flags).tolist()]
