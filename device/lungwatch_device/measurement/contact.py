"""Whether the first seconds of a recording show that the stethoscope is on nobody.

The sickest chest may be the quietest, so loudness decides nothing above a converter's own noise.
A breath, a heartbeat, a cry or a tone that swells is enough to listen to the end.
"""

from lungwatch.analysis.chunks import SILENCE
from lungwatch.analysis.features import features_of
from lungwatch.analysis.front_end import LOW_RATE_HZ, RATE_HZ, Recording
from lungwatch.analysis.networks.outputs import InterferenceOutput
from lungwatch.files.model_file import default_model
from lungwatch.kernels.arrays import Q8, Int32s
from lungwatch.timeseries.rolling_stats import block_sums, percentile

_BLOCKS_PER_S = 5
_STEADY_FACTOR = 2  # between the loud and the quiet blocks
# The built-in network must be this sure of no chest, in log odds, for all but this percentage of
# the time. `tests/benchmarks/contact.py` tries the rule on real chests.
_NO_CHEST_LOG_ODDS, _DOUBTFUL_PERCENT = 2, 5


def has_no_contact(opening: Recording) -> bool:
    sound = opening.sound
    if block_sums(sound, RATE_HZ // _BLOCKS_PER_S).max() < SILENCE * RATE_HZ // _BLOCKS_PER_S:
        return True
    if not (_is_steady(sound, RATE_HZ) and _is_steady(opening.low_band, LOW_RATE_HZ)):
        return False
    scores = default_model().networks.interference.run(features_of(sound))
    no_chest = percentile(scores[:, InterferenceOutput.NO_CHEST], _DOUBTFUL_PERCENT)
    return bool(no_chest > _NO_CHEST_LOG_ODDS * Q8)


def _is_steady(sound: Int32s, rate_hz: int) -> bool:
    block = rate_hz // _BLOCKS_PER_S
    whole = sound[: len(sound) // block * block].reshape(-1, block)
    # About each block's own mean, since the low band keeps a converter's offset.
    levels = whole.std(axis=1).astype("int64")
    return bool(percentile(levels, 90) <= _STEADY_FACTOR * percentile(levels, 10))
