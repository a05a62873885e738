"""Networks that encode a window and give the whole horizon at once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple, cast

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from tcn_lightning.batch import LONG_HORIZON, Batch, Forecast, Shapes
from tcn_lightning.features.context_window import Context
from tcn_lightning.features.inputs import TargetFeatures
from tcn_lightning.features.linear_baseline import BaselineTerms
from tcn_lightning.models.network import Network
from tcn_lightning.nn.decoders import ContextDecoder, LinearDecoder, StepDecoder
from tcn_lightning.nn.losses import weighted_mean

IN_CONTEXT_WEIGHT = 0.5  # of its own loss
DECODER_DROPOUT = 0.75  # of the encoder's. The context gives a decoder much to learn by heart
ADAPTED_STRETCHES = 384  # at most, where each has a context to work through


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


Outputs = Callable[[StepInputs, BaselineTerms, Batch], Tensor]


class Prepared(NamedTuple):
    """All that a forecast needs and no weight bears on."""

    steps: StepInputs  # without the series' vectors
    last: Tensor  # this and the next three are the arguments of `LinearBaseline.terms`
    at_origin: Tensor
    ahead: Tensor
    local: Tensor
    context: Context | None


class WholeHorizonNetwork(Network):
    """Gives all the outputs of an origin at once. A subclass implements `outputs`."""

    shares_passes = False

    def __init__(self, shapes: Shapes, settings: Network.Settings) -> None:
        super().__init__(shapes, settings, whole_horizon=True)
        self.history = shapes.window + self.inputs.reach
        self.read_context(self.in_context.window.history if self.in_context else 0)

    def outputs(self, steps: StepInputs, terms: BaselineTerms, batch: Batch) -> Tensor:
        """(B, M, H, output_size)"""
        raise NotImplementedError

    def forward(self, batch: Batch) -> Forecast:
        return self.forecasts(self.outputs, batch)[0]

    def forecasts(self, outputs: Outputs, batch: Batch) -> tuple[Forecast, BaselineTerms]:
        prepared = cast(Prepared, batch.prepared or self._prepared(batch))
        terms = self._terms(prepared, batch)
        steps = _with_series(self, prepared.steps, batch)
        return self.emit(outputs(steps, terms, batch), terms), terms

    def loss(self, batch: Batch) -> Tensor:
        return self.loss_by(self.outputs, batch if batch.prepared else self.augment(batch))

    def loss_by(self, outputs: Outputs, batch: Batch) -> Tensor:
        (forecast, terms) = self.forecasts(outputs, batch)
        actual = batch.actual
        losses = self.losses(forecast, actual)
        weights = self.weights(batch, actual, batch.scored)
        if terms.in_context is not None:
            losses = losses + IN_CONTEXT_WEIGHT * self.point_loss(actual - terms.in_context)
            weights = weights * terms.scale.rsqrt()  # rough weeks are mostly noise
        return weighted_mean(losses, weights)

    def prepare_step(self, batch: Batch) -> Batch:
        batch = self.augment(batch)
        return replace(batch, prepared=self._prepared(batch))

    @torch.no_grad()
    def fit_statistics(self, sample: Batch) -> None:
        self.inputs.fit_statistics(sample)
        sample = self.shifted(sample)
        if self.in_context:
            self.in_context.fit_statistics(sample)
            sample = sample.rows(slice(None, None, -(-len(sample.row) // ADAPTED_STRETCHES)))
        parts = [self._terms(self._prepared(part), part)[:3] for part in sample.split(64)]
        base, regressors, scale = map(torch.cat, zip(*parts, strict=True))
        terms = BaselineTerms(base, regressors, scale)
        counts = self.weights(sample, sample.actual, sample.scored)
        self.linear_baseline.fit_statistics(terms, sample.actual, counts, self.switches.scarce_data)

    def _prepared(self, batch: Batch) -> Prepared:
        def at_origins(sequence: Tensor, first: int) -> Tensor:
            return sequence[:, first : first + batch.span : batch.spacing]

        steps = _fixed_steps(self, batch)
        (lagged, _, local) = steps.features
        first = self.shapes.window - 1
        at_origin = at_origins(lagged, first)
        ahead = batch.horizons(lagged)
        if self.origin_lags:
            own = self.origin_lags(batch, steps.target, lagged)
            at_origin = torch.cat([at_origin, own[0]], -1)
            ahead = torch.cat([ahead, own[1]], -1)
        last = at_origins(steps.target, batch.first_origin)
        local = at_origins(local, first + self.shapes.lead)
        context = self.in_context.window(batch) if self.in_context else None
        return Prepared(steps, last, at_origin, ahead, local, context)

    def _terms(self, prepared: Prepared, batch: Batch) -> BaselineTerms:
        _, last, at_origin, ahead, local, context = prepared
        point = features = marks = None
        if self.in_context:
            point, *own, features, marks = self.in_context(context, batch)
            at_origin = torch.cat([at_origin, own[0]], -1)
            ahead = torch.cat([ahead, own[1]], -1)
        terms = self.linear_baseline.terms(last, at_origin, ahead, local)
        return terms._replace(steps=batch.steps, features=features, in_context=point, marks=marks)


def read_steps(network: Network, batch: Batch) -> StepInputs:
    return _with_series(network, _fixed_steps(network, batch), batch)


def _with_series(network: Network, steps: StepInputs, batch: Batch) -> StepInputs:
    return steps._replace(planned=network.inputs.with_series(steps.planned, batch))


def _fixed_steps(network: Network, batch: Batch) -> StepInputs:
    inputs = network.inputs
    start = batch.first_origin - network.shapes.window + 1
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
            terms += self.in_context.features if self.in_context else 0
            dropout = DECODER_DROPOUT * self.dropout_rate if self.in_context else 0
            self.decoder = ContextDecoder(
                state_size, planned, terms, *sizes, settings.decoder_width, dropout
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
        return self.decode(states, steps, terms, batch)

    def decode(
        self, states: Tensor, steps: StepInputs, terms: BaselineTerms, batch: Batch
    ) -> Tensor:
        planned = steps.planned[:, self.shapes.window + batch.gap :]
        if isinstance(self.decoder, ContextDecoder):
            return self.decoder(states, planned, batch, self.linear_baseline.as_inputs(terms))
        return self.decoder(states, planned, batch)
