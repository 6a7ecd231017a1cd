"""The model error, slid along the breaths: the sound that a smooth AR model cannot predict.

Moving the stethoscope changes the gain and the smooth shape of the spectrum, so both are divided
out. What is left is tones that come and go, tones that stay, and bursts. No network scores them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.chunks import Chunk
from lungwatch.analysis.features import LEVEL_SHIFT, STEPS_PER_S
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.kernels import lattice
from lungwatch.kernels.arrays import Q8, Int32s, Int64s
from lungwatch.kernels.resampler import Resampler
from lungwatch.kernels.spectra import STEPS_PER_DB, log2
from lungwatch.timeseries.rolling_stats import percentile, running_mean, running_percentile

_Mask = NDArray[np.bool_]  # one value for each step
_Error = Annotated[float, msgspec.Meta(ge=1, le=1e12)]

_RATE_HZ = 3200
_HOP = _RATE_HZ // STEPS_PER_S
_BLOCK = 3 * _HOP
_ORDER, _SMOOTH_ORDER = 40, 8
_BINS, _LOW_BINS = 112, 74  # up to 1,500 Hz, and up to 1,020
_FREQUENCIES = tuple((110 + 12.5 * index) / _RATE_HZ for index in range(_BINS))
_SMOOTH_BINS = 13  # a resonance of the chest or the stethoscope is wider than this
_BLOCKS_AVERAGED = 3  # a chance peak moves from block to block, and a tone does not
_STEADY_SLACK = 3 * STEPS_PER_DB
_FRAME, _BURST_FRAMES = 16, 26  # frames of 5 ms, and how many make a window
# ME's N only sets its scale. With these, plain breath seldom has more of bursts than of tones.
TONE_N, _BURST_N = 300, 44
# A wheeze may fill little of a recording. Knocks do too, so bursts must be common to count.
_TONE_PERCENT, _BURST_PERCENT = 97, 75


@dataclass(frozen=True)
class ErrorSummary:
    """All that a profile keeps of the sliding model error."""

    tones: _Error
    bursts: _Error  # while breathing in
    # How far the median spectrum rises over its smooth shape, in 3/8 dB at each frequency.
    steady_peaks: Annotated[bytes, msgspec.Meta(min_length=_BINS, max_length=_BINS)]

    def steady_error(self, prototype: "ErrorSummary") -> float:
        """The model error of the steady tones that the prototype lacks."""
        own, usual = (
            np.frombuffer(each.steady_peaks, np.uint8).astype(np.int64) << LEVEL_SHIFT
            for each in (self, prototype)
        )
        new = np.maximum(own - running_percentile(usual, 3, 100) - _STEADY_SLACK, 0)
        return int(lattice.sliding_model_error(new, _BINS, _BINS, TONE_N)[0]) / Q8


@dataclass(frozen=True, eq=False)
class SlidingErrors:
    """The model error at each step of a recording, in Q8. It is zero where it was not taken."""

    tones: Int64s
    bursts: Int64s
    summary: ErrorSummary


def slide(
    sound: Int32s, chunks: Sequence[Chunk], is_breath: _Mask, is_inspiration: _Mask
) -> SlidingErrors:
    """The masks leave out interference. An inspiration must lie within the chunks."""
    tones, bursts = np.zeros((2, len(is_breath)), np.int64)
    steady = []
    for chunk in chunks:
        is_heard = is_breath[chunk.steps]
        if is_heard.any():
            residual, smooth = _whitened(chunk.of(sound), is_heard)
            spectra = _block_spectra(residual) + smooth
            steady.append(percentile(spectra[is_heard], 50))
            tones[chunk.steps] = np.maximum(_tone_errors(spectra - steady[-1]), Q8) * is_heard
            bursts[chunk.steps] = np.maximum(_burst_errors(residual), Q8)
    bursts *= is_inspiration
    summary = ErrorSummary(
        round(int(percentile(tones[tones > 0], _TONE_PERCENT)) / Q8, 1),
        round(int(percentile(bursts[bursts > 0], _BURST_PERCENT)) / Q8, 1),
        _peaks_of(percentile(np.array(steady), 50)),
    )
    return SlidingErrors(tones, bursts, summary)


def pooled(summaries: Sequence[ErrorSummary]) -> ErrorSummary:
    """The median errors. A steady tone that any of the recordings has is usual."""
    peaks = np.array([np.frombuffer(each.steady_peaks, np.uint8) for each in summaries])
    return ErrorSummary(
        round(median(each.tones for each in summaries), 1),
        round(median(each.bursts for each in summaries), 1),
        peaks.max(axis=0).tobytes(),
    )


def _whitened(sound: Int32s, is_heard: _Mask) -> tuple[Int32s, Int32s]:
    """The prediction errors of the sound's own smooth model, and that model's log spectrum."""
    resampler = Resampler(RATE_HZ, _RATE_HZ)
    samples = np.concatenate([resampler.feed(sound), resampler.finish()])
    count = len(is_heard) * _HOP
    samples = np.pad(samples[:count], (0, max(count - len(samples), 0)), "reflect")
    # The median, since an average would take in a loud tone, and leave a notch where it is not.
    models = lattice.burg_of_blocks(samples, _HOP, _HOP, _SMOOTH_ORDER)[is_heard]
    smooth = percentile(models, 50).astype(np.int32)
    residual = lattice.prediction_errors(smooth, samples)
    return residual, lattice.log_spectra(smooth[None], _FREQUENCIES)


def _block_spectra(samples: Int32s) -> Int32s:
    """One for each step, centred on it."""
    padded = np.pad(samples, (_BLOCK - _HOP) // 2, "reflect")
    return lattice.log_spectra(lattice.burg_of_blocks(padded, _BLOCK, _HOP, _ORDER), _FREQUENCIES)


def _tone_errors(log_ratios: Int64s) -> Int64s:
    ratios = running_mean(log_ratios, _BLOCKS_AVERAGED)
    detail = ratios - running_mean(ratios.T, _SMOOTH_BINS).T
    low, high = (
        lattice.sliding_model_error(band, band.shape[1], band.shape[1], TONE_N)
        for band in np.hsplit(detail, [_LOW_BINS])
    )
    # Few wheezes are so high, and many of a room's sounds are.
    return np.asarray(np.maximum(low, high // 3))


def _burst_errors(residual: Int32s) -> Int64s:
    """The same error, with time in place of frequency: a right model leaves an even residual."""
    frames = (residual >> 1).astype(np.int64).reshape(-1, _FRAME)
    levels = log2((frames * frames).sum(axis=1)).astype(np.int64)
    hop = _HOP // _FRAME
    padded = np.pad(levels, (_BURST_FRAMES - hop) // 2, "reflect")
    return lattice.sliding_model_error(padded, _BURST_FRAMES, hop, _BURST_N)


def _peaks_of(spectrum: Int64s) -> bytes:
    """Against a running median, which follows a filter's edge, however steep."""
    padded = np.pad(spectrum, _SMOOTH_BINS // 2, "edge")
    smooth = running_percentile(padded, _SMOOTH_BINS, 50)[_SMOOTH_BINS // 2 :][:_BINS]
    return (spectrum - smooth >> LEVEL_SHIFT).clip(0, 255).astype(np.uint8).tobytes()
