"""The pitch of a wheeze."""

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.kernels.arrays import Int32s, Int64s
from lungwatch.kernels.spectra import STEPS_PER_DB, LogMel, MelLayout
from lungwatch.timeseries.rolling_stats import percentile, running_mean, running_percentile

_FINE = MelLayout(RATE_HZ, frame=512, hop=160, bands=128, low_hz=70, high_hz=1600)
_CENTRES_HZ = _FINE.edges_hz()[1:-1]
_HIGHEST_RHONCHI_HZ = 300
_NEIGHBOUR_BANDS = 21
# An overtone can stand out more than the note itself, since breath sound falls so steeply.
_NEARLY_AS_CLEAR_PERCENT = 55
_TONE_FRAMES = 3
_CLEAR = 7 * STEPS_PER_DB


def is_low_pitched(sound: Int32s) -> bool:
    """Rhonchi are so by definition, and too rare in the training data to teach it."""
    return pitch_hz(sound) < _HIGHEST_RHONCHI_HZ


def tone_level(clearness: Int64s) -> int:
    """How far its clearest lasting tone stands over the bands around it, in log-mel steps."""
    best = clearness.max(axis=1)
    return int(running_mean(best, min(_TONE_FRAMES, len(best))).max())


def pitch_hz(sound: Int32s) -> float:
    return clearest_pitch_hz(clearness_of(sound))


def clearest_pitch_hz(clearness: Int64s) -> float:
    """The median, over the clearer frames, of the lowest peak that is nearly the clearest."""
    is_peak = clearness == running_percentile(clearness.T, 5, 100).T
    best = clearness.max(axis=1)
    least = np.minimum(np.maximum(best * _NEARLY_AS_CLEAR_PERCENT // 100, _CLEAR), best)
    bands = (is_peak & (clearness >= least[:, None])).argmax(axis=1)
    return float(_CENTRES_HZ[percentile(bands[best >= percentile(best, 50)], 50)])


def clearness_of(sound: Int32s) -> Int64s:
    """[frames][bands] of how far each band stands over those around it."""
    padded = np.pad(sound, (0, max(_FINE.frame - len(sound), 0)))
    levels = running_mean(LogMel(_FINE).feed(padded), 3)
    clearness = levels - running_percentile(levels.T, _NEIGHBOUR_BANDS, 50).T
    # The band-pass makes a hump of the lowest bands.
    clearness[:, :3] = 0
    return clearness
