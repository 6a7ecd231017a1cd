"""The sounds of a home as a stethoscope hears them, over a chest or with no chest at all."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.kernels.arrays import Floats
from lungwatch_host import synthetic_room
from lungwatch_host.ml.corpus.labels import RoomSound
from lungwatch_host.ml.training.augment import muffled, rubbing
from lungwatch_host.ml.training.sources import Source

_Item = TypeVar("_Item")
Clips = Sequence[Floats]  # of one speaker, baby or piece
_CLIP = 8 * RATE_HZ
_BLOCK = RATE_HZ // 50


@dataclass(frozen=True)
class _Kind:
    share: float  # of the sounds that are drawn
    simulated_share: float  # of this kind. It is large where the recordings are few
    simulate: Callable[[int, int, Generator], Floats]
    # Music and noise can be anything, so their few recordings are changed far more than a voice.
    most_log_speed: float = 0.25
    reversed_share: float = 0


def _noise_or_rubbing(count: int, rate_hz: int, random: Generator) -> Floats:
    if random.random() < 0.25:
        return rubbing(count, random).astype(np.float64)
    return synthetic_room.household_noise(count, rate_hz, random)


def _coughing(count: int, rate_hz: int, random: Generator) -> Floats:
    bout = range(random.integers(1, 4))
    return np.concatenate([synthetic_room.cough(rate_hz * 3 // 5, rate_hz, random) for _ in bout])


_KINDS: dict[RoomSound, _Kind] = {
    "speech": _Kind(0.24, 0.1, synthetic_room.speech),
    "crying": _Kind(0.22, 0.08, synthetic_room.crying),
    "music": _Kind(0.2, 0.55, synthetic_room.music, most_log_speed=0.6, reversed_share=0.25),
    "noise": _Kind(0.17, 0.45, _noise_or_rubbing, most_log_speed=0.8, reversed_share=0.3),
    "cough": _Kind(0.17, 0.08, _coughing),
}


def simulated_clips(count: int, random: Generator) -> dict[RoomSound, list[Clips]]:
    """About `count` of them, shared among the kinds as they will be drawn."""
    return {
        name: [
            [kind.simulate(_CLIP, RATE_HZ, random)]
            for _ in range(2 + round(3 * count * kind.share * kind.simulated_share))
        ]
        for name, kind in _KINDS.items()
    }


class RoomSounds:
    """Draws from recorded room sounds, and from simulated ones where it has few or none."""

    def __init__(
        self, recorded: Iterable[Source], simulated: Mapping[RoomSound, Sequence[Clips]]
    ) -> None:
        self._simulated = simulated
        by_origin: dict[tuple[RoomSound, str], list[Floats]] = defaultdict(list)
        for source in recorded:
            if source.labels.room_sound and source.sound.any():
                sound = source.sound.astype(np.float64)
                by_origin[source.labels.room_sound, source.labels.person].append(sound)
        self._recorded: dict[RoomSound, list[Clips]] = defaultdict(list)
        for (kind, _), clips in by_origin.items():
            self._recorded[kind].append(clips)

    @staticmethod
    def some_kind(random: Generator) -> RoomSound:
        names = list(_KINDS)
        return names[random.choice(len(names), p=[kind.share for kind in _KINDS.values()])]

    def draw(self, kind: RoomSound, count: int, random: Generator, is_far: bool = True) -> Floats:
        """`count` samples, at any level. It goes on throughout, unless it is a cough."""
        is_simulated = not self._recorded[kind] or random.random() < _KINDS[kind].simulated_share
        origins = self._simulated[kind] if is_simulated else self._recorded[kind]
        reach = _KINDS[kind].most_log_speed
        speed = np.exp(random.uniform(-reach, reach)) if random.random() < 0.7 else 1
        needed = round(count * speed)
        if kind == "cough":
            sound = scattered(
                [one_of(origins, random)[0] for _ in range(1 + count // _CLIP)], needed, random
            )
        elif kind == "speech" and not is_simulated:
            speakers = [one_of(origins, random) for _ in range(random.choice([1, 1, 2, 8]))]
            sound = phrases([word for each in speakers for word in each], needed, random)
        else:
            sound = looped(one_of(origins, random), needed, random)
        if random.random() < _KINDS[kind].reversed_share:
            sound = sound[::-1]
        if kind == "speech" and random.random() < 0.15 and is_far:  # a television
            music = self.draw("music", needed, random)
            sound = sound + music * np.sqrt(power_of(sound) / power_of(music)) * random.random()
        return (
            muffled(sound, count, random) if is_far else np.asarray(signal.resample(sound, count))
        )


def one_of(items: Sequence[_Item], random: Generator) -> _Item:
    return items[int(random.integers(len(items)))]


def looped(clips: Clips, count: int, random: Generator) -> Floats:
    """Clips in a row, from anywhere in the first."""
    pieces = [one_of(clips, random)]
    pieces[0] = pieces[0][random.integers(len(pieces[0])) :]
    while sum(map(len, pieces)) < count:
        pieces.append(one_of(clips, random))
    return np.concatenate(pieces)[:count]


def phrases(words: Clips, count: int, random: Generator) -> Floats:
    """Words that run together, or that come one by one as they were recorded."""
    is_fluent, pause_share = random.random() < 0.75, random.uniform(0.03, 0.3)
    sound, at = np.zeros(count), 0
    while at < count:
        word = one_of(words, random)
        word = _trimmed(word) if is_fluent else word
        sound[at : at + len(word)] += word[: count - at] * random.lognormal(0, 0.25)
        is_pause = random.random() < pause_share
        gap_s = random.uniform(0.25, 1.2) if is_pause else random.uniform(-0.04, 0.12)
        at += max(len(word) + round(gap_s * RATE_HZ), _BLOCK)
    return sound


def scattered(clips: Clips, count: int, random: Generator) -> Floats:
    """Each clip once, anywhere, and silence between."""
    sound = np.zeros(count)
    for clip in clips:
        at = random.integers(max(count - len(clip), 0) + 1)
        sound[at : at + len(clip)] += clip[:count]
    return sound


def power_of(sound: Floats, low_hz: float = 100, high_hz: float = 1000) -> float:
    """The mean power within a band, and never quite zero."""
    size = fft.next_fast_len(len(sound), real=True)
    band = fft.rfft(sound, size)[int(low_hz * size / RATE_HZ) : int(high_hz * size / RATE_HZ)]
    return max(2 * float(np.vdot(band, band).real) / size / len(sound), 1e-18)


def _trimmed(word: Floats) -> Floats:
    loud = np.flatnonzero(np.abs(word) >= 0.06 * np.abs(word).max())
    return word[max(loud[0] - _BLOCK, 0) : loud[-1] + _BLOCK]
