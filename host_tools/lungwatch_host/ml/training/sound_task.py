"""Training the sound network: its layers, the sampler of its batches, and its loss."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lungwatch.analysis.features import BURST_MEL, STEPS_PER_S
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.networks.outputs import SoundOutput
from lungwatch.kernels.arrays import Floats
from lungwatch.kernels.layers import Shape
from lungwatch_host.ml.corpus.labels import UNLABELLED_CHESTS, Event
from lungwatch_host.ml.training.crops import Crops
from lungwatch_host.ml.training.disturbances import Disturbances
from lungwatch_host.ml.training.examples import (
    Example,
    ExampleSet,
    assumed_finding,
    simulated_chest_examples,
)
from lungwatch_host.ml.training.fitting import Loss, Task
from lungwatch_host.ml.training.float_network import FloatNetwork, Plan
from lungwatch_host.ml.training.room_sounds import one_of
from lungwatch_host.ml.training.sound_targets import Bag, masked_steps, targets_of
from lungwatch_host.ml.training.sources import Source

_WIDTH = 64
_GAPS = (1, 2, 4, 8, 16, 32)
_CROPS, _STEPS = 25, 112
_PAIRS = 6  # of crops: a recording, and a noisy or lossy copy of it
_LOSSY_SHARE = 0.45  # of those copies
_CONSISTENCY_WEIGHT = 0.4
_MISS_WEIGHT = 3  # of a lossy copy that scores lower than its original: a miss is the worse fault
_MOST_RUBBING_SOUNDS = 300
_MOST_SIMULATED_CHESTS = 400
# Of the single crops. An empty room shows what a cry or a knock is like with no breath under it.
_SIMULATED_SHARE, _EMPTY_ROOM_SHARE = 0.1, 0.12
_UNAUGMENTED_SHARE = 0.1
# Each stethoscope gives as much abnormal as normal sound, or the network would learn to go by it.
_SHARES = {"abnormal": 0.47, "normal": 0.42, "poor": 0.11, "synthetic": 0.15, "unlabelled": 0.1}
_LABEL_SMOOTHING = 0.02
_STEP_LOSS_WEIGHT = 0.6
_WEIGHTS = {
    SoundOutput.RHONCHI: 0.3,
    SoundOutput.STRIDOR: 0.3,
    SoundOutput.COARSE: 0.3,
    SoundOutput.ANY: 0.5,
}
_POOLED_BY_PEAK = (SoundOutput.CONTINUOUS, SoundOutput.DISCONTINUOUS, SoundOutput.ANY)
_MASKED_LOG_ODDS, _FLOOR_LOG_ODDS = -1e4, -3

_PLAN = Plan(
    tones=(
        # The background shows which bands hold the chest, and which only the room or a coder.
        Shape(2, 16, 4, 5, stride=2, pool_bands=2),
        Shape(16, 32, 3, 3, pool_bands=2),
        # The strongest over all bands: a wheeze is the same thing at any pitch.
        Shape(32, 64, 3, 3, pool_bands=8),
    ),
    bursts=(Shape(BURST_MEL.bands, 32, 8, stride=2), Shape(32, 48, 3, pool_frames=5)),
    trunk=(
        Shape(112, _WIDTH),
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
    noisy: Sequence[Example] = ()
    lossy: Sequence[Example] = ()


class _Batch:
    """Its first crops come in pairs."""

    def __init__(self) -> None:
        self.crops = Crops(_CROPS, _STEPS)
        self.step_targets = np.full((_CROPS, _STEPS, len(SoundOutput)), np.nan, np.float32)
        self.bags: list[tuple[int, Bag]] = []  # each with the index of its crop
        self.is_heard = np.zeros((_CROPS, _STEPS), bool)  # within the recording, and not masked
        self.is_lossy = np.zeros(_PAIRS, bool)

    def fill(self, crop: int, example: Example, first: int) -> None:
        count = min(_STEPS, example.features.steps - first)
        self.crops.fill(crop, example.features, first, count)
        self.step_targets[crop, :count], bags = targets_of(example, first, count)
        self.bags += [(crop, bag) for bag in bags]
        self.is_heard[crop, :count] = ~masked_steps(example, first, count)


class _Sampler:
    """Draws augmented crops, balanced between sets, people, and normal and abnormal sound."""

    def __init__(self, examples: Mapping[Source, ExampleSet], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._items, probabilities = _balanced_items(examples)
        # Unlabelled sound teaches only that a copy should score as its original does.
        self._for_pairs = _cumulative(probabilities * [bool(each.noisy) for each in self._items])
        is_labelled = [each.group != "unlabelled" for each in self._items]
        self._for_singles = _cumulative(probabilities * is_labelled)
        self._simulated = simulated_chest_examples(min(_MOST_SIMULATED_CHESTS, len(examples)), seed)
        self._empty_rooms = [one for each in examples.values() for one in each.no_chest]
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
        batch = _Batch()
        for crop in range(0, 2 * _PAIRS, 2):
            self._fill_pair(batch, crop)
            self._vary(batch.crops, slice(crop, crop + 2))
        for crop in range(2 * _PAIRS, _CROPS):
            self._fill_single(batch, crop)
            self._vary(batch.crops, slice(crop, crop + 1))
        # Otherwise a sound that these labels never name would be left to chance.
        batch.step_targets[..., self._never_positive] = 0
        return batch

    def _fill_pair(self, batch: _Batch, crop: int) -> None:
        item = self._items[self._for_pairs.searchsorted(self._random.random())]
        plain = item.variants[0]
        is_lossy = batch.is_lossy[crop // 2] = (
            bool(item.lossy) and self._random.random() < _LOSSY_SHARE
        )
        first = self._first_step(item, plain)
        batch.fill(crop, plain, first)
        batch.fill(
            crop + 1, one_of(item.lossy if is_lossy else item.noisy or [plain], self._random), first
        )

    def _fill_single(self, batch: _Batch, crop: int) -> None:
        item = self._items[self._for_singles.searchsorted(self._random.random())]
        draw = self._random.random()
        if draw < _SIMULATED_SHARE:
            item = _Item("synthetic", "", [one_of(self._simulated, self._random)])
        elif draw < _SIMULATED_SHARE + _EMPTY_ROOM_SHARE and self._empty_rooms:
            item = _Item("poor", "", [one_of(self._empty_rooms, self._random)])
        is_plain = self._random.random() < _UNAUGMENTED_SHARE
        example = item.variants[0] if is_plain else one_of(item.variants, self._random)
        batch.fill(crop, example, self._first_step(item, example))

    def _first_step(self, item: _Item, example: Example) -> int:
        last = max(example.features.steps - _STEPS, 0)
        if item.event is None:
            return int(self._random.integers(last + 1))
        scale = STEPS_PER_S * example.features.steps / item.variants[0].features.steps
        low, high = sorted((item.event.end_s * scale - _STEPS, item.event.start_s * scale))
        return int(min(max(self._random.uniform(low, high), 0), last))

    def _vary(self, crops: Crops, which: slice) -> None:
        self._disturbances.add_to(crops.tones[which], crops.bursts[which])
        crops.vary(which, self._random)


def _cumulative(weights: Floats) -> Floats:
    """If every weight is zero, all weigh alike."""
    sums = np.cumsum(weights if weights.any() else weights + 1)
    return np.asarray(sums / sums[-1])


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
    real = partial(
        _Item, person=person, variants=examples.real, noisy=examples.noisy, lossy=examples.lossy
    )
    if not plain.finding and not plain.events:
        return [real("unlabelled")]
    items = [
        _Item("synthetic", person, [example], event)
        for example in examples.synthetic_events
        for event in example.events
    ]
    events = [event for event in plain.events if event.sound]
    if plain.finding and (not events or (plain.finding == "normal" and not events[0].is_cycle)):
        group = "normal" if plain.finding == "normal" else "abnormal"
        return [*items, real(group)]
    for event in events:
        if event.sound != "normal":
            items.append(real("abnormal", event=event))
        elif event.is_cycle or event.phase:
            items.append(real("normal", event=event))
    return items


def _positive_outputs(example: Example) -> list[bool]:
    """For each output, whether its target is 1 anywhere in this example."""
    if example.finding == "abnormal":  # it may hold either kind, so neither is taught as absent
        example = replace(example, finding="both")
    steps, bags = targets_of(example, 0, example.features.steps)
    return list((np.vstack([steps, *(bag.targets for bag in bags)]) == 1).any(axis=0))


def _learns_from(source: Source) -> bool:
    labels = source.labels
    has_sound_events = any(event.sound for event in labels.events)
    is_labelled = assumed_finding(labels) or labels.is_poor or has_sound_events
    return bool(is_labelled or labels.dataset in UNLABELLED_CHESTS)


def _updates_per_epoch(sources: Sequence[Source]) -> float:
    """Unlabelled sound does not count, nor paced breathing, which is long and all alike."""
    labelled = (each for each in sources if each.labels.dataset not in UNLABELLED_CHESTS)
    samples = sum(len(each.sound) for each in labelled if not each.labels.rate_per_min)
    return samples / RATE_HZ * STEPS_PER_S / (_CROPS * _STEPS)


def _make_loss(examples: Mapping[Source, ExampleSet], seed: int) -> Loss:
    return partial(_loss, _Sampler(examples, seed))


def _loss(sampler: _Sampler, network: FloatNetwork) -> Tensor:
    batch = sampler.draw()
    tones, bursts = batch.crops.inputs()
    (log_odds,) = network([tones], [bursts])
    step_targets = torch.from_numpy(batch.step_targets)
    step_loss = _cross_entropy(log_odds, step_targets).mean(dim=(0, 1)).sum()
    return (
        _bag_loss(log_odds, batch.bags)
        + _STEP_LOSS_WEIGHT * step_loss
        + _CONSISTENCY_WEIGHT * _consistency_loss(log_odds, batch)
    )


def _consistency_loss(log_odds: Tensor, batch: _Batch) -> Tensor:
    """How far a copy's pooled scores lie from its original's, in pieces of about a second."""
    pairs = log_odds[: 2 * _PAIRS, :, list(_POOLED_BY_PEAK)].reshape(_PAIRS, 2, _STEPS, -1)
    is_compared = torch.from_numpy(batch.is_heard[1 : 2 * _PAIRS : 2, None, :, None])
    # Under the floor, one score is as good as another.
    floored = functional.softplus(pairs - _FLOOR_LOG_ODDS) * is_compared
    pooled = floored.reshape(_PAIRS, 2, 4, _STEPS // 4, -1).logsumexp(dim=3)
    differences = functional.smooth_l1_loss(pooled[:, 0], pooled[:, 1], reduction="none", beta=0.5)
    is_miss = (pooled[:, 1] < pooled[:, 0]) & torch.from_numpy(batch.is_lossy)[:, None, None]
    return (differences * torch.where(is_miss, _MISS_WEIGHT, 1)).mean(dim=(0, 1)).sum()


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
