"""Networks that, as published, forecast one step and feed it back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.components.decoder import Readout
from tcn_lightning.components.inputs import Features
from tcn_lightning.models.direct import each_window
from tcn_lightning.models.factory import frozen_readout
from tcn_lightning.models.network import Losses, Network
from tcn_lightning.nn.heads import Z90

Stepper = Callable[[Tensor], Tensor]  # inputs (B, M, input_size) -> states (B, M, state_size)


def sliding(last_state: Callable[[Tensor], Tensor], x: Tensor, window: int) -> Stepper:
    """Decode by encoding each new step afresh, with the `window` steps before it."""
    windows = x.unfold(1, window, 1).transpose(2, 3)  # (B, M, W, F)

    def step(inputs: Tensor) -> Tensor:
        nonlocal windows
        extended = torch.cat([windows, inputs[:, :, None]], 2)
        windows = extended[:, :, 1:]
        return last_state(extended.flatten(0, 1)).unflatten(0, (-1, inputs.shape[1]))

    return step


class WithoutFeedback(NamedTuple):
    """Inputs that need no feedback, from the start of the context to the end of the batch."""

    covariates: Tensor
    lags_before: Tensor  # of the step before
    lags: Tensor


class AutoregressiveNetwork(Network):
    """By default, its state at the origin goes to the pretrained decoder, as a direct one's does.

    As published, step t reads the target at t - 1 and the covariates at t, and gives the target
    at t. Training feeds true values; forecasting feeds each point forecast back. Past covariates
    are read one whole lead late, since nothing later is known at the end of a horizon.

    A subclass passes the size of its state and its `context`, the number of earlier steps that a
    state depends on, and implements `teacher_forcing` and `begin`.
    """

    def __init__(
        self, shapes: Shapes, settings: Network.Settings, state_size: int, context: int
    ) -> None:
        self.feeds_back = not settings.fine_tunes
        readout = Readout(whole_horizon=False)
        super().__init__(
            shapes,
            settings,
            readout if self.feeds_back else Readout(state_size, window=context + 1),
        )
        self.context = context
        if not self.feeds_back:
            return
        self.skips_origins = False
        self.history = context + max(
            self.inputs.reach + 1, self.inputs.past_reach + shapes.lead if shapes.past else 0
        )
        self.output = nn.Linear(state_size, self.decoder.output_size)
        if self.decoder.has_baseline:  # training starts from it
            nn.init.normal_(self.output.weight, std=0.01)
            nn.init.zeros_(self.output.bias)
        self.readout = frozen_readout(shapes, settings, state_size)
        if self.readout:
            self.read_context(self.readout.history)

    def state(self, x: Features, batch: Batch) -> Tensor:
        states = each_window(self.teacher_forcing, x.window(), self.context + 1, batch.spacing)
        return states[:, :, 0]

    def teacher_forcing(self, x: Tensor) -> Tensor:
        """(B, context + Q, input_size) -> the states of the last Q steps, (B, Q, state_size)."""
        raise NotImplementedError

    def begin(self, x: Tensor, origins: int) -> Stepper:
        """Read (B, context + M - 1, input_size), and return what decodes each further step."""
        raise NotImplementedError

    def teacher_forced(self, batch: Batch) -> tuple[Forecast, Tensor]:
        """Each step after the first origin from the true one before it, and its state."""
        read = self.inputs.cleaned(batch)
        known = self._known(read)
        states = self.teacher_forcing(self._true_inputs(read, known, batch.target.shape[1]))
        return self._step_forecast(states, self._teacher_forced_terms(read, known)), states

    def training_losses(self, batch: Batch) -> list[Losses]:
        if not self.feeds_back:
            return super().training_losses(batch)
        forecast, states = self.teacher_forced(batch)
        losses = [self.losses_of(batch, forecast, *_after_the_origin(batch))]
        if self.readout:
            direct = self.readout(batch.at_origins(states, 0), batch)
            losses.append(
                self.losses_of(batch, direct, batch.actual, batch.scored, self.readout.head)
            )
        return losses

    def _step_forecast(self, states: Tensor, terms: Any) -> Forecast:
        return self.decoder.to_forecast(self.output(states)[:, :, None], terms, self.head)

    def forward(self, batch: Batch) -> Forecast:
        if not self.feeds_back:
            return super().forward(batch)
        fed_back, states = self._decode(batch, lambda step: step)
        return self.readout(states, batch, fed_back) if self.readout else fed_back

    def sample_path(self, batch: Batch, random: torch.Generator) -> Forecast:
        """Its points are drawn from each step's Gaussian, and those draws are fed back."""

        def drawn(step: Forecast) -> Forecast:
            noise = torch.randn(step.point.shape, generator=random).to(step.point)
            return step._replace(point=step.point + noise * step.above / Z90)

        path, _ = self._decode(batch, drawn)
        if not self.fallback:
            return path
        moved = self.predict_step(batch).point - self._decode(batch, lambda step: step)[0].point
        return path._replace(point=path.point + moved)

    def _decode(
        self, batch: Batch, chosen: Callable[[Forecast], Forecast]
    ) -> tuple[Forecast, Tensor]:
        """The forecast, and the state of the first step after each origin."""
        batch = self.inputs.cleaned(batch)
        first = batch.first_origin
        origins = batch.origins
        known = self._known(batch)
        step = self.begin(self._true_inputs(batch, known, first + origins), origins)
        value = batch.target[:, first : first + origins]
        before = batch.target[:, first - 1 : first + origins - 1]
        observed = batch.observed[:, first : first + origins]
        forecasts = []
        states = []
        for at in range(self.context, self.context + self.shapes.lead):
            covariates, *lags = (part[:, at : at + origins] for part in known)
            fed_back = self.inputs.target_features(value, before, observed, *lags)
            states.append(step(torch.cat([fed_back, covariates], -1)))
            terms = self.inputs.step_terms(value, *lags)
            forecasts.append(chosen(self._step_forecast(states[-1], terms)))
            before = value
            value = forecasts[-1].point[:, :, 0]
            observed = torch.ones_like(observed)
        parts = zip(*forecasts[batch.gap :], strict=True)
        return Forecast(*(torch.cat(part, 2) for part in parts)), states[0]

    def fit_statistics(self, sample: Batch) -> None:
        if not self.feeds_back:
            super().fit_statistics(sample)
            return
        self.inputs.fit_statistics(sample)
        read = self.inputs.cleaned(sample)
        actual, scored = _after_the_origin(sample)
        terms = self._teacher_forced_terms(read, self._known(read))
        self.decoder.fit_statistics(terms, actual, self.weights(sample, scored))

    def _known(self, batch: Batch) -> WithoutFeedback:
        start = batch.first_origin + 1 - self.context
        lead = self.shapes.lead
        lags = self.inputs.lags(batch, start - 1)
        future = self.inputs.future_features(batch, start, lags[:, 1:])
        covariates = self.inputs.with_series(future, batch)
        if self.shapes.past:
            past = self.inputs.past_covariates(batch, start - lead, batch.past.shape[1] - lead)
            covariates = torch.cat([past, covariates], -1)
        return WithoutFeedback(covariates, lags[:, :-1], lags[:, 1:])

    def _true_inputs(self, batch: Batch, known: WithoutFeedback, stop: int) -> Tensor:
        start = batch.first_origin + 1 - self.context
        past = self.inputs.past_features(batch, start - 1, stop - 1, known.lags_before, known.lags)
        return torch.cat([past, known.covariates[:, : stop - start]], -1)

    def _teacher_forced_terms(self, batch: Batch, known: WithoutFeedback) -> Any:
        _, *lags = (part[:, self.context :] for part in known)
        return self.inputs.step_terms(batch.target[:, batch.first_origin : -1], *lags)


def _after_the_origin(batch: Batch) -> tuple[Tensor, Tensor]:
    """The values that teacher forcing scores, and which of them were measured."""
    steps = slice(batch.first_origin + 1, None)
    return batch.target[:, steps, None], batch.observed[:, steps, None]
