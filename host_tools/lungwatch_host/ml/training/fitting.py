"""Gradient descent, the same for every network."""

from collections.abc import Callable

import torch
from torch import Tensor

from lungwatch.analysis.networks.network import Network
from lungwatch_host.ml.training.float_network import FloatNetwork, Plan

_PEAK_RATE = 4e-3


def fit(
    plan: Plan,
    loss_of: Callable[[FloatNetwork], Tensor],
    updates: int,
    seed: int,
    tick: Callable[[], None],
) -> Network:
    return descend(plan, loss_of, updates, seed, tick).quantised()


def descend(
    plan: Plan,
    loss_of: Callable[[FloatNetwork], Tensor],
    updates: int,
    seed: int,
    tick: Callable[[], None],
) -> FloatNetwork:
    """`loss_of` draws a batch. One thread, so that the result does not depend on the cores."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    network = FloatNetwork(plan)
    for parameter in network.parameters():
        if parameter.ndim == 4:
            parameter.data = parameter.data.contiguous(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=plan.weight_decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _PEAK_RATE, updates, pct_start=0.15)
    for _ in range(updates):
        optimiser.zero_grad()
        loss_of(network).backward()  # type: ignore[no-untyped-call]
        optimiser.step()
        schedule.step()
        network.keep_order()
        tick()
    return network
