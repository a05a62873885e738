"""Networks that encode a window and give the whole horizon at once."""

from collections.abc import Callable
from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.models.network import Network
from tcn_lightning.nn.decoders import LinearDecoder, StepDecoder


def each_window(encode: Callable[[Tensor], Tensor], x: Tensor, window: int) -> Tensor:
    """Encode every window of (B, W + M - 1, F) apart, by a map of (N, W, F) to (N, ...)."""
    windows = x.unfold(1, window, 1).transpose(2, 3)
    return encode(windows.flatten(0, 1)).unflatten(0, (-1, windows.shape[1]))


class DirectNetwork(Network):
    """A subclass passes the size of its state and implements `encode`."""

    class Settings(Network.Settings):
        decoder: Literal["steps", "linear"]
        decoder_width: PositiveInt

    shares_passes = False
    linear_layers = 1  # of the linear decoder

    def __init__(self, shapes: Shapes, settings: Settings, state_size: int) -> None:
        super().__init__(shapes, settings, steps_at_once=shapes.horizon)
        self.history = shapes.window + self.inputs.reach
        sizes = state_size, self.inputs.planned_size, shapes.horizon, self.output_size
        self.decoder: nn.Module = (
            StepDecoder(*sizes, settings.decoder_width)
            if settings.decoder == "steps"
            else LinearDecoder(*sizes, self.linear_layers)
        )

    def encode(self, windows: Tensor) -> Tensor:
        """(N, window, input_size) -> (N, state_size)"""
        raise NotImplementedError

    def encode_stretch(self, x: Tensor, origins: int) -> Tensor:
        """(B, window + M - 1, input_size) -> (B, M, state_size). Override it to share work."""
        return each_window(self.encode, x, self.shapes.window)

    def forward(self, batch: Batch) -> Forecast:
        start = batch.first_origin - self.shapes.window + 1
        stop = batch.first_origin + batch.origins
        references, before = self.inputs.references(batch, start)
        planned = self.inputs.planned(batch, start, references, before)
        measured = self.inputs.measured_between(batch, start, stop, references)
        x = torch.cat([measured, batch.past[:, start:stop], planned[:, : stop - start]], -1)
        states = self.encode_stretch(x, batch.origins)
        outputs = self.decoder(states, planned[:, self.shapes.window + batch.gap :], batch)
        return self.emit(outputs, *self._anchors(batch, references[:, self.shapes.window - 1 :]))

    def adapt(self, sample: Batch) -> None:
        self.inputs.adapt(sample)
        references = self.inputs.seasonal(sample.target, sample.first_origin)
        self.anchor.adapt(
            *self._anchors(sample, references), sample.actual, self.weights(sample, sample.scored)
        )

    def _anchors(self, batch: Batch, references: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The anchor's arguments, given references from the first origin onwards."""
        last = batch.target[:, batch.first_origin : batch.first_origin + batch.origins]
        return last, references[:, : batch.origins], batch.horizons(references)
