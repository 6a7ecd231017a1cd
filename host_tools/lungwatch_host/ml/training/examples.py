"""Each recording as it is, and as it might have been: what the networks learn from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from lungwatch.analysis.chunks import stretches_of
from lungwatch.analysis.features import Features, features_of
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.report import Finding, finding_of
from lungwatch.kernels.arrays import Floats, Int32s
from lungwatch_host.ml.corpus.labels import Event, Labelled
from lungwatch_host.ml.training.augment import augmented
from lungwatch_host.ml.training.invented_breaths import invented_breathing
from lungwatch_host.ml.training.sources import Source
from lungwatch_host.ml.training.synthetic_events import implanted

CLIP_S = 1.5  # no longer than this, a recording teaches only its phase
_SPEED_SPREAD = 0.18
# Sets with few people get more takes of each recording, and no recording gets too many seconds.
_TAKES_OF_RARE, _TAKES_OF_COMMON, _MOST_TAKES_S = 10, 3, 150
_COMMON_FROM = 500
_WINDOW_S = 3


@dataclass(frozen=True, eq=False)
class Example:
    views: Features
    events: tuple[Event, ...]
    finding: Finding | None = None
    is_poor: bool | None = None


@dataclass(frozen=True, eq=False)
class Takes:
    real: list[Example] = field(default_factory=list)  # the first is not augmented
    implanted: list[Example] = field(default_factory=list)
    invented: list[Example] = field(default_factory=list)


def assumed_finding(labels: Labelled) -> Finding | None:
    """Paced breathing is taken as normal, though nobody labelled it: it is of volunteers."""
    return "normal" if labels.dataset == "rrujo" else labels.finding


def takes_of(source: Source, alike: int, seed: int) -> Takes:
    """`alike` is how many recordings share its set and its finding."""
    random = np.random.default_rng([seed, *source.digest])
    labels, duration_s = source.labels, len(source.sound) / RATE_HZ
    sound = without_silence(source.sound)
    if sound is None:
        return Takes()
    plain = Example(features_of(sound), labels.events, assumed_finding(labels), labels.is_poor)
    floats = sound.astype(np.float64)
    count = _TAKES_OF_COMMON if alike >= _COMMON_FROM else _TAKES_OF_RARE
    count = max(min(count, int(_MOST_TAKES_S / duration_s)), 1)
    spread = _SPEED_SPREAD if duration_s > CLIP_S else 0
    takes = Takes([plain, *(_varied(plain, floats, random, spread) for _ in range(count))])
    if labels.is_poor:
        takes.invented.extend(invented_take(floats, random) for _ in range(2))
    elif plain.finding == "normal" and duration_s >= _WINDOW_S:
        for _ in range(count // 3 or 1) if alike < _COMMON_FROM or random.random() < 0.4 else ():
            with_sounds, events = implanted(floats, _breaths(labels.events, duration_s), random)
            finding = finding_of({event.sound for event in events if event.sound})
            take = Example(plain.views, tuple(events), finding)
            takes.implanted.append(_varied(take, with_sounds, random, 0))
    return takes


def invented_take(background: Floats | None, random: Generator) -> Example:
    sound, events = invented_breathing(background, random)
    return Example(features_of(augmented(sound, random, 1)), tuple(events))


def without_silence(sound: Int32s) -> Int32s | None:
    """Analysis leaves digital silence out. Here other sound stands in, to keep the times."""
    stretches = stretches_of(sound)
    heard = [each.of(sound) for each in stretches if each.has_sound]
    if not heard or len(sound) < RATE_HZ // 2:
        return None
    parts = [each.of(sound) for each in stretches]
    if not stretches[-1].has_sound:
        parts.pop()
    filler = max(heard, key=len)[::-1]
    return np.concatenate(
        [
            p if s.has_sound else np.resize(filler, len(p))
            for p, s in zip(parts, stretches, strict=False)
        ]
    )


def _varied(take: Example, sound: Floats, random: Generator, speed_spread: float) -> Example:
    heard = augmented(sound, random, np.exp(random.uniform(-speed_spread, speed_spread)))
    scale = len(heard) / len(sound)
    events = (replace(e, start_s=e.start_s * scale, end_s=e.end_s * scale) for e in take.events)
    return replace(take, views=features_of(heard), events=tuple(events))


def _breaths(events: Sequence[Event], duration_s: float) -> Sequence[Event]:
    starts_s = range(0, int(duration_s) - _WINDOW_S + 1, _WINDOW_S)
    return events or [Event(start_s, start_s + _WINDOW_S) for start_s in starts_s]
