"""From a network's state to its forecast: what any decoder does, and the papers' plain one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Attention, Batch, Forecast
from tcn_lightning.components.inputs import Features, Inputs
from tcn_lightning.features.trailing import SMALLEST_UNIT
from tcn_lightning.nn.decoders import LinearDecoder
from tcn_lightning.nn.heads import Head

LEAST_TRUST = 0.25  # so that a network whose training earned none still learns from new rows


class Readout(NamedTuple):
    """What a network gives its decoder: a state (B, M, size), or outputs (B, M, H, output_size)."""

    state_size: int = 0  # 0 for outputs
    linear_layers: int = 1  # from a state to the outputs, as published
    reads_future: bool = True  # whether the decoder reads what is known of the horizon
    whole_horizon: bool = True  # or else, as published, each step has an origin of its own
    window: int | None = None  # the steps that a state depends on, if not those of the dataset


class Decoder(nn.Module):
    output_size: int
    has_baseline = True  # whether outputs of zero are a sensible forecast
    history = 0  # steps that it reads itself, if they are there
    cycle = 0  # as in a `Model`
    trust = 1.0  # the share of what training has changed that validation kept

    def forward(self, state: Tensor, x: Features, batch: Batch, head: Head) -> Forecast:
        raise NotImplementedError

    def to_forecast(self, outputs: Tensor, terms: Any, head: Head) -> Forecast:
        """For a network that forecasts step by step, and gathers the terms itself."""
        raise NotImplementedError

    def initialise(self) -> None:
        """Set the initial weights."""

    def fit_statistics(self, terms: Any, actual: Tensor, weights: Tensor) -> None:
        """On a sample of the training part."""

    def fit_effects(self, sample: Batch) -> None:
        """Likewise, of the covariates."""

    def slow_weights(self) -> tuple[list[nn.Parameter], float]:
        """Those that need only a share of the learning rate and no decay, and that share."""
        return [], 1

    def mark_start(self) -> None:
        """Training begins with the weights as they are now."""

    def scale_change(self, factor: float) -> None:
        """Multiply what training has changed."""

    def draw_back(self, trust: float) -> None:
        """Keep only that share of what training has changed."""
        self.scale_change(trust)
        self.trust = trust

    @contextmanager
    def as_trained(self) -> Iterator[None]:
        """For more training, which would otherwise learn again all that was drawn back."""
        kept = self.trust or LEAST_TRUST
        self.scale_change(1 / kept)
        yield
        self.scale_change(kept)

    def for_training(self, batch: Batch) -> Batch:
        """The part of a batch that a training step is worth spending on."""
        return batch

    def attention(self, state: Tensor, x: Features, batch: Batch) -> Attention:
        return Attention()


class PlainDecoder(Decoder):
    """A point is the last value, or zero, plus an output in units of the typical distance."""

    unit: Tensor

    def __init__(self, inputs: Inputs, head: Head, readout: Readout, extra: int = 0) -> None:
        """A subclass takes `extra` outputs for each point."""
        super().__init__()
        self.shapes = shapes = inputs.shapes
        self.has_baseline = inputs.level
        self.output_size = shapes.targets * (1 + head.outputs + extra)
        steps = shapes.horizon if inputs.whole_horizon else 1
        self.register_buffer("unit", torch.ones(steps, shapes.targets))
        self.layers: nn.Module | None = None
        if readout.state_size:
            future = inputs.future_size if readout.reads_future else 0
            sizes = readout.state_size, future, shapes.horizon, self.output_size
            self.layers = LinearDecoder(*sizes, readout.linear_layers)

    def forward(self, state: Tensor, x: Features, batch: Batch, head: Head) -> Forecast:
        future = x.future[:, self.shapes.window + batch.gap :]
        return self.to_forecast(self._outputs(state, future, x.terms, batch), x.terms, head)

    def _outputs(self, state: Tensor, future: Tensor, terms: Any, batch: Batch) -> Tensor:
        return self.layers(state, future, batch) if self.layers else state

    def to_forecast(self, outputs: Tensor, terms: Any, head: Head) -> Forecast:
        outputs = self._by_target(outputs)
        unit = self.unit.expand_as(outputs[..., 0])
        return head(terms + unit * outputs[..., 0], outputs[..., 1:], unit)

    def _by_target(self, outputs: Tensor) -> Tensor:
        # 16 bits are too coarse for a small change on a large level.
        return outputs.float().unflatten(-1, (self.shapes.targets, -1))

    def fit_statistics(self, terms: Any, actual: Tensor, weights: Tensor) -> None:
        if self.has_baseline:
            distances = ((actual - terms).abs() * weights).sum((0, 1))
            self.unit = (distances / weights.sum((0, 1)).clamp_min(1e-9)).clamp_min(SMALLEST_UNIT)
