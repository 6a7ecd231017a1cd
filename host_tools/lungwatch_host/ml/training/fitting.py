"""Gradient descent, the same for every network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lungwatch_host.ml.training.examples import ExampleSet
from lungwatch_host.ml.training.float_network import FloatNetwork, Plan
from lungwatch_host.ml.training.sources import Source

_PEAK_LEARNING_RATE = 4e-3

Loss = Callable[[FloatNetwork], Tensor]  # each call draws a new batch


@dataclass(frozen=True)
class Task:
    """What differs between training the breath network and training the sound network."""

    plan: Plan
    learns_from: Callable[[Source], bool]
    updates_per_epoch: Callable[[Sequence[Source]], float]
    make_loss: Callable[[Mapping[Source, ExampleSet], int], Loss]  # from examples and a seed


def fit(plan: Plan, loss: Loss, updates: int, seed: int, tick: Callable[[], None]) -> FloatNetwork:
    """Runs on one thread, so that the result does not depend on the cores."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    network = FloatNetwork(plan)
    for parameter in network.parameters():
        if parameter.ndim == 4:
            parameter.data = parameter.data.contiguous(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=plan.weight_decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _PEAK_LEARNING_RATE, updates, pct_start=0.15
    )
    for _ in range(updates):
        optimiser.zero_grad()
        loss(network).backward()  # type: ignore[no-untyped-call]
        optimiser.step()
        schedule.step()
        network.clamp_norm_scales()
        tick()
    return network
