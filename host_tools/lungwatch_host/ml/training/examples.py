"""Training examples: each recording as it is, augmented, and with synthetic sounds added."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from lungwatch.analysis.chunks import split_into_chunks
from lungwatch.analysis.features import Features, features_of
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.report import Finding, finding_of
from lungwatch.kernels.arrays import Floats, Int32s
from lungwatch_host.ml.corpus.labels import Event, Labelled
from lungwatch_host.ml.training.augment import augmented
from lungwatch_host.ml.training.sources import Source
from lungwatch_host.ml.training.synthetic_breaths import synthetic_breathing
from lungwatch_host.ml.training.synthetic_events import with_synthetic_events

CLIP_S = 1.5  # no longer than this, a recording teaches only its phase
_MOST_LOG_SPEED = 0.18
# Rare kinds of recording get more variants each, and no recording gets too many seconds of them.
_VARIANTS_OF_RARE, _VARIANTS_OF_COMMON, _MOST_VARIANTS_S = 10, 3, 150
_COMMON_FROM = 500  # recordings with the same set and finding
_COMMON_SYNTHETIC_SHARE = 0.4  # of common recordings get synthetic events; all rare ones do
_WINDOW_S = 3


@dataclass(frozen=True, eq=False)
class Example:
    features: Features
    events: tuple[Event, ...]
    finding: Finding | None = None
    is_poor: bool | None = None


@dataclass(frozen=True, eq=False)
class ExampleSet:
    """All the examples that are made from one recording."""

    real: list[Example] = field(default_factory=list)  # the first is not augmented
    synthetic_events: list[Example] = field(default_factory=list)  # over its normal breaths
    synthetic_breathing: list[Example] = field(default_factory=list)  # over a poor recording


def assumed_finding(labels: Labelled) -> Finding | None:
    """Paced breathing is taken as normal, though nobody labelled it: it is of volunteers."""
    return "normal" if labels.dataset == "rrujo" else labels.finding


def examples_of(source: Source, kind_count: int, seed: int) -> ExampleSet:
    """`kind_count` is how many recordings share its set and its finding."""
    random = np.random.default_rng([seed, *source.digest])
    labels, duration_s = source.labels, len(source.sound) / RATE_HZ
    sound = without_silence(source.sound)
    if sound is None:
        return ExampleSet()
    plain = Example(features_of(sound), labels.events, assumed_finding(labels), labels.is_poor)
    floats = sound.astype(np.float64)
    is_common = kind_count >= _COMMON_FROM
    count = _VARIANTS_OF_COMMON if is_common else _VARIANTS_OF_RARE
    count = max(min(count, int(_MOST_VARIANTS_S / duration_s)), 1)
    most_log_speed = _MOST_LOG_SPEED if duration_s > CLIP_S else 0
    real = [plain, *(_variant(plain, floats, random, most_log_speed) for _ in range(count))]
    if labels.is_poor:
        breathing = [synthetic_breathing_example(floats, random) for _ in range(2)]
        return ExampleSet(real, synthetic_breathing=breathing)
    if plain.finding != "normal" or duration_s < _WINDOW_S:
        return ExampleSet(real)
    if is_common and random.random() >= _COMMON_SYNTHETIC_SHARE:
        return ExampleSet(real)
    synthetic = []
    for _ in range(max(count // 3, 1)):
        mixed, events = with_synthetic_events(floats, _breaths(labels.events, duration_s), random)
        finding = finding_of({event.sound for event in events if event.sound})
        synthetic.append(
            _variant(Example(plain.features, tuple(events), finding), mixed, random, 0)
        )
    return ExampleSet(real, synthetic_events=synthetic)


def synthetic_breathing_example(background: Floats | None, random: Generator) -> Example:
    sound, events = synthetic_breathing(background, random)
    return Example(features_of(augmented(sound, random, 1)), tuple(events))


def without_silence(sound: Int32s) -> Int32s | None:
    """Analysis leaves digital silence out. Here it is filled, so that the labels' times hold.

    None if the recording is silent or too short.
    """
    chunks = split_into_chunks(sound)
    audible = [each.of(sound) for each in chunks if each.has_sound]
    if not audible or len(sound) < RATE_HZ // 2:
        return None
    if not chunks[-1].has_sound:
        chunks.pop()
    filler = max(audible, key=len)[::-1]
    pieces = []
    for chunk in chunks:
        piece = chunk.of(sound)
        pieces.append(piece if chunk.has_sound else np.resize(filler, len(piece)))
    return np.concatenate(pieces)


def _variant(example: Example, sound: Floats, random: Generator, most_log_speed: float) -> Example:
    """The example's labels on an augmented copy of `sound`."""
    varied = augmented(sound, random, np.exp(random.uniform(-most_log_speed, most_log_speed)))
    scale = len(varied) / len(sound)
    events = tuple(
        replace(each, start_s=each.start_s * scale, end_s=each.end_s * scale)
        for each in example.events
    )
    return replace(example, features=features_of(varied), events=events)


def _breaths(events: Sequence[Event], duration_s: float) -> Sequence[Event]:
    """The marked breaths, or windows of about a breath if none is marked."""
    starts_s = range(0, int(duration_s) - _WINDOW_S + 1, _WINDOW_S)
    return events or [Event(start_s, start_s + _WINDOW_S) for start_s in starts_s]
