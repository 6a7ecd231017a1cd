"""Which channel holds the breathing. A mix would cancel opposite phases, and take in the noise.

Loudness is no guide: an unused I2S slot, hum, a voice or an ECG is often louder than a chest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lungwatch.analysis.chunks import SILENCE
from lungwatch.analysis.front_end import RATE_HZ, Recording
from lungwatch.analysis.inference import run_networks
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.networks.outputs import InterferenceOutput, SoundOutput
from lungwatch.analysis.quality import assess_quality
from lungwatch.analysis.sounds.tones import track_tones
from lungwatch.kernels.arrays import Q8, Int32s
from lungwatch.timeseries.rolling_stats import block_sums, percentile

# A long recording is judged by excerpts, spread evenly through it.
_EXCERPT, _MOST_EXCERPTS = 30 * RATE_HZ, 6
_SURE_LOG_ODDS = 4 * Q8  # more makes a chest no likelier
_CLEAN_WEIGHT = 2 * Q8
_SILENT_SCORE = -12 * Q8
_TIE = Q8  # two good stethoscopes seldom differ by more
_COPY_CORRELATION, _CORRELATION_STRIDE = 0.999, 7


@dataclass(frozen=True)
class ChannelChoice:
    index: int
    reason: str | None = None  # if there was another sound to choose

    def notes(self, number: int, count: int) -> tuple[str, ...]:
        """`number` is the chosen channel's, as the user counts them."""
        return (f"channel {number} of {count} was used: {self.reason}",) if self.reason else ()


@dataclass(frozen=True)
class _Candidate:
    index: int
    score: int
    is_usable: bool
    swing: int  # of its level, which a steady hum or hiss does not raise


def choose_channel(
    channels: Sequence[Recording], load_model: Callable[[], SoundModel]
) -> ChannelChoice:
    """Give the built-in model, so that a new one cannot move a baseline to another channel."""
    distinct = _distinct_sounds(channels) if len(channels) > 1 else [0]
    if len(distinct) == 1 or len(channels[0].sound) < RATE_HZ:
        return ChannelChoice(distinct[0])
    candidates = [_candidate(at, channels[at], load_model()) for at in distinct]
    best = max(candidates, key=lambda each: each.score)
    good = [each for each in candidates if each.is_usable and each.score >= best.score - _TIE]
    if not good:
        return ChannelChoice(best.index, "it is the most like a chest")
    if len(good) == 1:
        return ChannelChoice(good[0].index, "it holds the clearest breathing")
    strongest = max(good, key=lambda each: each.swing)
    return ChannelChoice(strongest.index, f"{len(good)} hold breathing, and it is the strongest")


def _distinct_sounds(channels: Sequence[Recording]) -> list[int]:
    """The loudest first, and then those that are neither silent nor a copy of a louder one."""
    totals = [int(block_sums(each.sound, RATE_HZ).sum()) for each in channels]
    kept: dict[int, Int32s] = {}
    for at in sorted(range(len(channels)), key=lambda at: -totals[at]):
        sound = channels[at].sound
        if kept and totals[at] < SILENCE * len(sound):
            break
        sample = np.concatenate([each[::_CORRELATION_STRIDE] for each in _excerpts(sound)])
        if not any(_is_a_copy(sample, other) for other in kept.values()):
            kept[at] = sample
    return list(kept)


def _is_a_copy(one: Int32s, other: Int32s) -> bool:
    """At any gain, of either sign."""
    a, b = one.astype(np.float64), other.astype(np.float64)
    return bool((a * b).sum() ** 2 > _COPY_CORRELATION**2 * (a * a).sum() * (b * b).sum())


def _excerpts(sound: Int32s) -> list[Int32s]:
    if len(sound) < 2 * _EXCERPT:
        return [sound[:]]
    count = min(len(sound) // _EXCERPT, _MOST_EXCERPTS)
    middles = [(2 * index + 1) * len(sound) // (2 * count) for index in range(count)]
    return [sound[each - _EXCERPT // 2 : each + _EXCERPT // 2] for each in middles]


def _candidate(index: int, channel: Recording, model: SoundModel) -> _Candidate:
    """Its score adds the log odds of a chest and of a clear breath, and how little is masked."""
    scores, swings, is_usable = [], [], False
    for sound in _excerpts(channel.sound):
        outputs = run_networks(sound, model.networks)
        # Time off the chest does not count against a channel that has breathing at other times.
        counts = np.zeros(len(outputs.kinds), bool)
        for chunk in outputs.breathing_chunks or outputs.chunks:
            counts[chunk.steps] = chunk.has_sound
        no_chest = outputs.interference_log_odds[:, InterferenceOutput.NO_CHEST].astype(np.int64)
        by_step = (
            outputs.sound_log_odds[:, SoundOutput.CLEAR_BREATH]
            - no_chest.clip(-_SURE_LOG_ODDS, _SURE_LOG_ODDS)
            + _CLEAN_WEIGHT * outputs.is_clean
        )
        scores.append(int(by_step[counts].sum() // counts.sum()) if counts.any() else _SILENT_SCORE)
        excerpt = replace(channel, sound=sound, low_band=channel.low_band[:0])
        tones = track_tones(sound, outputs)
        is_usable |= assess_quality(excerpt, outputs, tones, model, outputs.breaths).usable
        levels = block_sums(sound, RATE_HZ // 4)
        swings.append(int(percentile(levels, 85) - percentile(levels, 15)))
    return _Candidate(index, max(scores), is_usable, sum(swings))
