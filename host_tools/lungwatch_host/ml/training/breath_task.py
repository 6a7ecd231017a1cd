"""Training the breath network: its layers, the sampler of its batches, and its loss."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lungwatch.analysis.features import (
    BURST_FRAMES,
    BURST_MEL,
    STEPS_PER_S,
    TONE_FRAMES,
    Features,
    Levels,
    with_background,
)
from lungwatch.analysis.front_end import MEL, RATE_HZ
from lungwatch.analysis.networks.outputs import BREATH_OUTPUTS, BreathState
from lungwatch.kernels.layers import Shape
from lungwatch_host.ml.training.examples import (
    CLIP_S,
    Example,
    ExampleSet,
    synthetic_breathing_example,
)
from lungwatch_host.ml.training.fitting import Loss, Task
from lungwatch_host.ml.training.float_network import FloatNetwork, Plan
from lungwatch_host.ml.training.phase_targets import Allowed, phase_targets
from lungwatch_host.ml.training.sources import Source

_WIDTH = 48
_CROPS, _STEPS = 12, 224
_CLIPS = 48
_SHARES = {"synthetic": 0.3, "whole breaths": 0.4, "loud parts": 0.3}
_LOG_TEMPO_RANGE = (-0.6, 0.45)
_MOST_OVER_PLAIN_NOISE = 60  # synthetic examples with no real background
_UNAUGMENTED_CLIP_SHARE = 0.9
_MIXUP_ALPHA = 0.4  # of the beta distribution by which two clips are mixed

_PLAN = Plan(
    # Two inputs a band: with no quiet moment to hear a phase against, the background helps.
    tones=(Shape(2, 12, 4, 5, stride=2, pool_bands=2), Shape(12, 16, 3, 3, pool_bands=4)),
    bursts=(Shape(BURST_MEL.bands, 16, 8, stride=2, pool_frames=5),),
    trunk=(
        Shape(80, _WIDTH),
        *(Shape(_WIDTH, _WIDTH, 3, gap=1 << i, adds_input=True) for i in range(6)),
        Shape(_WIDTH, 4, rectifies=False),  # the kernel makes outputs in fours
    ),
    dropout=0.15,
    shortcut_dropout=0.25,
    weight_decay=1,
)


@dataclass(frozen=True, eq=False)
class _Item:
    """One recording that the sampler can draw."""

    variants: Sequence[Example]
    allowed: Allowed  # for the first variant


class _Batch:
    def __init__(self, crops: int, steps: int) -> None:
        self.tones = np.zeros((crops, steps * TONE_FRAMES, 2 * MEL.bands), np.float32)
        self.bursts = np.zeros((crops, steps * BURST_FRAMES, BURST_MEL.bands), np.float32)

    def fill(self, crop: int, features: Features, first: float, count: int, length: float) -> None:
        """Fills a crop with `count` steps from `first`, of features retimed to `length` steps."""

        def retimed(levels: Levels) -> Levels:
            frames = len(levels) // features.steps
            at = (first + (np.arange(count * frames) + 0.5) / frames) / length
            return np.asarray(levels[(at * len(levels)).astype(int)])

        tones = with_background(retimed(features.tones), features.background_spectrum)
        bursts = retimed(features.bursts)
        self.tones[crop, : len(tones)] = tones
        self.bursts[crop, : len(bursts)] = bursts


class _Sampler:
    """Draws crops of long recordings, and clips that hold one phase."""

    def __init__(self, examples: Mapping[Source, ExampleSet], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._groups: dict[str, list[_Item]] = defaultdict(list)
        self._clips: list[Sequence[Example]] = []
        count = min(_MOST_OVER_PLAIN_NOISE, 2 * len(examples) + 10)
        synthetic = [synthetic_breathing_example(None, self._random) for _ in range(count)]
        for each in examples.values():
            synthetic += each.synthetic_breathing
            if not each.real or not each.real[0].events:
                continue
            plain = each.real[0]
            if plain.features.steps > CLIP_S * STEPS_PER_S:
                is_whole = any(event.is_cycle or event.phase for event in plain.events)
                self._add("whole breaths" if is_whole else "loud parts", each.real)
            elif plain.events[0].phase:
                self._clips.append(each.real)
        for example in synthetic:
            self._add("synthetic", [example])

    def _add(self, group: str, variants: Sequence[Example]) -> None:
        allowed = phase_targets(variants[0].features, variants[0].events)
        if not allowed.all():
            self._groups[group].append(_Item(variants, allowed))

    @property
    def has_clips(self) -> bool:
        return bool(self._clips)

    def draw_crops(self) -> tuple[_Batch, Tensor]:
        """With their allowed states. Each has its own tempo: few recordings are slow or fast."""
        random = self._random
        batch = _Batch(_CROPS, _STEPS)
        allowed = np.ones((_CROPS, _STEPS, BREATH_OUTPUTS), bool)
        names = list(self._groups)
        shares = np.array([_SHARES[name] for name in names])
        for crop, name in enumerate(random.choice(names, _CROPS, p=shares / shares.sum())):
            item = self._groups[name][random.integers(len(self._groups[name]))]
            features = item.variants[int(random.integers(len(item.variants)))].features
            length = len(item.allowed) / np.exp(random.uniform(*_LOG_TEMPO_RANGE))
            count = min(_STEPS, int(length))
            first = random.uniform(0, length - count)
            batch.fill(crop, features, first, count, length)
            at = (first + np.arange(count) + 0.5) / length
            allowed[crop, :count] = item.allowed[(at * len(item.allowed)).astype(int)]
        batch.tones *= random.lognormal(0, 0.2, (_CROPS, 1, 1))
        return batch, torch.from_numpy(allowed)

    def draw_clips(self) -> tuple[_Batch, Tensor]:
        """With each one's share of inspiration. They are few, so Zhang et al.'s mixup is used."""
        random = self._random
        batch, shares = _Batch(_CLIPS, STEPS_PER_S), np.zeros(_CLIPS, np.float32)
        for crop, pick in enumerate(random.integers(len(self._clips), size=_CLIPS)):
            variants = self._clips[pick]
            is_plain = random.random() < _UNAUGMENTED_CLIP_SHARE
            clip = variants[0 if is_plain else random.integers(len(variants))]
            batch.fill(
                crop, clip.features, 0, min(clip.features.steps, STEPS_PER_S), clip.features.steps
            )
            shares[crop] = clip.events[0].phase == "inspiration"
        batch.tones *= random.lognormal(0, 0.1, (_CLIPS, 1, 1))
        weights = random.beta(_MIXUP_ALPHA, _MIXUP_ALPHA, _CLIPS)
        for values in (batch.tones.T, batch.bursts.T, shares):
            values += weights * (np.roll(values, 1, axis=-1) - values)
        return batch, torch.from_numpy(shares)


def _learns_from(source: Source) -> bool:
    return bool(source.labels.events or source.labels.is_poor)


def _updates_per_epoch(sources: Sequence[Source]) -> float:
    """It has less to learn than the sound network, so an epoch covers a third of the sound."""
    samples = sum(len(each.sound) for each in sources)
    return samples / RATE_HZ * STEPS_PER_S / (_CROPS * _STEPS) / 3


def _make_loss(examples: Mapping[Source, ExampleSet], seed: int) -> Loss:
    return partial(_loss, _Sampler(examples, seed))


def _loss(sampler: _Sampler, network: FloatNetwork) -> Tensor:
    crops, allowed = sampler.draw_crops()
    if not sampler.has_clips:
        return _step_loss(_forward(network, crops)[0], allowed)
    clips, inspiration_shares = sampler.draw_clips()
    of_crops, of_clips = _forward(network, crops, clips)
    margins = of_clips[..., BreathState.INSPIRATION] - of_clips[..., BreathState.EXPIRATION]
    targets = 0.05 + 0.9 * inspiration_shares
    clip_loss = functional.binary_cross_entropy_with_logits(margins.mean(dim=1), targets)
    return _step_loss(of_crops, allowed) + clip_loss


def _forward(network: FloatNetwork, *batches: _Batch) -> list[Tensor]:
    tones = [torch.from_numpy(batch.tones) for batch in batches]
    return network.forward(tones, [torch.from_numpy(batch.bursts) for batch in batches])


def _step_loss(log_odds: Tensor, allowed: Tensor) -> Tensor:
    """Any of the allowed states will do. The floor limits the pull of a wrong label."""
    probabilities = (log_odds[..., :BREATH_OUTPUTS].softmax(dim=2) * allowed).sum(dim=2)
    is_known = ~allowed.all(dim=2)
    return -((0.97 * probabilities + 0.01).log() * is_known).sum() / is_known.sum().clamp(min=1)


BREATH_TASK = Task(_PLAN, _learns_from, _updates_per_epoch, _make_loss)
