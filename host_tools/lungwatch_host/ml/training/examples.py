"""Training examples: each recording as it is, varied, in a noisy room, and with added sounds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from lungwatch.analysis.chunks import split_into_chunks
from lungwatch.analysis.features import STEP, Features, features_of
from lungwatch.analysis.front_end import RATE_HZ, Channel
from lungwatch.analysis.report import finding_of
from lungwatch.files.sound.coding_loss import is_too_faint_for_8_bits
from lungwatch.files.sound.reader import read_samples
from lungwatch.kernels.arrays import FULL_SCALE, Floats, Int32s
from lungwatch_host.ml.corpus.labels import (
    UNLABELLED_CHESTS,
    Event,
    Labelled,
    LabelledFinding,
    RoomSound,
)
from lungwatch_host.ml.lossy_copies import Coding, lossy_copy, some_8_bit_coding, some_coding
from lungwatch_host.ml.training.augment import augmented, sensor_noise, through_the_chest
from lungwatch_host.ml.training.interference_targets import (
    AddedSound,
    added_sound,
    step_powers,
    usual_power,
)
from lungwatch_host.ml.training.room_sounds import RoomSounds, simulated_clips
from lungwatch_host.ml.training.sources import Source
from lungwatch_host.ml.training.synthetic_breaths import simulated_chest, synthetic_breathing
from lungwatch_host.ml.training.synthetic_events import with_synthetic_events

CLIP_S = 1.5  # no longer than this, a recording teaches only its phase
_MOST_LOG_SPEED = 0.18
# Rare kinds of recording get more variants each, and no recording gets too many seconds of them.
_VARIANTS_OF_RARE, _VARIANTS_OF_COMMON, _MOST_VARIANTS_S = 12, 4, 150
_COMMON_FROM = 500  # recordings with the same set and finding
_VARIANTS_FOR_A_LOSSY_COPY = 2
_COMMON_SYNTHETIC_SHARE = 0.6  # of common recordings get synthetic events; all rare ones do
_WINDOW_S = 3
_EMPTY_ROOM_S = 8


@dataclass(frozen=True, eq=False)
class Example:
    features: Features
    events: tuple[Event, ...] = ()
    finding: LabelledFinding | None = None
    is_poor: bool | None = None
    added: AddedSound | None = None


@dataclass(frozen=True, eq=False)
class ExampleSet:
    """All the examples that are made from one recording."""

    real: list[Example] = field(default_factory=list)  # the first is not augmented
    # These two keep the first's timing, so each step should be scored as it is there.
    noisy: list[Example] = field(default_factory=list)
    lossy: list[Example] = field(default_factory=list)
    synthetic_events: list[Example] = field(default_factory=list)  # over its normal breaths
    synthetic_breathing: list[Example] = field(default_factory=list)  # over a poor recording
    no_chest: list[Example] = field(default_factory=list)  # the room's sounds by themselves


def assumed_finding(labels: Labelled) -> LabelledFinding | None:
    """Paced breathing is taken as normal, though nobody labelled it: it is of volunteers."""
    return "normal" if labels.dataset == "rrujo" else labels.finding


def examples_of(source: Source, kind_count: int, room: RoomSounds, seed: int) -> ExampleSet:
    """`kind_count` is how many recordings share its set and its finding."""
    random = np.random.default_rng([seed, *source.digest])
    labels, duration_s = source.labels, len(source.sound) / RATE_HZ
    sound = without_silence(source.sound)
    if sound is None:
        return ExampleSet()
    plain = Example(features_of(sound), labels.events, assumed_finding(labels), labels.is_poor)
    floats = sound.astype(np.float64)
    is_common = kind_count >= _COMMON_FROM or labels.dataset in UNLABELLED_CHESTS
    count = _VARIANTS_OF_COMMON if is_common else _VARIANTS_OF_RARE
    count = max(min(count, int(_MOST_VARIANTS_S / duration_s)), 1)
    if duration_s <= CLIP_S:
        return ExampleSet([plain, _variant(plain, floats, random, 0)])
    real = [plain, *(_variant(plain, floats, random, _MOST_LOG_SPEED, room) for _ in range(count))]
    if labels.is_poor:
        breathing = [synthetic_breathing_example(floats, random, room) for _ in range(2)]
        return ExampleSet(real, synthetic_breathing=breathing)
    copies = range(count // _VARIANTS_FOR_A_LOSSY_COPY)
    examples = ExampleSet(
        real,
        noisy=[_in_a_noisy_room(plain, floats, room, random) for _ in range(count)],
        lossy=_coded_examples(plain, source, [some_coding(random) for _ in copies], random),
        no_chest=[_empty_room(room, random) for _ in range(2)],
    )
    examples.noisy.extend(_own_voice_examples(plain, floats, room, random))
    # Rounding takes nothing away, as a coder does. It adds noise.
    examples.noisy.extend(_coded_examples(plain, source, [some_8_bit_coding(random)], random))
    if plain.finding != "normal" or duration_s < _WINDOW_S:
        return examples
    if is_common and random.random() >= _COMMON_SYNTHETIC_SHARE:
        return examples
    for _ in range(max(count // 2, 1)):
        mixed, events = with_synthetic_events(floats, _breaths(labels.events, duration_s), random)
        finding = finding_of({event.sound for event in events if event.sound})
        example = Example(plain.features, tuple(events), finding)
        examples.synthetic_events.append(_variant(example, mixed, random, 0, room))
    return examples


def synthetic_breathing_example(
    background: Floats | None, random: Generator, room: RoomSounds | None = None
) -> Example:
    sound, events = synthetic_breathing(background, random)
    varied = augmented(sound, random, 1)
    example = Example(features_of(varied), tuple(events))
    if room and random.random() < 0.3:
        return _in_a_noisy_room(example, varied.astype(np.float64), room, random)
    return example


def simulated_chest_examples(count: int, seed: int) -> list[Example]:
    """They reach further than the real ones: slower, faster, higher, and with more wheeze."""
    random = np.random.default_rng(seed)
    room = RoomSounds([], simulated_clips(count // 8, random))
    examples = []
    for _ in range(count):
        sound, events = simulated_chest(random)
        finding = finding_of({event.sound for event in events if event.sound})
        example = Example(features_of(sound), tuple(events), finding)
        if (draw := random.random()) < 0.3:
            example = _variant(example, sound.astype(np.float64), random, 0)
        elif draw < 0.6:
            example = _in_a_noisy_room(example, sound.astype(np.float64), room, random)
        examples.append(example)
    return examples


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


def _variant(
    example: Example,
    sound: Floats,
    random: Generator,
    most_log_speed: float,
    room: RoomSounds | None = None,
) -> Example:
    """The example's labels on an augmented copy of `sound`, sometimes with the room's sounds."""
    varied = augmented(sound, random, np.exp(random.uniform(-most_log_speed, most_log_speed)))
    scale = len(varied) / len(sound)
    events = tuple(
        replace(each, start_s=each.start_s * scale, end_s=each.end_s * scale)
        for each in example.events
    )
    example = replace(example, events=events)
    if room and random.random() < 0.25:
        return _in_a_noisy_room(example, varied.astype(np.float64), room, random)
    return replace(example, features=features_of(varied))


def _in_a_noisy_room(
    example: Example, chest: Floats, room: RoomSounds, random: Generator
) -> Example:
    kind = room.some_kind(random)
    added = room.draw(kind, len(chest), random)
    powers = step_powers(added)
    if kind == "cough":
        ratio = 10 ** (random.uniform(0, 32) / 10) / powers.max()
    else:
        ratio = 10 ** (random.triangular(-22, -3, 14) / 10) / powers.mean()
        if random.random() < 0.25:
            start, end = np.sort(random.uniform(-0.2, 1.2, 2)) * len(chest)
            at = np.arange(len(chest))
            added = added * (np.minimum(at - start, end - at) / STEP).clip(0, 1)
    return _mixed(example, chest, kind, added * np.sqrt(ratio * usual_power(chest)))


def _own_voice_examples(
    plain: Example, chest: Floats, room: RoomSounds, random: Generator
) -> list[Example]:
    """A few words, cries or coughs of the patient's, which are the likeliest to pass for wheeze."""
    at, examples = np.arange(len(chest)), []
    kinds: tuple[RoomSound, ...] = ("crying", "speech", "crying", "speech", "cough")
    for _ in range(2 if len(chest) < _MOST_VARIANTS_S * RATE_HZ // 5 else 1):
        kind = kinds[random.integers(len(kinds))]
        added = through_the_chest(room.draw(kind, len(chest), random, False), chest, random)
        if kind != "cough":
            is_heard = np.zeros(len(chest))
            for middle in random.uniform(0, len(chest), 1 + random.poisson(at[-1] / RATE_HZ / 4)):
                reach = random.uniform(0.2, 1.2) * RATE_HZ
                is_heard = np.maximum(is_heard, (reach - np.abs(at - middle)) / STEP / 2)
            added *= np.minimum(is_heard, 1)
        ratio = 10 ** (random.uniform(3, 24) / 10) / step_powers(added).max()
        examples.append(_mixed(plain, chest, kind, added * np.sqrt(ratio * usual_power(chest))))
    return examples


def _mixed(example: Example, chest: Floats, kind: RoomSound, added: Floats) -> Example:
    features = features_of(_within_full_scale(chest + added))
    return replace(example, features=features, added=added_sound(kind, added, chest))


def _empty_room(room: RoomSounds, random: Generator) -> Example:
    """The sensor's own noise takes the chest's place."""
    kind, count = room.some_kind(random), _EMPTY_ROOM_S * RATE_HZ
    added, floor = room.draw(kind, count, random), sensor_noise(count, random)
    added = added / np.sqrt(step_powers(added).mean())
    if random.random() < 0.25:
        behind = room.draw("noise", count, random)
        added += behind * 10 ** (random.uniform(-25, -5) / 20) / np.sqrt(step_powers(behind).mean())
    added *= 10 ** (random.uniform(-5, 55) / 20)
    features = features_of(_within_full_scale((floor + added) * FULL_SCALE))
    return Example(features, finding="normal", is_poor=True, added=added_sound(kind, added, floor))


def _within_full_scale(sound: Floats) -> Int32s:
    return (sound * min(FULL_SCALE / np.abs(sound).max(), 1)).astype(np.int32)


def _coded_examples(
    plain: Example, source: Source, codings: Sequence[Coding], random: Generator
) -> list[Example]:
    """They start from the file, since what lies outside the front end's band steers a coder."""
    if source.labels.dataset == "icbhi_cycles":
        return []
    samples, rate_hz = read_samples(source.labels.path)
    loudest = samples[:, samples.std(axis=0).argmax()]
    examples = []
    for coding in codings:
        gain = 10 ** random.uniform(-0.5, 0.2)
        decoded, decoded_rate_hz = lossy_copy(loudest * gain, rate_hz, coding)
        channel = Channel(decoded_rate_hz)
        channel.feed(np.rint(decoded * FULL_SCALE).astype(np.int32))
        copy = channel.finish().sound
        sound = without_silence(copy)
        if sound is None or (coding.codec == "8 bits" and is_too_faint_for_8_bits(copy)):
            continue
        features = features_of(sound)
        if features.steps == plain.features.steps:
            examples.append(replace(plain, features=features))
    return examples


def _breaths(events: Sequence[Event], duration_s: float) -> Sequence[Event]:
    """The marked breaths, or windows of about a breath if none is marked."""
    starts_s = range(0, int(duration_s) - _WINDOW_S + 1, _WINDOW_S)
    return events or [Event(start_s, start_s + _WINDOW_S) for start_s in starts_s]
