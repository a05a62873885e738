"""The decoders that correct the last value, or a linear baseline."""

from typing import Any

import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast
from tcn_lightning.components.decoder import PlainDecoder, Readout
from tcn_lightning.components.inputs import Inputs
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.features.trailing import squash
from tcn_lightning.legacy.engineered_inputs import BaselineTerms, EngineeredInputs
from tcn_lightning.legacy.settings import FrozenSettings
from tcn_lightning.legacy.step_layers import ContextDecoder, StepDecoder
from tcn_lightning.nn.heads import Head

OFFSET_SCALE = 0.3  # many coefficients move together, so each gets a share of a typical error
DECODER_DROPOUT = 0.75  # of the encoder's
GATES = 8  # outputs: for each side of the band, one per yardstick
FARTHEST_ZERO = 10  # usual errors: a share of a level such as 50 Hz would be absurd


class LevelDecoder(PlainDecoder):
    """The plain decoder with a hidden layer per step, and with `trust` in its correction."""

    def __init__(
        self,
        inputs: Inputs,
        head: Head,
        readout: Readout,
        settings: NetworkSettings,
        frozen: FrozenSettings,
        extra: int = 0,
    ) -> None:
        super().__init__(inputs, head, readout, extra)
        self.future_size = inputs.future_size if readout.reads_future else 0
        if settings.decoder == "steps":
            sizes = self.future_size, inputs.shapes.horizon, self.output_size, frozen.decoder_width
            self.layers = StepDecoder(readout.state_size, *sizes)

    def to_forecast(self, outputs: Tensor, terms: Any, head: Head) -> Forecast:
        forecast = super().to_forecast(outputs, terms, head)
        if self.training:
            return forecast
        return forecast._replace(point=terms + self.trust * (forecast.point - terms))

    def fit_statistics(self, terms: Any, actual: Tensor, weights: Tensor) -> None:
        """They come with its weights."""


class BaselineDecoder(LevelDecoder):
    """The linear baseline is the last value plus a regression, per horizon step and target.

    For each point the network gives a shift of the forecast and an offset of each coefficient,
    in units of the regression's typical error.
    """

    weights: Tensor
    term_unit: Tensor

    def __init__(
        self,
        inputs: EngineeredInputs,
        head: Head,
        readout: Readout,
        settings: NetworkSettings,
        frozen: FrozenSettings,
    ) -> None:
        shapes = inputs.shapes
        self.regressors = inputs.regressors
        self.gates = GATES if inputs.in_context and settings.head == "quantile" else 0
        super().__init__(inputs, head, readout, settings, frozen, self.regressors + self.gates)
        self.reads_terms = frozen.context and settings.decoder == "steps"
        if self.reads_terms:
            terms = shapes.targets * self.regressors
            terms += inputs.in_context.features if inputs.in_context else 0
            dropout = DECODER_DROPOUT * settings.dropout_for(shapes) if inputs.in_context else 0
            sizes = readout.state_size, self.future_size, terms, shapes.horizon, self.output_size
            self.layers = ContextDecoder(*sizes, frozen.decoder_width, dropout)
        self.has_baseline = inputs.level or self.regressors > 0
        self.register_buffer("weights", torch.zeros(*self.unit.shape, self.regressors))
        self.register_buffer("term_unit", torch.ones_like(self.weights))

    def _outputs(self, state: Tensor, future: Tensor, terms: BaselineTerms, batch: Batch) -> Tensor:
        if not self.reads_terms:
            return super()._outputs(state, future, terms, batch)
        unit = self.term_unit * terms.scale[..., None]
        inputs = squash(terms.regressors / unit).flatten(-2)
        if terms.features is not None:
            inputs = torch.cat([inputs, terms.features], -1)
        assert self.layers
        return self.layers(state, future, batch, inputs)

    def to_forecast(self, outputs: Tensor, terms: BaselineTerms, head: Head) -> Forecast:
        sizes = [1, head.outputs, self.regressors, self.gates]
        shift, of_band, offsets, gates = self._by_target(outputs).split(sizes, -1)
        typical_error = self.unit * terms.scale
        offset_unit = OFFSET_SCALE * self.unit[..., None] / self.term_unit
        slopes = torch.addcmul(self.weights, offsets, offset_unit)
        point = terms.base + typical_error * shift[..., 0] + (slopes * terms.regressors).sum(-1)
        if self.trust < 1 and not self.training:
            simple = terms.in_context
            if simple is None:
                simple = terms.base + (self.weights * terms.regressors).sum(-1)
            point = simple + self.trust * (point - simple)
        forecast = head(point, of_band, typical_error)
        return with_yardsticks(forecast, gates, terms, typical_error) if self.gates else forecast


def with_yardsticks(
    forecast: Forecast, gates: Tensor, terms: BaselineTerms, typical_error: Tensor
) -> Forecast:
    """Each side of the band is half of the head's, plus a share of each of four distances.

    Under a clear sky, q90 of a PV plant is the best of its recent days, whatever the point. A
    small network is slow to work that distance out, but quick to choose it by its `gates`.
    """
    assert terms.marks is not None
    low, high, spread, zero = terms.marks.unbind(-1)
    point = forecast.point.detach()
    size = (point - zero).abs().minimum(FARTHEST_ZERO * (spread + typical_error))
    shared = 2 * spread, (point - terms.base).abs() / 2, size / 4
    yardsticks = torch.stack([(point - low).relu(), *shared, (high - point).relu(), *shared], -1)
    below, above = (yardsticks * (gates - 2).sigmoid()).unflatten(-1, (2, -1)).sum(-1).unbind(-1)
    return forecast._replace(below=forecast.below / 2 + below, above=forecast.above / 2 + above)
