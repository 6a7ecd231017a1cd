"""Tones that the sound network cannot hear: those that hardly stop, and the highest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.features import STEP
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.kernels.arrays import Int32s, Int64s
from lungwatch.kernels.spectra import STEPS_PER_DB, LogMel, MelLayout
from lungwatch.timeseries.rolling_stats import percentile, running_mean, true_runs

_WHEEZES = MelLayout(RATE_HZ, frame=512, hop=STEP, bands=96, low_hz=70, high_hz=1400)
_HIGH = MelLayout(RATE_HZ, frame=256, hop=256, bands=32, low_hz=950, high_hz=1990)
_CLEAR = 15 * STEPS_PER_DB  # over the bands on both sides; plain breath has peaks of 9
_SIDES = (4, 5)  # bands away
_MOST_GLIDE_BANDS = 3  # in a step
_SHORTEST_STEPS = 4
_HIGH_SHARES = (0.05, 0.9)  # of the time: less is chance, and more is a machine's whine


@dataclass(frozen=True)
class Tone:
    start: int  # in steps
    end: int
    wavers: bool  # a hum's pitch does not


def tones_in(sound: Int32s) -> Iterator[Tone]:
    """Each run of one clear pitch."""
    margin = (_WHEEZES.frame - STEP) // 2
    whole = np.pad(sound, (margin, margin + -len(sound) % STEP), mode="reflect")
    is_clear, bands = _clearest(running_mean(LogMel(_WHEEZES).feed(whole), 3))
    is_unbroken = is_clear & (np.abs(np.diff(bands, prepend=bands[0])) <= _MOST_GLIDE_BANDS)
    for start, end in true_runs(is_unbroken).tolist():
        if end - start >= _SHORTEST_STEPS:
            own = bands[start:end]
            yield Tone(start, end, bool(percentile(own, 90) - percentile(own, 10) >= 2))


def has_high_tone(sound: Int32s) -> bool:
    """Whether a tone above 1 kHz comes and goes. Few training recordings have one."""
    is_clear, _ = _clearest(running_mean(LogMel(_HIGH).feed(sound), 3))
    return bool(_HIGH_SHARES[0] < is_clear.mean() < _HIGH_SHARES[1])


def _clearest(levels: Int64s) -> tuple[NDArray[np.bool_], Int64s]:
    """For each frame, whether a band stands clear of those around it, and which stands most."""
    reach, count = max(_SIDES), levels.shape[1]

    def shifted(by: int) -> Int64s:
        return levels[:, reach + by : count - reach + by]

    below, above = (sum(shifted(sign * by) for by in _SIDES) // len(_SIDES) for sign in (-1, 1))
    leads = shifted(0) - np.maximum(below, above)
    return leads.max(axis=1) >= _CLEAR, leads.argmax(axis=1)
