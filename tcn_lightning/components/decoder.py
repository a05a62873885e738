"""The plain decoder: from a network's state to the outputs of each point, and to its forecast."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Forecast
from tcn_lightning.components.inputs import Features, Inputs
from tcn_lightning.features.trailing import SMALLEST_UNIT
from tcn_lightning.nn.decoders import LinearDecoder, StepDecoder
from tcn_lightning.nn.heads import Head


class Readout(NamedTuple):
    """The layers from a state to a whole horizon, as a direct network asks for them."""

    state_size: int
    kind: Literal["steps", "linear"]
    width: int  # of `steps`
    depth: int  # of `linear`
    reads_future: bool


class Decoder(nn.Module):
    """A point is the last value, or zero, plus an output in units of the typical distance.

    A network without a `Readout` makes the `output_size` outputs itself, and calls `to_forecast`.
    """

    unit: Tensor
    layers: nn.Module
    samples_steps = False  # whether it takes batches that are `sampled`

    def __init__(self, inputs: Inputs, head: Head, readout: Readout | None, extra: int = 0) -> None:
        """A subclass takes `extra` outputs for each point."""
        super().__init__()
        self.shapes = shapes = inputs.shapes
        self.has_baseline = inputs.level  # whether outputs of zero are a sensible forecast
        self.shrinkage = 1.0  # the share of the network's correction that is kept after training
        self.output_size = shapes.targets * (1 + head.outputs + extra)
        steps = shapes.horizon if inputs.whole_horizon else 1
        self.register_buffer("unit", torch.ones(steps, shapes.targets))
        if readout:
            future = inputs.future_size if readout.reads_future else 0
            sizes = readout.state_size, future, shapes.horizon, self.output_size
            if readout.kind == "linear":
                self.layers = LinearDecoder(*sizes, readout.depth)
            else:
                self.layers = StepDecoder(*sizes, readout.width)

    def forward(self, state: Tensor, x: Features, batch: Batch, head: Head) -> Forecast:
        """`state` is (B, M, state_size)."""
        future = x.future[:, self.shapes.window + batch.gap :]
        return self.to_forecast(self._outputs(state, future, x.terms, batch), x.terms, head)

    def _outputs(self, state: Tensor, future: Tensor, terms: Any, batch: Batch) -> Tensor:
        return self.layers(state, future, batch)

    def to_forecast(self, outputs: Tensor, terms: Any, head: Head) -> Forecast:
        """`outputs` is (B, M, H, output_size)."""
        outputs = self._by_target(outputs)
        unit = self.unit.expand_as(outputs[..., 0])
        kept = 1 if self.training else self.shrinkage
        return head(terms + kept * unit * outputs[..., 0], outputs[..., 1:], unit)

    def _by_target(self, outputs: Tensor) -> Tensor:
        # 16 bits are too coarse for a small change on a large level.
        return outputs.float().unflatten(-1, (self.shapes.targets, -1))

    def fit_statistics(self, terms: Any, actual: Tensor, weights: Tensor) -> None:
        if self.has_baseline:
            distances = ((actual - terms).abs() * weights).sum((0, 1))
            self.unit = (distances / weights.sum((0, 1)).clamp_min(1e-9)).clamp_min(SMALLEST_UNIT)

    def with_own_loss(
        self, losses: Tensor, weights: Tensor, terms: Any, loss_of: Callable[[Tensor], Tensor]
    ) -> tuple[Tensor, Tensor]:
        """Each point's loss and weight, with those of any forecast that the terms hold."""
        return losses, weights
