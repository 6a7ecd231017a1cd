"""Log-mel frames and cepstra. Levels are log2(power) in Q8, so 85 steps make a decibel."""

from dataclasses import dataclass

import numpy as np

from lungwatch._kernels._native import lib
from lungwatch._kernels.arrays import Floats, Int16s, Int32s, Int64s, Struct, pointer, quantise

STEPS_PER_DB = 85


@dataclass(frozen=True)
class MelLayout:
    rate_hz: int
    frame: int
    hop: int
    bands: int
    low_hz: float
    high_hz: float

    def __post_init__(self) -> None:
        if not (0 < self.hop <= self.frame and 8 <= self.frame <= 1024):
            raise ValueError("a frame is 8 to 1024 samples, and no shorter than the hop")
        if not (0 <= self.low_hz < self.high_hz <= self.rate_hz / 2 and self.bands > 0):
            raise ValueError("the bands must lie between zero and half the rate")

    @property
    def size_bits(self) -> int:
        return (self.frame - 1).bit_length()

    def edges_hz(self) -> Floats:
        """Band i rises from edge i, peaks at edge i + 1 and ends at edge i + 2."""
        low, high = np.log1p(np.array([self.low_hz, self.high_hz]) / 700)
        return 700 * np.expm1(np.linspace(low, high, self.bands + 2, dtype=np.float64))

    def window(self) -> Int32s:
        return quantise(np.hanning(self.frame + 2)[1:-1], 30)

    def twiddles(self) -> Int32s:
        angles = np.linspace(0, np.pi, 1 << (self.size_bits - 1), endpoint=False)
        return quantise(np.column_stack([np.cos(angles), -np.sin(angles)]), 30)

    def weights(self) -> Int32s:
        """Triangles as [bands][bins] in Q12. The first bin is always zero."""
        size = 1 << self.size_bits
        bins_hz = np.arange(size // 2) * self.rate_hz / size
        edges = self.edges_hz()
        return quantise(
            [np.interp(bins_hz, edges[band : band + 3], [0, 1, 0]) for band in range(self.bands)],
            12,
        )


class LogMel:
    """Frame i covers the `frame` samples from i * hop."""

    def __init__(self, layout: MelLayout) -> None:
        self._layout = layout
        weights = layout.weights()
        used = weights > 0
        self._state = Struct(
            "lw_log_mel_state",
            window=layout.window(),
            twiddles=layout.twiddles(),
            band_bins=np.column_stack([used.argmax(axis=1), used.sum(axis=1)]).astype(np.int32),
            weights=weights[used],
            pending=np.zeros(layout.frame, np.int32),
            work=np.zeros(1 << layout.size_bits, np.int32),
            frame=layout.frame,
            hop=layout.hop,
            bands=layout.bands,
            size_bits=layout.size_bits,
        )

    def feed(self, samples: Int32s) -> Int16s:
        block = np.ascontiguousarray(samples)
        out = np.empty((len(block) // self._layout.hop + 1, self._layout.bands), np.int16)
        return out[: lib.lw_log_mel(self._state.address, pointer(block), len(block), pointer(out))]


def cosine_basis(cepstra: int, bands: int) -> Int16s:
    """DCT-II rows in Q14, scaled so that cepstrum 0 is the mean level."""
    angles = np.pi * np.outer(np.arange(cepstra), np.arange(bands) + 0.5) / bands
    return quantise(np.cos(angles) / bands, 14).astype(np.int16)


def mfcc(log_mel: Int16s, cepstra: int) -> Int16s:
    frames, bands = log_mel.shape
    out = np.empty((frames, cepstra), np.int16)
    basis = pointer(cosine_basis(cepstra, bands))
    lib.lw_mfcc(pointer(np.ascontiguousarray(log_mel)), frames, bands, basis, cepstra, pointer(out))
    return out


def log2(powers: Int64s) -> Int16s:
    """The level of each power, which must not be negative."""
    out = np.empty(powers.shape, np.int16)
    lib.lw_log2(pointer(np.ascontiguousarray(powers, np.uint64)), powers.size, pointer(out))
    return out
