"""Training the sound network: its layers, the sampler of its batches, and its loss."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from lungwatch.analysis.features import BURST_FRAMES, BURST_MEL, STEPS_PER_S, TONE_FRAMES
from lungwatch.analysis.front_end import MEL, RATE_HZ
from lungwatch.analysis.networks.outputs import SoundOutput
from lungwatch.kernels.arrays import Floats
from lungwatch.kernels.layers import Shape
from lungwatch_host.ml.corpus.labels import Event
from lungwatch_host.ml.training.disturbances import Disturbances
from lungwatch_host.ml.training.examples import Example, ExampleSet, assumed_finding
from lungwatch_host.ml.training.fitting import Loss, Task
from lungwatch_host.ml.training.float_network import FloatNetwork, Plan
from lungwatch_host.ml.training.sound_targets import Bag, targets_of
from lungwatch_host.ml.training.sources import Source

_WIDTH = 48
_GAPS = (1, 2, 4, 8, 16, 32)
_CROPS, _STEPS = 24, 112
_MOST_RUBBING_SOUNDS = 300
_MOST_BANDS_SHIFTED = 2
_UNAUGMENTED_SHARE = 0.25
# Each stethoscope gives as much abnormal as normal sound, or the network would learn to go by it.
_SHARES = {"abnormal": 0.47, "normal": 0.42, "poor": 0.11, "synthetic": 0.15}
_LABEL_SMOOTHING = 0.02
_STEP_LOSS_WEIGHT = 0.6
_WEIGHTS = {
    SoundOutput.RHONCHI: 0.3,
    SoundOutput.STRIDOR: 0.3,
    SoundOutput.COARSE: 0.3,
    SoundOutput.ANY: 0.5,
}
_POOLED_BY_PEAK = (SoundOutput.CONTINUOUS, SoundOutput.DISCONTINUOUS, SoundOutput.ANY)
_MASKED_LOG_ODDS = -1e4

_PLAN = Plan(
    tones=(
        Shape(1, 16, 4, 5, stride=2, pool_bands=2),
        Shape(16, 16, 3, 3, pool_bands=2),
        # The strongest over all bands: a wheeze is the same thing at any pitch.
        Shape(16, 48, 3, 3, pool_bands=8),
    ),
    bursts=(Shape(BURST_MEL.bands, 16, 8, stride=2), Shape(16, 32, 3, pool_frames=5)),
    trunk=(
        Shape(80, _WIDTH),
        *(Shape(_WIDTH, _WIDTH, 3, gap=gap, adds_input=True) for gap in _GAPS),
        Shape(_WIDTH, len(SoundOutput), rectifies=False),
    ),
    dropout=0.1,
    shortcut_dropout=0,
    weight_decay=0.1,
)


@dataclass(frozen=True, eq=False)
class _Item:
    """One thing that the sampler can draw: a recording, or one event in it."""

    group: str  # a key of _SHARES
    person: str
    variants: Sequence[Example]
    event: Event | None = None  # of the first variant, for the crop to hold


@dataclass(frozen=True, eq=False)
class _Batch:
    tones: Tensor
    bursts: Tensor
    step_targets: Tensor
    bags: list[tuple[int, Bag]]  # each with the index of its crop


class _Sampler:
    """Draws augmented crops, balanced between sets, people, and normal and abnormal sound."""

    def __init__(self, examples: Mapping[Source, ExampleSet], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._items, self._probabilities = _balanced_items(examples)
        positives = [_positive_outputs(each.real[0]) for each in examples.values() if each.real]
        self._never_positive = np.flatnonzero(~np.any(positives, axis=0))
        poor = [
            example.features
            for source, each in examples.items()
            if source.labels.is_poor
            for example in each.real
        ]
        rubbing_count = min(_MOST_RUBBING_SOUNDS, len(examples))
        self._disturbances = Disturbances(poor, rubbing_count, _STEPS, self._random)

    def draw(self) -> _Batch:
        tones = np.zeros((_CROPS, _STEPS * TONE_FRAMES, MEL.bands), np.float32)
        bursts = np.zeros((_CROPS, _STEPS * BURST_FRAMES, BURST_MEL.bands), np.float32)
        targets = np.full((_CROPS, _STEPS, len(SoundOutput)), np.nan, np.float32)
        bags: list[tuple[int, Bag]] = []
        picks = self._random.choice(len(self._items), _CROPS, p=self._probabilities)
        for crop, pick in enumerate(picks):
            example, first = self._choose_crop(self._items[pick])
            features = example.features
            count = min(_STEPS, features.steps - first)
            for batch, levels in ((tones, features.tones), (bursts, features.bursts)):
                frames = len(levels) // features.steps
                batch[crop, : count * frames] = levels[first * frames : (first + count) * frames]
            targets[crop, :count], crop_bags = targets_of(example, first, count)
            bags += [(crop, bag) for bag in crop_bags]
        # Otherwise a sound that these labels never name would be left to chance.
        targets[..., self._never_positive] = 0
        self._augment(tones, bursts)
        return _Batch(
            torch.from_numpy(tones), torch.from_numpy(bursts), torch.from_numpy(targets), bags
        )

    def _choose_crop(self, item: _Item) -> tuple[Example, int]:
        """A variant, and the crop's first step in it."""
        is_plain = self._random.random() < _UNAUGMENTED_SHARE
        example = item.variants[0 if is_plain else int(self._random.integers(len(item.variants)))]
        last = max(example.features.steps - _STEPS, 0)
        if item.event is None:
            return example, int(self._random.integers(last + 1))
        scale = STEPS_PER_S * example.features.steps / item.variants[0].features.steps
        low, high = sorted((item.event.end_s * scale - _STEPS, item.event.start_s * scale))
        return example, int(np.clip(self._random.uniform(low, high), 0, last))

    def _augment(self, tones: NDArray[np.float32], bursts: NDArray[np.float32]) -> None:
        """Varies each crop's contrast, level and pitch in place, and adds disturbances."""
        contrast = self._random.lognormal(0, 0.1, (_CROPS, 1, 1))
        tones[:] = tones * contrast + self._random.normal(0, 3, (_CROPS, 1, 1))
        bursts[:] = bursts * contrast + self._random.normal(0, 2, (_CROPS, 1, BURST_MEL.bands))
        for crop_tones, crop_bursts in zip(tones, bursts, strict=True):
            self._disturbances.add_to(crop_tones, crop_bursts)
            shift = self._random.integers(-_MOST_BANDS_SHIFTED, _MOST_BANDS_SHIFTED + 1)
            crop_tones[:] = crop_tones.take(np.arange(MEL.bands) + shift, axis=1, mode="clip")


