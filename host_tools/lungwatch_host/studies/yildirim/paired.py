"""Sound and flow from one file or from two."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lungwatch.airflow.calibration import full_scale_of, through_front_end, whole_rate_hz
from lungwatch.analysis.front_end import Recording
from lungwatch.errors import InputError, naming
from lungwatch.files.flow_logs import open_source
from lungwatch.files.flow_logs.units import words_of

_SOUND_WORDS = frozenset({"sound", "audio", "mic", "microphone"})


def sound_among_signals(path: Path, channel: str | None, rate_hz: float | None) -> Recording:
    """From a table, an EDF file or the like, which may hold the flow too."""
    with naming(path):
        source = open_source(path, rate_hz)
        named = [each for each in source.signals if _SOUND_WORDS & set(words_of(each.name))]
        if channel is None and len(named) != 1:
            raise InputError(f"say which channel is the sound (--sound-channel): {source.listed()}")
        samples = (named[0] if channel is None else source.named(channel)).load()
        if rate_hz:
            samples = replace(samples, time_s=None, rate_hz=rate_hz)
        time_s, values = samples.times_s(), samples.values
        if len(values) < 2 or not np.isfinite(values).all() or time_s[-1] <= time_s[0]:
            raise InputError("samples of the sound are missing")
        rate = whole_rate_hz((len(values) - 1) / float(time_s[-1] - time_s[0]))
        if abs(time_s[0]) > 0.01:
            raise InputError(
                f"its times start at {time_s[0]:g} s; give the rate (--rate) to start at 0"
            )
        sound = through_front_end(values, rate, full_scale_of(values))
        return Recording(sound, simulated=source.simulated)
