"""Carrying a baseline over to a model that did not make it.

A baseline keeps the features of some of its recordings. A new model scores them again, and the
baseline's log odds are shifted by the difference.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import mean

import msgspec
import numpy as np

from lungwatch.analysis.features import BURST_FRAMES, BURST_MEL, STEPS_PER_S, TONE_FRAMES, Features
from lungwatch.analysis.front_end import MEL
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.profile import Profile, SoundOdds
from lungwatch.kernels.arrays import Int64s

# About 250 KB, so that one message holds the baselines of several sites.
_MOST_STEPS = 62 * STEPS_PER_S


class StoredFeatures(msgspec.Struct, frozen=True):
    """The features of one chunk, as bytes."""

    tones: bytes
    bursts: bytes
    background_spectrum: bytes = msgspec.field(name="colour")

    def __post_init__(self) -> None:
        steps, left_over = divmod(len(self.tones), TONE_FRAMES * MEL.bands)
        if (
            steps == 0
            or left_over
            or len(self.bursts) != steps * BURST_FRAMES * BURST_MEL.bands
            or len(self.background_spectrum) != MEL.bands
        ):
            raise ValueError("the features of a chunk are not of one length")

    @property
    def duration_s(self) -> float:
        return len(self.tones) / (TONE_FRAMES * MEL.bands * STEPS_PER_S)

    def to_features(self) -> Features:
        return Features(
            np.frombuffer(self.tones, np.int8).reshape(-1, MEL.bands),
            np.frombuffer(self.bursts, np.int8).reshape(-1, BURST_MEL.bands),
            np.frombuffer(self.background_spectrum, np.int8),
        )


class FeatureSample(msgspec.Struct, frozen=True):
    """The sound network's input for one recording, and the log odds that it gave."""

    chunks: tuple[StoredFeatures, ...] = msgspec.field(name="stretches")
    odds: SoundOdds

    def __post_init__(self) -> None:
        if not self.chunks:
            raise ValueError("a sample holds no sound")


def odds_of(recording_scores: Int64s, model: SoundModel) -> SoundOdds:
    wheeze, crackles = (
        min(max(each, -20), 20) for each in model.wheeze_and_crackle_log_odds(recording_scores)
    )
    return SoundOdds(model.version, round(wheeze, 2), round(crackles, 2))


def samples_of(
    recordings: Sequence[Sequence[Features]], model: SoundModel
) -> tuple[FeatureSample, ...]:
    """Whole recordings, from the last backwards, while they fit. Only the last may be cut short."""
    samples: list[FeatureSample] = []
    steps_left = _MOST_STEPS
    for chunks in reversed(recordings):
        if samples and sum(features.steps for features in chunks) > steps_left:
            continue
        stored = []
        for features in chunks:
            steps = min(features.steps, steps_left)
            if steps > 0:
                stored.append(_first_steps(features, steps))
                steps_left -= steps
        samples.append(FeatureSample(tuple(stored), _score(stored, model)))
    return tuple(samples)


def rescored(
    profiles: Sequence[Profile], samples: Sequence[FeatureSample], model: SoundModel
) -> list[Profile]:
    """Shifts each profile's log odds by as much as this model shifts those of the samples."""
    if not samples or samples[0].odds.model_version == model.version:
        return list(profiles)
    pairs = [(_score(sample.chunks, model), sample.odds) for sample in samples]
    wheeze_shift = mean(new.wheeze - old.wheeze for new, old in pairs)
    crackles_shift = mean(new.crackles - old.crackles for new, old in pairs)

    def shifted(profile: Profile) -> Profile:
        old = profile.sound_odds
        odds = SoundOdds(model.version, old.wheeze + wheeze_shift, old.crackles + crackles_shift)
        # The amounts also depend on the phases, which the samples cannot give again.
        return replace(profile, odds=odds, wheeze_share=None, crackles_per_breath=None)

    return [shifted(profile) for profile in profiles]


def _first_steps(features: Features, steps: int) -> StoredFeatures:
    return StoredFeatures(
        features.tones[: steps * TONE_FRAMES].tobytes(),
        features.bursts[: steps * BURST_FRAMES].tobytes(),
        features.background_spectrum.tobytes(),
    )


def _score(chunks: Sequence[StoredFeatures], model: SoundModel) -> SoundOdds:
    log_odds = np.vstack([model.networks.sounds.run(each.to_features()) for each in chunks])
    return odds_of(pooling.of_recording(log_odds), model)
