"""Carrying a baseline over to a model that did not make it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import mean

import numpy as np

from lungwatch.analysis.features import BRIEF, BURST_FRAMES, STEPS_PER_S, TONE_FRAMES, Features
from lungwatch.analysis.front_end import MEL
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.profile import Profile, SoundOdds
from lungwatch.kernels.arrays import Int64s

# About 250 KB, so that one message holds the baselines of several sites.
_MOST_STEPS = 62 * STEPS_PER_S


@dataclass(frozen=True)
class _StoredViews:
    tones: bytes
    bursts: bytes
    colour: bytes

    def __post_init__(self) -> None:
        steps, left_over = divmod(len(self.tones), TONE_FRAMES * MEL.bands)
        sizes = (left_over, len(self.bursts), len(self.colour))
        if not steps or sizes != (0, steps * BURST_FRAMES * BRIEF.bands, MEL.bands):
            raise ValueError("the views of a stretch are not of one length")

    @property
    def duration_s(self) -> float:
        return len(self.tones) / (TONE_FRAMES * MEL.bands * STEPS_PER_S)

    def views(self) -> Features:
        tones, bursts, colour = (np.frombuffer(each, np.int8) for each in vars(self).values())
        return Features(tones.reshape(-1, MEL.bands), bursts.reshape(-1, BRIEF.bands), colour)


@dataclass(frozen=True)
class Sample:
    """What the sound network saw of one recording, and what it said."""

    stretches: tuple[_StoredViews, ...]
    odds: SoundOdds

    def __post_init__(self) -> None:
        if not self.stretches:
            raise ValueError("a sample holds no sound")


def odds_of(recording_scores: Int64s, model: SoundModel) -> SoundOdds:
    wheeze, crackles = (
        min(max(each, -20), 20) for each in model.odds_of_each_kind(recording_scores)
    )
    return SoundOdds(model.version, round(wheeze, 2), round(crackles, 2))


def samples_of(recordings: Sequence[Sequence[Features]], model: SoundModel) -> tuple[Sample, ...]:
    """Whole recordings, the last first, while there is room. Only the first can be cut short."""
    samples: list[Sample] = []
    room = _MOST_STEPS
    for stretches in reversed(recordings):
        if samples and sum(views.steps for views in stretches) > room:
            continue
        stored = []
        for views in stretches:
            if steps := min(views.steps, room):
                parts = views.tones[: steps * TONE_FRAMES], views.bursts[: steps * BURST_FRAMES]
                stored.append(_StoredViews(*(part.tobytes() for part in (*parts, views.colour))))
                room -= steps
        samples.append(Sample(tuple(stored), _heard(stored, model)))
    return tuple(samples)


def rescored(
    profiles: Sequence[Profile], samples: Sequence[Sample], model: SoundModel
) -> list[Profile]:
    """Each profile's odds are moved by as much as this model moves those of the samples."""
    if not samples or samples[0].odds.model_version == model.version:
        return list(profiles)
    pairs = [(_heard(sample.stretches, model), sample.odds) for sample in samples]
    wheeze = mean(new.wheeze - old.wheeze for new, old in pairs)
    crackles = mean(new.crackles - old.crackles for new, old in pairs)

    def moved(old: SoundOdds) -> SoundOdds:
        return SoundOdds(model.version, old.wheeze + wheeze, old.crackles + crackles)

    # Amounts come from the phases too, which the samples cannot give again.
    return [
        replace(
            each, odds=each.odds and moved(each.odds), wheeze_share=None, crackles_per_breath=None
        )
        for each in profiles
    ]


def _heard(stretches: Sequence[_StoredViews], model: SoundModel) -> SoundOdds:
    steps = np.vstack([model.networks.sounds.run(each.views()) for each in stretches])
    return odds_of(pooling.of_recording(steps), model)
