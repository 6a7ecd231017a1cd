"""What the HMMs see of each 10 ms frame.

Every feature is a difference of levels within the recording, so gain drops out, and so does most
of the stethoscope's own response.
"""

from collections.abc import Sequence

import numpy as np

from lungwatch._front_end import MEL, RATE_HZ
from lungwatch._kernels.arrays import Int16s, Int32s, Int64s
from lungwatch._kernels.band_pass import BandPass
from lungwatch._kernels.spectra import log2, mfcc
from lungwatch._running import percentile, running_mean, running_percentile
from lungwatch._stretches import Stretch

_CEPSTRA = 8
_TONE_REGISTERS = (slice(0, 6), slice(6, 14), slice(14, 28))
_CRACKLE_BANDS_HZ = ((100, 250), (250, 500), (500, 1200))
_BLOCKS_PER_FRAME = 2
DIMENSIONS = _CEPSTRA + len(_TONE_REGISTERS) + 2 * len(_CRACKLE_BANDS_HZ)


def frame_features(sound: Int32s, log_mel: Int16s, stretches: Sequence[Stretch]) -> Int16s:
    """[frames][DIMENSIONS], in log-mel steps."""
    features = np.empty((len(log_mel), DIMENSIONS), np.int16)
    for stretch in (each.frames for each in stretches):
        frames = log_mel[stretch]
        samples = sound[stretch.start * MEL.hop : stretch.stop * MEL.hop]
        samples = np.pad(samples, (0, -len(samples) % MEL.hop))
        above_background = frames - running_mean(percentile(frames, 30), 3)
        features[stretch] = np.column_stack(
            [
                mfcc(running_mean(above_background, 3).astype(np.int16), _CEPSTRA),
                _tonality(above_background),
                *(_spikiness(samples, band_hz) for band_hz in _CRACKLE_BANDS_HZ),
            ]
        )
    return features


def _tonality(levels: Int64s) -> Int64s:
    """How far a peak that lasts 100 ms, as a wheeze must, stands above the bands on both sides."""
    lasting = running_mean(levels, 11)
    beside = np.pad(lasting, ((0, 0), (2, 2)), mode="reflect")
    peaks = lasting - np.maximum(beside[:, :-4], beside[:, 4:])
    return np.column_stack([peaks[:, register].max(axis=1) for register in _TONE_REGISTERS])


def _spikiness(samples: Int32s, band_hz: tuple[int, int]) -> Int64s:
    """How far bursts as brief as crackles stand out, and how roughly the level moves."""
    band = BandPass(*band_hz, RATE_HZ).feed(samples).astype(np.int64) >> 2
    levels = log2((band * band).reshape(-1, MEL.hop // _BLOCKS_PER_FRAME).sum(axis=1))
    excess = levels - running_percentile(levels, 13, 50)
    peaks = running_percentile(excess, 21, 100, _BLOCKS_PER_FRAME)
    return np.column_stack([peaks, running_mean(np.abs(excess), 41)[::_BLOCKS_PER_FRAME]])