def _balanced_items(examples: Mapping[Source, ExampleSet]) -> tuple[list[_Item], Floats]:
    """All that can be drawn, and the probability of drawing each."""
    groups: dict[tuple[str, str], list[_Item]] = defaultdict(list)
    people: dict[str, set[str]] = defaultdict(set)
    for source, each in examples.items():
        people[source.family].add(source.labels.person)
        for item in _items_of(source.labels.person, each):
            groups[source.family, item.group].append(item)
    recordings = Counter(source.family for source in examples)
    weights = []
    for (family, name), group in groups.items():
        # One much-recorded person must not stand for a whole kind.
        counts = Counter(item.person for item in group)
        shares = np.array([counts[item.person] ** -0.4 for item in group])
        family_size = (recordings[family] * len(people[family])) ** (1 / 3)
        weights.append(shares / shares.sum() * _SHARES[name] * family_size)
    items = [item for group in groups.values() for item in group]
    return items, np.concatenate(weights) / sum(map(np.sum, weights))


def _items_of(person: str, examples: ExampleSet) -> list[_Item]:
    if not examples.real:
        return []
    plain = examples.real[0]
    if plain.is_poor:
        return [_Item("poor", person, examples.real)]
    items = [
        _Item("synthetic", person, [example], event)
        for example in examples.synthetic_events
        for event in example.events
    ]
    events = [event for event in plain.events if event.sound]
    if plain.finding and (not events or (plain.finding == "normal" and not events[0].is_cycle)):
        group = "normal" if plain.finding == "normal" else "abnormal"
        return [*items, _Item(group, person, examples.real)]
    for event in events:
        if event.sound != "normal":
            items.append(_Item("abnormal", person, examples.real, event))
        elif event.is_cycle or event.phase:
            items.append(_Item("normal", person, examples.real, event))
    return items


def _positive_outputs(example: Example) -> list[bool]:
    """For each output, whether its target is 1 anywhere in this example."""
    steps, bags = targets_of(example, 0, example.features.steps)
    return list((np.vstack([steps, *(bag.targets for bag in bags)]) == 1).any(axis=0))


def _learns_from(source: Source) -> bool:
    labels = source.labels
    has_sound_events = any(event.sound for event in labels.events)
    return bool(assumed_finding(labels) or labels.is_poor or has_sound_events)


def _updates_per_epoch(sources: Sequence[Source]) -> float:
    """Paced breathing is long and all alike, so it does not count."""
    samples = sum(len(each.sound) for each in sources if not each.labels.rate_per_min)
    return samples / RATE_HZ * STEPS_PER_S / (_CROPS * _STEPS)


def _make_loss(examples: Mapping[Source, ExampleSet], seed: int) -> Loss:
    return partial(_loss, _Sampler(examples, seed))


def _loss(sampler: _Sampler, network: FloatNetwork) -> Tensor:
    batch = sampler.draw()
    (log_odds,) = network([batch.tones], [batch.bursts])
    step_loss = _cross_entropy(log_odds, batch.step_targets).mean(dim=(0, 1)).sum()
    return _bag_loss(log_odds, batch.bags) + _STEP_LOSS_WEIGHT * step_loss


def _bag_loss(log_odds: Tensor, bags: Sequence[tuple[int, Bag]]) -> Tensor:
    """Pooled as analysis pools: ln(mean(exp)) for sounds, and a mean for the rest."""
    inside = np.zeros((len(bags), _STEPS, 1), np.float32)
    for row, (_, bag) in zip(inside, bags, strict=True):
        row[bag.steps] = 1
    mask, chosen = torch.from_numpy(inside), log_odds[[crop for crop, _ in bags]]
    peaks = (chosen + (1 - mask) * _MASKED_LOG_ODDS).logsumexp(dim=1) - mask.sum(dim=1).log()
    means = (chosen * mask).sum(dim=1) / mask.sum(dim=1)
    pooled = torch.where(
        torch.tensor([each in _POOLED_BY_PEAK for each in SoundOutput]), peaks, means
    )
    targets = np.array([bag.targets for _, bag in bags], np.float32)
    losses = _cross_entropy(pooled, torch.from_numpy(targets))
    return losses.sum(dim=1) @ torch.tensor([float(bag.weight) for _, bag in bags]) / _CROPS


def _cross_entropy(log_odds: Tensor, targets: Tensor) -> Tensor:
    smoothed = targets.nan_to_num() * (1 - 2 * _LABEL_SMOOTHING) + _LABEL_SMOOTHING
    losses = functional.binary_cross_entropy_with_logits(log_odds, smoothed, reduction="none")
    return losses * ~targets.isnan() * torch.tensor([_WEIGHTS.get(each, 1) for each in SoundOutput])


SOUND_TASK = Task(_PLAN, _learns_from, _updates_per_epoch, _make_loss)
