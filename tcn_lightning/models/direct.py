"""Networks that encode a window and give the whole horizon at once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor

from tcn_lightning.batch import LONG_HORIZON, Batch, Forecast, Shapes
from tcn_lightning.components.decoder import Readout
from tcn_lightning.components.inputs import Features
from tcn_lightning.models.network import Losses, Network


def windows_of(x: Tensor, length: int, spacing: int = 1) -> Tensor:
    """(B, length + (M - 1) x spacing, ...) -> (B x M, length, ...)"""
    return x.unfold(1, length, spacing).movedim(-1, 2).flatten(0, 1)


def each_window(
    encode: Callable[[Tensor], Tensor], x: Tensor, window: int, spacing: int = 1
) -> Tensor:
    """Encode the windows of (B, T, F) apart, by a map of (N, W, F) to (N, ...)."""
    origins = (x.shape[1] - window) // spacing + 1
    return encode(windows_of(x, window, spacing)).unflatten(0, (-1, origins))


class WholeHorizonNetwork(Network):
    """Forecasts all the steps of an origin at once. A subclass implements `forecast`."""

    shares_passes = False
    skips_origins = True

    def __init__(
        self, shapes: Shapes, settings: Network.Settings, readout: Readout | None = None
    ) -> None:
        super().__init__(shapes, settings, whole_horizon=True, readout=readout)
        self.history = shapes.window + self.inputs.reach
        self.read_context(self.inputs.context_history)

    def forward(self, batch: Batch) -> Forecast:
        return self.forecast(self.inputs(batch), batch)

    def forecast(self, x: Features, batch: Batch) -> Forecast:
        raise NotImplementedError

    def training_losses(self, batch: Batch) -> list[Losses]:
        x = self.inputs(batch)
        return [self.horizon_losses(self.forecast(x, batch), x, batch)]

    def horizon_losses(self, forecast: Forecast, x: Features, batch: Batch) -> Losses:
        losses = self.losses_of(batch, forecast, batch.actual, batch.scored)
        return self.decoder.with_own_loss(
            *losses, x.terms, lambda point: self.point_loss(batch.actual - point)
        )

    def prepare_step(self, batch: Batch) -> Batch:
        batch = self.augment(batch)
        return replace(batch, prepared=self.inputs.prepare(batch))

    @torch.no_grad()
    def fit_statistics(self, sample: Batch) -> None:
        self.inputs.fit_statistics(sample)
        sample, terms = self.inputs.fit_terms(self.augmentation.shifted(sample))
        weights = self.weights(sample, sample.actual, sample.scored)
        self.decoder.fit_statistics(terms, sample.actual, weights)


class DirectNetwork(WholeHorizonNetwork):
    """An encoder and a decoder. A subclass passes the size of its state and implements `encode`."""

    class Settings(Network.Settings):
        decoder: Literal["steps", "linear"]
        decoder_width: PositiveInt
        known_future: Literal["decoder", "window", "none"]

    linear_layers = 1  # of the linear decoder

    def __init__(self, shapes: Shapes, settings: Settings, state_size: int) -> None:
        layers = settings.decoder, settings.decoder_width, self.linear_layers
        readout = Readout(state_size, *layers, reads_future=settings.known_future == "decoder")
        super().__init__(shapes, settings, readout)
        # Each step of the window reads what is known of itself, or of one whole lead later.
        self.window_lead = shapes.lead if settings.known_future == "window" else 0

    def forecast(self, x: Features, batch: Batch) -> Forecast:
        state = self.encode_stretch(x.window(self.window_lead), batch)
        return self.decoder(state, x, batch, self.head)

    def encode(self, windows: Tensor) -> Tensor:
        """(N, window, input_size) -> (N, state_size)"""
        raise NotImplementedError

    def encode_stretch(self, x: Tensor, batch: Batch) -> Tensor:
        """The steps of all windows -> (B, M, state_size). Override it to share work."""
        return each_window(self.encode, x, self.shapes.window, batch.spacing)

    def augment(self, batch: Batch) -> Batch:
        """A thinned batch also loses every other step of a long horizon: neighbours err alike."""
        batch = super().augment(batch)
        able = self.decoder.samples_steps and batch.spacing % 2 == 0
        if self.training and able and batch.horizon > LONG_HORIZON:
            return batch.sampled(int(torch.randint(2, ())), every=2)
        return batch
