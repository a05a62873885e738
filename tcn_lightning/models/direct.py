"""Networks that encode a window and give the whole horizon at once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple, cast

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tcn_lightning.batch import LONG_HORIZON, Batch, Forecast, Shapes
from tcn_lightning.features.inputs import TargetFeatures
from tcn_lightning.features.linear_baseline import BaselineTerms
from tcn_lightning.models.network import Network
from tcn_lightning.nn.decoders import ContextDecoder, LinearDecoder, StepDecoder


def windows_of(x: Tensor, length: int) -> Tensor:
    """(B, length + M - 1, ...) -> (B x M, length, ...)"""
    return x.unfold(1, length, 1).movedim(-1, 2).flatten(0, 1)


def each_window(encode: Callable[[Tensor], Tensor], x: Tensor, window: int) -> Tensor:
    """Encode every window of (B, W + M - 1, F) apart, by a map of (N, W, F) to (N, ...)."""
    return encode(windows_of(x, window)).unflatten(0, (-1, x.shape[1] - window + 1))


class StepInputs(NamedTuple):
    """A batch's inputs from the start of its first window on."""

    known: Tensor  # measured and past inputs, up to the last origin
    planned: Tensor  # up to the end of the last horizon
    features: TargetFeatures  # likewise
    target: Tensor  # as the inputs read it, over the whole batch

    def joined(self, ahead: int = 0) -> Tensor:
        """Each known step with what is planned for `ahead` steps later."""
        return torch.cat([self.known, self.planned[:, ahead : ahead + self.known.shape[1]]], -1)


class Prepared(NamedTuple):
    """All that a forecast needs and no weight bears on."""

    steps: StepInputs  # without the series' vectors
    terms: BaselineTerms


class WholeHorizonNetwork(Network):
    """Gives all the outputs of an origin at once. A subclass implements `outputs`."""

    shares_passes = False

    def __init__(self, shapes: Shapes, settings: Network.Settings) -> None:
        super().__init__(shapes, settings, whole_horizon=True)
        self.history = shapes.window + self.inputs.reach

    def outputs(self, steps: StepInputs, terms: BaselineTerms, batch: Batch) -> Tensor:
        """(B, M, H, output_size)"""
        raise NotImplementedError

    def forward(self, batch: Batch) -> Forecast:
        steps, terms = cast(Prepared, batch.prepared or self._prepared(batch))
        steps = _with_series(self, steps, batch)
        return self.emit(self.outputs(steps, terms, batch), terms)

    def prepare_step(self, batch: Batch) -> Batch:
        batch = self.augment(batch)
        return replace(batch, prepared=self._prepared(batch))

    def _prepared(self, batch: Batch) -> Prepared:
        steps = _fixed_steps(self, batch)
        return Prepared(steps, self._terms(steps, batch))

    def adapt(self, sample: Batch) -> None:
        self.inputs.adapt(sample)
        sample = self.shifted(sample)
        terms = self._prepared(sample).terms
        self.linear_baseline.adapt(terms, sample.actual, self.weights(sample, sample.scored))

    def _terms(self, steps: StepInputs, batch: Batch) -> BaselineTerms:
        def at_origins(sequence: Tensor, first: int) -> Tensor:
            return sequence[:, first : first + batch.span : batch.spacing]

        (lagged, _, local), first = steps.features, self.shapes.window - 1
        at_origin, ahead = at_origins(lagged, first), batch.horizons(lagged)
        if self.origin_lags:
            own = self.origin_lags(batch, steps.target, lagged)
            at_origin, ahead = (
                torch.cat(pair, -1) for pair in zip((at_origin, ahead), own, strict=True)
            )
        last = at_origins(steps.target, batch.first_origin)
        local = at_origins(local, first + self.shapes.lead)
        return self.linear_baseline.terms(last, at_origin, ahead, local)._replace(steps=batch.steps)


def read_steps(network: Network, batch: Batch) -> StepInputs:
    return _with_series(network, _fixed_steps(network, batch), batch)


def _with_series(network: Network, steps: StepInputs, batch: Batch) -> StepInputs:
    return steps._replace(planned=network.inputs.with_series(steps.planned, batch))


def _fixed_steps(network: Network, batch: Batch) -> StepInputs:
    inputs, start = network.inputs, batch.first_origin - network.shapes.window + 1
    batch, stop = inputs.cleaned(batch), batch.first_origin + batch.span
    features = inputs.target_features(batch, start)
    local = features.local[:, network.shapes.lead :]  # as of each step itself
    measured = inputs.measured_between(batch, start, stop, features.lagged, local)
    known = torch.cat([measured, inputs.past(batch, start, stop)], -1)
    return StepInputs(known, inputs.planned(batch, start, features), features, batch.target)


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
        sizes = shapes.horizon, self.output_size
        self.decoder: nn.Module
        if settings.decoder == "steps" and self.switches.context_decoder:
            terms = shapes.targets * self.linear_baseline.size
            self.decoder = ContextDecoder(
                state_size, planned, terms, *sizes, settings.decoder_width
            )
        elif settings.decoder == "steps":
            self.decoder = StepDecoder(state_size, planned, *sizes, settings.decoder_width)
        else:
            self.decoder = LinearDecoder(state_size, planned, *sizes, self.linear_layers)

    def augment(self, batch: Batch) -> Batch:
        """A thinned batch also loses every other step of a long horizon: neighbours err alike."""
        batch, long = super().augment(batch), batch.horizon > LONG_HORIZON
        able = isinstance(self.decoder, ContextDecoder) and batch.spacing % 2 == 0
        if self.training and self.switches.sample_long_horizons and long and able:
            return batch.sampled(int(torch.randint(2, ())), every=2)
        return batch

    def encode(self, windows: Tensor) -> Tensor:
        """(N, window, input_size) -> (N, state_size)"""
        raise NotImplementedError

    def encode_stretch(self, x: Tensor, batch: Batch) -> Tensor:
        """The steps of all windows -> (B, M, state_size). Override it to share work."""
        return each_window(self.encode, x, self.shapes.window)

    def encoder_inputs(self, steps: StepInputs) -> Tensor:
        """Each step with what is planned for itself, or for one whole lead later."""
        return steps.joined(self.shapes.lead if self.known_future == "window" else 0)

    def outputs(self, steps: StepInputs, terms: BaselineTerms, batch: Batch) -> Tensor:
        states = self.encode_stretch(self.encoder_inputs(steps), batch)
        planned = steps.planned[:, self.shapes.window + batch.gap :]
        if isinstance(self.decoder, ContextDecoder):
            return self.decoder(states, planned, batch, self.linear_baseline.as_inputs(terms))
        return self.decoder(states, planned, batch)
