"""The network in floating point, for training, and its rounding to the kernel's integers."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from lungwatch.analysis.networks.network import LEVELS_PER_UNIT, Network
from lungwatch.kernels.layers import Layer, Shape


@dataclass(frozen=True)
class Plan:
    """A network's layers, and how it is regularised."""

    tones: tuple[Shape, ...]
    bursts: tuple[Shape, ...]
    trunk: tuple[Shape, ...]
    dropout: float  # of channels, before the trunk's first and last layers
    shortcut_dropout: float  # of what a layer adds to its input
    weight_decay: float


class _FloatLayer(nn.Module):
    """Takes batches of several lengths, and normalises them together."""

    def __init__(self, shape: Shape, dropout: float) -> None:
        super().__init__()
        self.shape, self._dropout = shape, dropout
        self.convolution = nn.Conv2d(
            shape.inputs,
            shape.outputs,
            (shape.window_frames, shape.window_bands),
            stride=(shape.stride, 1),
            padding=(
                (shape.window_frames - shape.stride) * shape.gap // 2,
                shape.window_bands // 2,
            ),
            dilation=(shape.gap, 1),
            bias=not shape.rectifies,
        )
        self.norm = nn.BatchNorm2d(shape.outputs) if shape.rectifies else None

    def forward(self, batches: list[Tensor]) -> list[Tensor]:
        outs = [self.convolution(batch) for batch in batches]
        pool = (self.shape.pool_frames, self.shape.pool_bands)
        if pool != (1, 1):
            outs = [functional.max_pool2d(out, pool) for out in outs]
        if self.norm:
            outs = [functional.relu(out) for out in self._normalised(self.norm, outs)]
        if not self.shape.adds_input:
            return outs
        dropped = (functional.dropout2d(out, self._dropout, self.training) for out in outs)
        return [batch + out for batch, out in zip(batches, dropped, strict=True)]

    @staticmethod
    def _normalised(norm: nn.BatchNorm2d, outs: list[Tensor]) -> list[Tensor]:
        if len(outs) == 1:
            return [norm(outs[0])]
        rows = [out.permute(0, 2, 3, 1) for out in outs]
        joined = torch.cat([row.flatten(0, 2) for row in rows])
        parts = norm(joined[:, :, None, None]).split([row[..., 0].numel() for row in rows])
        return [
            p.reshape(row.shape).permute(0, 3, 1, 2) for p, row in zip(parts, rows, strict=True)
        ]

    def clamp_norm_scales(self) -> None:
        """The kernel folds the norm's scale into the weights, before pooling: it must be > 0."""
        if self.norm:
            self.norm.weight.data.clamp_(min=1e-3)

    def quantised(self) -> Layer:
        weights = self.convolution.weight.detach().permute(0, 2, 3, 1).flatten(1).double()
        biases = self.convolution.bias
        if self.norm:
            assert self.norm.running_var is not None
            assert self.norm.running_mean is not None
            scales = self.norm.weight.detach() / (self.norm.running_var + self.norm.eps).sqrt()
            weights = weights * scales[:, None]
            biases = self.norm.bias - self.norm.running_mean * scales
        assert biases is not None
        return Layer.from_floats(self.shape, weights.numpy(), biases.detach().double().numpy())


class FloatNetwork(nn.Module):
    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self._dropout = plan.dropout
        self._stacks = [
            [_FloatLayer(shape, plan.shortcut_dropout) for shape in shapes]
            for shapes in (plan.tones, plan.bursts, plan.trunk)
        ]
        self.layers = nn.ModuleList(layer for stack in self._stacks for layer in stack)

    def forward(self, tones: Sequence[Tensor], bursts: Sequence[Tensor] = ()) -> list[Tensor]:
        """Each batch is levels as [crops][frames][bands]. Returns [crops][steps][outputs]."""
        branches = [
            self._run_layers(layers, [batch / LEVELS_PER_UNIT for batch in batches])
            for layers, batches in zip(self._stacks, (tones, bursts), strict=False)
            if layers
        ]
        joined = [torch.cat(parts, dim=2) for parts in zip(*branches, strict=True)]
        *body, last = self._stacks[2]
        hidden = self._run_layers(body, self._drop_channels(joined))
        return self._run_layers([last], self._drop_channels(hidden))

    def _drop_channels(self, batches: list[Tensor]) -> list[Tensor]:
        masks = (torch.ones_like(batch[:, :1]) for batch in batches)
        kept = (functional.dropout(mask, self._dropout, self.training) for mask in masks)
        return [batch * mask for batch, mask in zip(batches, kept, strict=True)]

    @staticmethod
    def _run_layers(layers: list[_FloatLayer], batches: list[Tensor]) -> list[Tensor]:
        channels = layers[0].shape.inputs
        batches = [b.reshape(*b.shape[:2], -1, channels).permute(0, 3, 1, 2) for b in batches]
        for layer in layers:
            batches = layer(batches)
        return [batch.permute(0, 2, 3, 1).flatten(2) for batch in batches]

    def clamp_norm_scales(self) -> None:
        for stack in self._stacks:
            for layer in stack:
                layer.clamp_norm_scales()

    def quantised(self) -> Network:
        return Network(*self.quantised_stacks())

    def quantised_stacks(self) -> list[tuple[Layer, ...]]:
        return [tuple(layer.quantised() for layer in stack) for stack in self._stacks]
