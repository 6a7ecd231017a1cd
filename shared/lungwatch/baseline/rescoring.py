"""Carrying a baseline over to a model that did not make it.

A new model scores the recordings' features again. A baseline made from files holds samples of
them. For one made from readings, the device has kept them.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from statistics import mean
from typing import Annotated

import msgspec
import numpy as np

from lungwatch.analysis.chunks import Chunk
from lungwatch.analysis.episodes import find_episodes
from lungwatch.analysis.features import (
    BURST_FRAMES,
    BURST_MEL,
    STEPS_PER_S,
    TONE_FRAMES,
    Features,
    features_of,
)
from lungwatch.analysis.front_end import MEL
from lungwatch.analysis.hmm.grammar import is_clean
from lungwatch.analysis.inference import decode_chunk
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.networks.scores import ChunkScores
from lungwatch.analysis.report import Finding
from lungwatch.baseline.profile import Profile, SoundOdds
from lungwatch.kernels.arrays import Int32s, Int64s
from lungwatch.limits import MAX_AUDIO_DURATION_S

# About 250 KB, so that one message holds the baselines of several sites.
_MOST_STEPS = 62 * STEPS_PER_S
_LONGEST_KEPT_S = MAX_AUDIO_DURATION_S + 1  # so that only a replayed file is ever cut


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
    """The sound network's input for one recording, and its log odds over every step."""

    chunks: tuple[StoredFeatures, ...] = msgspec.field(name="stretches")
    odds: SoundOdds

    def __post_init__(self) -> None:
        if not self.chunks:
            raise ValueError("a sample holds no sound")


@dataclass(frozen=True)
class KeptFeatures:
    """What a device keeps of a reading. The log odds leave out interference, as analysis does."""

    chunks: Annotated[tuple[StoredFeatures, ...], msgspec.Meta(min_length=1)]
    odds: SoundOdds
    is_whole: bool
    was_wheeze_missed: bool = False  # by the network, and heard in the sound, which is gone


@dataclass(frozen=True)
class Rescoring:
    """What an old model and a new one make of the same features."""

    key: str | None  # of their recording, if it is known
    old: SoundOdds
    new: SoundOdds
    finding: Finding | None  # the new model's, if the features are those of the whole recording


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


def recording_key(profile: Profile) -> str:
    """Names a profile's recording by what no release, and no trip to the clinic, changes."""
    identity = profile.sound_odds.model_version, [each.reflection for each in profile.phases]
    return hashlib.sha256(msgspec.json.encode(identity)).hexdigest()[:24]


def features_to_keep(
    sound: Int32s, chunks: Sequence[Chunk], odds: SoundOdds, model: SoundModel
) -> KeptFeatures:
    """Of a long recording, chunks from all through it. `odds` are those of all the chunks."""
    stride = ceil(sum(each.end_s - each.start_s for each in chunks) / _LONGEST_KEPT_S)
    stored, left_s = [], float(_LONGEST_KEPT_S)
    for chunk in chunks[::stride]:
        left_s -= chunk.end_s - chunk.start_s
        if left_s >= 0:
            features = features_of(chunk.of(sound))
            stored.append(_first_steps(features, features.steps))
    is_whole = len(stored) == len(chunks)
    if not is_whole:
        odds = odds_of(_judged_scores(stored, model), model)
    return KeptFeatures(tuple(stored), odds, is_whole)


def rescore(key: str, kept: KeptFeatures, model: SoundModel) -> Rescoring:
    scores = _judged_scores(kept.chunks, model)
    odds = odds_of(scores, model)
    if kept.was_wheeze_missed and odds.wheeze < kept.odds.wheeze:
        return Rescoring(key, kept.odds, replace(odds, wheeze=kept.odds.wheeze), None)
    return Rescoring(key, kept.odds, odds, model.finding_of(scores)[0] if kept.is_whole else None)


def rescored(
    profiles: Sequence[Profile], samples: Sequence[FeatureSample], model: SoundModel
) -> list[Profile]:
    """Shifts each profile's log odds by as much as this model shifts those of the samples."""
    rescorings = [
        Rescoring(None, sample.odds, _score(sample.chunks, model), None)
        for sample in samples
        if sample.odds.model_version != model.version
    ]
    return carried_over(profiles, rescorings)


def carried_over(profiles: Sequence[Profile], rescorings: Sequence[Rescoring]) -> list[Profile]:
    """Each profile takes its own rescoring, or else the mean shift of those from its old model.

    With neither it stays as it is, and the change score says that another model made it. The
    amounts of wheeze and crackles stand: they are measured in the sound, which is gone.
    """
    by_key = {each.key: each for each in rescorings}

    def carried(profile: Profile) -> Profile:
        own, old = by_key.get(recording_key(profile)), profile.sound_odds
        if own and own.finding:
            return replace(profile, odds=own.new, finding=own.finding)
        alike = [each for each in rescorings if each.old.model_version == old.model_version]
        return _shifted(profile, [own] if own else alike) if alike else profile

    return [carried(profile) for profile in profiles] if rescorings else list(profiles)


def _shifted(profile: Profile, rescorings: Sequence[Rescoring]) -> Profile:
    old = profile.sound_odds
    odds = SoundOdds(
        rescorings[0].new.model_version,
        old.wheeze + mean(each.new.wheeze - each.old.wheeze for each in rescorings),
        old.crackles + mean(each.new.crackles - each.old.crackles for each in rescorings),
    )
    return replace(profile, odds=odds)


def _first_steps(features: Features, steps: int) -> StoredFeatures:
    return StoredFeatures(
        features.tones[: steps * TONE_FRAMES].tobytes(),
        features.bursts[: steps * BURST_FRAMES].tobytes(),
        features.background_spectrum.tobytes(),
    )


def _score(chunks: Sequence[StoredFeatures], model: SoundModel) -> SoundOdds:
    log_odds = np.vstack([model.networks.sounds.run(each.to_features()) for each in chunks])
    return odds_of(pooling.of_recording(log_odds), model)


def _judged_scores(chunks: Sequence[StoredFeatures], model: SoundModel) -> Int64s:
    """As `NetworkOutputs.recording_scores`: without interference, or chunks with no breaths."""
    breathing, others = [], []
    for each in chunks:
        scores = ChunkScores(each.to_features(), model.networks)
        chunk = Chunk(slice(0, scores.features.steps), has_sound=True)
        breaths, kinds = decode_chunk(chunk, scores, chunk.end_s)
        if breaths.has_both_phases:
            breathing.append((scores.sounds, is_clean(kinds)))
        else:
            others.append((scores.sounds, is_clean(kinds)))
    log_odds, is_judged = map(np.concatenate, zip(*(breathing or others), strict=True))
    if episodes := find_episodes(log_odds, is_judged, model):
        return episodes.scores
    return pooling.of_recording(log_odds[is_judged] if is_judged.any() else log_odds)
