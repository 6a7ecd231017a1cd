"""Teaching the sound network: its layers, which crops it hears, and its loss."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lungwatch.analysis.features import BRIEF, BURST_FRAMES, STEPS_PER_S, TONE_FRAMES
from lungwatch.analysis.front_end import MEL, RATE_HZ
from lungwatch.analysis.networks.sound_outputs import Output
from lungwatch.kernels.layers import Shape
from lungwatch_host.ml.corpus.labels import Event
from lungwatch_host.ml.training.disturbances import Disturbances
from lungwatch_host.ml.training.examples import Example, Takes, assumed_finding
from lungwatch_host.ml.training.float_network import FloatNetwork, Plan
from lungwatch_host.ml.training.sound_targets import Bag, targets_of
from lungwatch_host.ml.training.sources import Source

_WIDTH = 48
_GAPS = (1, 2, 4, 8, 16, 32)
_CROPS, _STEPS = 24, 112
_RUBBED_SCENES = 300
_MOST_BANDS_SHIFTED = 2
_PLAIN_SHARE = 0.25
# Every stethoscope is heard about as often with sounds as without, or it would give them away.
_SHARES = {"abnormal": 0.47, "normal": 0.42, "poor": 0.11, "implanted": 0.15}
_SMOOTHING = 0.02
_STEP_WEIGHT = 0.6
_WEIGHTS = {Output.RHONCHI: 0.3, Output.STRIDOR: 0.3, Output.COARSE: 0.3, Output.ANY: 0.5}
_ANYWHERE = (Output.CONTINUOUS, Output.DISCONTINUOUS, Output.ANY)
_OUTSIDE = -1e4


@dataclass(frozen=True, eq=False)
class _Subject:
    person: str
    takes: Sequence[Example]
    event: Event | None = None  # of the first take, for the crop to hold


class SoundLessons:
    plan = Plan(
        tones=(
            Shape(1, 16, 4, 5, stride=2, pool_bands=2),
            Shape(16, 16, 3, 3, pool_bands=2),
            # The strongest over all bands: a wheeze is the same thing at any pitch.
            Shape(16, 48, 3, 3, pool_bands=8),
        ),
        bursts=(Shape(BRIEF.bands, 16, 8, stride=2), Shape(16, 32, 3, pool_frames=5)),
        trunk=(
            Shape(80, _WIDTH),
            *(Shape(_WIDTH, _WIDTH, 3, gap=gap, adds_input=True) for gap in _GAPS),
            Shape(_WIDTH, len(Output), rectifies=False),
        ),
        dropout=0.1,
        shortcut_dropout=0,
        weight_decay=0.1,
    )

    @staticmethod
    def learns_from(source: Source) -> bool:
        labels = source.labels
        return bool(
            assumed_finding(labels) or labels.is_poor or any(e.sound for e in labels.events)
        )

    @staticmethod
    def updates_an_epoch(sources: Sequence[Source]) -> float:
        """Paced breathing is long and all alike, so it does not count."""
        samples = sum(len(each.sound) for each in sources if not each.labels.rate_per_min)
        return samples / RATE_HZ * STEPS_PER_S / (_CROPS * _STEPS)

    def __init__(self, material: Sequence[tuple[Source, Takes]], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        groups: dict[tuple[str, str], list[_Subject]] = defaultdict(list)
        for source, takes in material:
            for name, subject in _subjects(source.labels.person, takes):
                groups[source.family, name].append(subject)
        recordings = Counter(source.family for source, _ in material)
        people = Counter(family for family, _ in {(s.family, s.labels.person) for s, _ in material})
        self._subjects = [subject for group in groups.values() for subject in group]
        chances = []
        for (family, name), group in groups.items():
            # One much-recorded person must not stand for a whole kind.
            counts = Counter(subject.person for subject in group)
            shares = np.array([counts[subject.person] ** -0.4 for subject in group])
            size = (recordings[family] * people[family]) ** (1 / 3)
            chances.append(shares / shares.sum() * _SHARES[name] * size)
        self._chances = np.concatenate(chances) / sum(map(np.sum, chances))
        taught = [_taught(takes.real[0]) for _, takes in material if takes.real]
        self._never_true = np.flatnonzero(~np.any(taught, axis=0))
        poor = [take.views for s, takes in material if s.labels.is_poor for take in takes.real]
        scenes = min(_RUBBED_SCENES, len(material))
        self._disturbances = Disturbances(poor, scenes, _STEPS, self._random)

    def loss(self, network: FloatNetwork) -> Tensor:
        tones = np.zeros((_CROPS, _STEPS * TONE_FRAMES, MEL.bands), np.float32)
        bursts = np.zeros((_CROPS, _STEPS * BURST_FRAMES, BRIEF.bands), np.float32)
        steps = np.full((_CROPS, _STEPS, len(Output)), np.nan, np.float32)
        bags: list[tuple[int, Bag]] = []
        for crop, pick in enumerate(
            self._random.choice(len(self._chances), _CROPS, p=self._chances)
        ):
            take, first = self._place(self._subjects[pick])
            count = min(_STEPS, take.views.steps - first)
            for batch, view in ((tones, take.views.tones), (bursts, take.views.bursts)):
                frames = len(view) // take.views.steps
                batch[crop, : count * frames] = view[first * frames : (first + count) * frames]
            steps[crop, :count], found = targets_of(take, first, count)
            bags += [(crop, bag) for bag in found]
        # Or a kind that these labels never name would be left to chance.
        steps[..., self._never_true] = 0
        contrast = self._random.lognormal(0, 0.1, (_CROPS, 1, 1))
        tones[:] = tones * contrast + self._random.normal(0, 3, (_CROPS, 1, 1))
        bursts[:] = bursts * contrast + self._random.normal(0, 2, (_CROPS, 1, BRIEF.bands))
        for crop_tones, crop_bursts in zip(tones, bursts, strict=True):
            self._disturbances.add_to(crop_tones, crop_bursts)
            shift = self._random.integers(-_MOST_BANDS_SHIFTED, _MOST_BANDS_SHIFTED + 1)
            crop_tones[:] = crop_tones.take(np.arange(MEL.bands) + shift, axis=1, mode="clip")
        (log_odds,) = network([torch.from_numpy(tones)], [torch.from_numpy(bursts)])
        each_step = _cross_entropy(log_odds, torch.from_numpy(steps)).mean(dim=(0, 1)).sum()
        return _bag_loss(log_odds, bags) + _STEP_WEIGHT * each_step

    def _place(self, subject: _Subject) -> tuple[Example, int]:
        is_plain = self._random.random() < _PLAIN_SHARE
        take = subject.takes[0 if is_plain else int(self._random.integers(len(subject.takes)))]
        last = max(take.views.steps - _STEPS, 0)
        if subject.event is None:
            return take, int(self._random.integers(last + 1))
        scale = STEPS_PER_S * take.views.steps / subject.takes[0].views.steps
        low, high = sorted((subject.event.end_s * scale - _STEPS, subject.event.start_s * scale))
        return take, int(np.clip(self._random.uniform(low, high), 0, last))


def _subjects(person: str, takes: Takes) -> list[tuple[str, _Subject]]:
    if not takes.real:
        return []
    plain = takes.real[0]
    found = [
        ("implanted", _Subject(person, [take], event))
        for take in takes.implanted
        for event in take.events
    ]
    events = [event for event in plain.events if event.sound]
    if plain.is_poor:
        return [("poor", _Subject(person, takes.real))]
    if plain.finding and (not events or (plain.finding == "normal" and not events[0].is_cycle)):
        name = "normal" if plain.finding == "normal" else "abnormal"
        return [*found, (name, _Subject(person, takes.real))]
    for event in events:
        if event.sound != "normal":
            found.append(("abnormal", _Subject(person, takes.real, event)))
        elif event.is_cycle or event.phase:
            found.append(("normal", _Subject(person, takes.real, event)))
    return found


def _taught(take: Example) -> list[bool]:
    """Which outputs this take shows to be true somewhere."""
    steps, bags = targets_of(take, 0, take.views.steps)
    return list((np.vstack([steps, *(bag.targets for bag in bags)]) == 1).any(axis=0))


def _bag_loss(log_odds: Tensor, bags: Sequence[tuple[int, Bag]]) -> Tensor:
    """Pooled as analysis pools: a soft maximum for sounds, and a mean for the rest."""
    inside = np.zeros((len(bags), _STEPS, 1), np.float32)
    for row, (_, bag) in zip(inside, bags, strict=True):
        row[bag.steps] = 1
    mask, chosen = torch.from_numpy(inside), log_odds[[crop for crop, _ in bags]]
    peaks = (chosen + (1 - mask) * _OUTSIDE).logsumexp(dim=1) - mask.sum(dim=1).log()
    means = (chosen * mask).sum(dim=1) / mask.sum(dim=1)
    pooled = torch.where(torch.tensor([each in _ANYWHERE for each in Output]), peaks, means)
    losses = _cross_entropy(pooled, torch.from_numpy(np.array([b.targets for _, b in bags], "f4")))
    return losses.sum(dim=1) @ torch.tensor([float(bag.weight) for _, bag in bags]) / _CROPS


def _cross_entropy(log_odds: Tensor, targets: Tensor) -> Tensor:
    smoothed = targets.nan_to_num() * (1 - 2 * _SMOOTHING) + _SMOOTHING
    losses = functional.binary_cross_entropy_with_logits(log_odds, smoothed, reduction="none")
    return losses * ~targets.isnan() * torch.tensor([_WEIGHTS.get(each, 1) for each in Output])
