"""Networks that encode a window and give the whole horizon at once."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.models.network import Network
from tcn_lightning.nn.decoders import LinearDecoder, StepDecoder


def windows_of(x: Tensor, length: int) -> Tensor:
    """(B, length + M - 1, ...) -> (B x M, length, ...)"""
    return x.unfold(1, length, 1).movedim(-1, 2).flatten(0, 1)


def each_window(encode: Callable[[Tensor], Tensor], x: Tensor, window: int) -> Tensor:
    """Encode every window of (B, W + M - 1, F) apart, by a map of (N, W, F) to (N, ...)."""
    return encode(windows_of(x, window)).unflatten(0, (-1, x.shape[1] - window + 1))


class Steps(NamedTuple):
    """A batch's inputs from the start of its first window on."""

    known: Tensor  # measured and past inputs, up to the last origin
    planned: Tensor  # up to the end of the last horizon
    references: Tensor  # likewise

    def joined(self, ahead: int = 0) -> Tensor:
        """Each known step with what is planned for `ahead` steps later."""
        return torch.cat([self.known, self.planned[:, ahead : ahead + self.known.shape[1]]], -1)


class WholeHorizonNetwork(Network):
    """Gives all the outputs of an origin at once. A subclass implements `outputs`."""

    shares_passes = False

    def __init__(self, shapes: Shapes, settings: Network.Settings) -> None:
        super().__init__(shapes, settings, steps_at_once=shapes.horizon)
        self.history = shapes.window + self.inputs.reach

    def outputs(self, steps: Steps, batch: Batch) -> Tensor:
        """(B, M, H, output_size)"""
        raise NotImplementedError

    def forward(self, batch: Batch) -> Forecast:
        steps = read_steps(self, batch)
        references = steps.references[:, self.shapes.window - 1 :]
        return self.emit(self.outputs(steps, batch), *self._anchors(batch, references))

    def adapt(self, sample: Batch) -> None:
        self.inputs.adapt(sample)
        references = self.inputs.seasonal(sample.target, sample.first_origin)
        self.anchor.adapt(
            *self._anchors(sample, references), sample.actual, self.weights(sample, sample.scored)
        )

    def _anchors(self, batch: Batch, references: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The anchor's arguments, given references from the first origin onwards."""
        origins = slice(0, batch.span, batch.spacing)
        last = batch.target[:, batch.first_origin :][:, origins]
        return last, references[:, origins], batch.horizons(references)


def read_steps(network: Network, batch: Batch) -> Steps:
    inputs, start = network.inputs, batch.first_origin - network.shapes.window + 1
    stop = batch.first_origin + batch.span
    references, before = inputs.references(batch, start)
    measured = inputs.measured_between(batch, start, stop, references)
    known = torch.cat([measured, batch.past[:, start:stop]], -1)
    return Steps(known, inputs.planned(batch, start, references, before), references)


class DirectNetwork(WholeHorizonNetwork):
    """An encoder and a decoder. A subclass passes the size of its state and implements `encode`."""

    class Settings(Network.Settings):
        decoder: Literal["steps", "linear"]
        decoder_width: PositiveInt
        known_future: Literal["decoder", "window", "none"]

    linear_layers = 1  # of the linear decoder

    def __init__(self, shapes: Shapes, settings: Settings, state_size: int) -> None:
        super().__init__(shapes, settings)
        self.known_future = settings.known_future
        planned = self.inputs.planned_size if settings.known_future == "decoder" else 0
        sizes = state_size, planned, shapes.horizon, self.output_size
        self.decoder: nn.Module = (
            StepDecoder(*sizes, settings.decoder_width)
            if settings.decoder == "steps"
            else LinearDecoder(*sizes, self.linear_layers)
        )

    def encode(self, windows: Tensor) -> Tensor:
        """(N, window, input_size) -> (N, state_size)"""
        raise NotImplementedError

    def encode_stretch(self, x: Tensor, batch: Batch) -> Tensor:
        """The steps of all windows -> (B, M, state_size). Override it to share work."""
        return each_window(self.encode, x, self.shapes.window)

    def encoder_inputs(self, steps: Steps) -> Tensor:
        """Each step with what is planned for itself, or for one whole lead later."""
        return steps.joined(self.shapes.lead if self.known_future == "window" else 0)

    def outputs(self, steps: Steps, batch: Batch) -> Tensor:
        states = self.encode_stretch(self.encoder_inputs(steps), batch)
        return self.decoder(states, steps.planned[:, self.shapes.window + batch.gap :], batch)
