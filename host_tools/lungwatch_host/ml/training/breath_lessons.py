"""Teaching the breath network: its layers, which crops it hears, and its loss."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lungwatch.analysis.features import (
    BRIEF,
    BURST_FRAMES,
    STEPS_PER_S,
    TONE_FRAMES,
    Features,
    Levels,
    with_colour,
)
from lungwatch.analysis.front_end import MEL, RATE_HZ
from lungwatch.analysis.networks.breath_parts import Part
from lungwatch.kernels.layers import Shape
from lungwatch_host.ml.training.examples import CLIP_S, Example, Takes, invented_take
from lungwatch_host.ml.training.float_network import FloatNetwork, Plan
from lungwatch_host.ml.training.phase_targets import Allowed, phase_targets
from lungwatch_host.ml.training.sources import Source

_WIDTH = 48
_CROPS, _STEPS = 12, 224
_CLIPS = 48
_SHARES = {"invented": 0.3, "whole breaths": 0.4, "loud parts": 0.3}
_LOG_TEMPO = (-0.6, 0.45)
_QUIET_SCENES = 60
_PLAIN_SHARE = 0.9
_BLEND = 0.4  # of the beta distribution by which two clips are mixed


@dataclass(frozen=True, eq=False)
class _Subject:
    takes: Sequence[Example]
    allowed: Allowed  # for the first take


class _Batch:
    def __init__(self, crops: int, steps: int) -> None:
        self.tones = np.zeros((crops, steps * TONE_FRAMES, 2 * MEL.bands), np.float32)
        self.bursts = np.zeros((crops, steps * BURST_FRAMES, BRIEF.bands), np.float32)

    def put(self, crop: int, views: Features, first: float, count: int, length: float) -> None:
        """`count` steps from `first`, of the views stretched to `length` steps."""

        def frames_of(view: Levels) -> Levels:
            frames = len(view) // views.steps
            at = (first + (np.arange(count * frames) + 0.5) / frames) / length
            return np.asarray(view[(at * len(view)).astype(int)])

        tones, bursts = with_colour(frames_of(views.tones), views.colour), frames_of(views.bursts)
        self.tones[crop, : len(tones)], self.bursts[crop, : len(bursts)] = tones, bursts


class BreathLessons:
    plan = Plan(
        # Two inputs a band: with no quiet moment to hear a phase against, its colour helps.
        tones=(Shape(2, 12, 4, 5, stride=2, pool_bands=2), Shape(12, 16, 3, 3, pool_bands=4)),
        bursts=(Shape(BRIEF.bands, 16, 8, stride=2, pool_frames=5),),
        trunk=(
            Shape(80, _WIDTH),
            *(Shape(_WIDTH, _WIDTH, 3, gap=1 << i, adds_input=True) for i in range(6)),
            Shape(_WIDTH, 4, rectifies=False),  # the kernel makes outputs in fours
        ),
        dropout=0.15,
        shortcut_dropout=0.25,
        weight_decay=1,
    )

    @staticmethod
    def learns_from(source: Source) -> bool:
        return bool(source.labels.events or source.labels.is_poor)

    @staticmethod
    def updates_an_epoch(sources: Sequence[Source]) -> float:
        """It has less to learn than the sound network, so it hears a third of the sound."""
        samples = sum(len(each.sound) for each in sources)
        return samples / RATE_HZ * STEPS_PER_S / (_CROPS * _STEPS) / 3

    def __init__(self, material: Sequence[tuple[Source, Takes]], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._groups: dict[str, list[_Subject]] = defaultdict(list)
        self._clips: list[Sequence[Example]] = []
        scenes = min(_QUIET_SCENES, 2 * len(material) + 10)
        invented = [invented_take(None, self._random) for _ in range(scenes)]
        for _, takes in material:
            invented += takes.invented
            if not takes.real or not (events := takes.real[0].events):
                continue
            if takes.real[0].views.steps > CLIP_S * STEPS_PER_S:
                is_whole = any(event.is_cycle or event.phase for event in events)
                self._add("whole breaths" if is_whole else "loud parts", takes.real)
            elif events[0].phase:
                self._clips.append(takes.real)
        for take in invented:
            self._add("invented", [take])

    def _add(self, group: str, takes: Sequence[Example]) -> None:
        allowed = phase_targets(takes[0].views, takes[0].events)
        if not allowed.all():
            self._groups[group].append(_Subject(takes, allowed))

    def loss(self, network: FloatNetwork) -> Tensor:
        crops, allowed = self._crops()
        if not self._clips:
            return _step_loss(_heard(network, crops)[0], allowed)
        clips, inspiration_shares = self._some_clips()
        of_crops, of_clips = _heard(network, crops, clips)
        leads = (of_clips[..., Part.INSPIRATION] - of_clips[..., Part.EXPIRATION]).mean(dim=1)
        targets = 0.05 + 0.9 * inspiration_shares
        each_clip = functional.binary_cross_entropy_with_logits(leads, targets)
        return _step_loss(of_crops, allowed) + each_clip

    def _crops(self) -> tuple[_Batch, Tensor]:
        """Each at its own tempo, since few recordings are very slow or very fast."""
        random = self._random
        batch = _Batch(_CROPS, _STEPS)
        allowed = np.ones((_CROPS, _STEPS, Part.HOLD), bool)
        names = list(self._groups)
        shares = np.array([_SHARES[name] for name in names])
        for crop, name in enumerate(random.choice(names, _CROPS, p=shares / shares.sum())):
            subject = self._groups[name][random.integers(len(self._groups[name]))]
            views = subject.takes[int(random.integers(len(subject.takes)))].views
            length = len(subject.allowed) / np.exp(random.uniform(*_LOG_TEMPO))
            count = min(_STEPS, int(length))
            first = random.uniform(0, length - count)
            batch.put(crop, views, first, count, length)
            at = (first + np.arange(count) + 0.5) / length
            allowed[crop, :count] = subject.allowed[(at * len(subject.allowed)).astype(int)]
        batch.tones *= random.lognormal(0, 0.2, (_CROPS, 1, 1))
        return batch, torch.from_numpy(allowed)

    def _some_clips(self) -> tuple[_Batch, Tensor]:
        """Each is blended with another, labels too (Zhang et al.'s mixup): they are few."""
        random = self._random
        batch, shares = _Batch(_CLIPS, STEPS_PER_S), np.zeros(_CLIPS, np.float32)
        for crop, pick in enumerate(random.integers(len(self._clips), size=_CLIPS)):
            takes = self._clips[pick]
            take = takes[0 if random.random() < _PLAIN_SHARE else random.integers(len(takes))]
            batch.put(crop, take.views, 0, min(take.views.steps, STEPS_PER_S), take.views.steps)
            shares[crop] = take.events[0].phase == "inspiration"
        batch.tones *= random.lognormal(0, 0.1, (_CLIPS, 1, 1))
        weights = random.beta(_BLEND, _BLEND, _CLIPS)
        for values in (batch.tones.T, batch.bursts.T, shares):
            values += weights * (np.roll(values, 1, axis=-1) - values)
        return batch, torch.from_numpy(shares)


def _heard(network: FloatNetwork, *batches: _Batch) -> list[Tensor]:
    tones = [torch.from_numpy(batch.tones) for batch in batches]
    return network.forward(tones, [torch.from_numpy(batch.bursts) for batch in batches])


def _step_loss(log_odds: Tensor, allowed: Tensor) -> Tensor:
    """Any of the allowed parts will do. The floor limits the pull of a wrong label."""
    chances = (log_odds[..., : Part.HOLD].softmax(dim=2) * allowed).sum(dim=2)
    is_known = ~allowed.all(dim=2)
    return -((0.97 * chances + 0.01).log() * is_known).sum() / is_known.sum().clamp(min=1)
