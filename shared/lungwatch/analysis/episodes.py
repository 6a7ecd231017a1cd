"""Episodes of wheeze or crackles, which pooling over the whole of a long recording would dilute.

The more parts a recording has, the likelier one of them is to score high by chance. So an episode
must be clearer than a short recording need be, and must last.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.chunks import LONGEST_STEPS
from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import sounds_of
from lungwatch.kernels.arrays import Int16s, Int64s

_PART_STEPS = 10 * STEPS_PER_S
_CLEAR_PARTS, _AMONG_PARTS = 3, 5  # any minute holds five whole parts
_CLEAR_LOG_ODDS = (0, 1.5)  # of wheeze, and of crackles, which rubbing is more like


@dataclass(frozen=True, eq=False)
class Episodes:
    scores: Int64s  # these stand for the recording's pooled scores
    is_within: NDArray[np.bool_]  # [steps][continuous, discontinuous]


def find_episodes(
    log_odds: Int16s, is_judged: NDArray[np.bool_], model: SoundModel
) -> Episodes | None:
    """Of the sounds that the recording as a whole seems to lack. None if there are none."""
    steps = np.flatnonzero(is_judged)
    if len(steps) <= LONGEST_STEPS:
        return None
    whole = pooling.of_recording(log_odds[steps])
    parts = np.array_split(steps, -(-len(steps) // _PART_STEPS))
    odds = [model.wheeze_and_crackle_log_odds(pooling.of_recording(log_odds[x])) for x in parts]
    is_clear = (np.array(odds) > _CLEAR_LOG_ODDS) & ~np.array(sounds_of(model.finding_of(whole)[0]))

    scores, is_within = whole, np.zeros((len(log_odds), 2), bool)
    for sound in range(2):
        counts = np.convolve(is_clear[:, sound], np.ones(_AMONG_PARTS, int), "valid")
        is_near = np.convolve(counts >= _CLEAR_PARTS, np.ones(_AMONG_PARTS, int)) > 0
        chosen = np.flatnonzero(is_near & is_clear[:, sound]).tolist()
        if chosen:
            own = pooling.of_recording(log_odds[np.concatenate([parts[at] for at in chosen])])
            scores = np.maximum(scores, own)
        for at in chosen:
            # The sound begins and ends somewhere in the parts on either side.
            is_within[np.concatenate(parts[max(at - 1, 0) : at + 2]), sound] = True
    if not is_within.any() or model.finding_of(scores)[0] == "normal":
        return None
    return Episodes(scores, is_within)
