"""A decoder that starts from a linear forecast, so that a network learns only what is left."""

from collections.abc import Callable

import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast
from tcn_lightning.components.decoder import Decoder, Readout
from tcn_lightning.components.engineered_inputs import BaselineTerms, EngineeredInputs
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.features.trailing import SMALLEST_UNIT, squash, typical_size
from tcn_lightning.nn.decoders import ContextDecoder
from tcn_lightning.nn.heads import Head

REWEIGHTINGS = 6
PENALTY = 1e-4
SCARCE_PENALTY = 0.3
OFFSET_SCALE = 0.3  # many coefficients move together, so each gets a share of a typical error
IN_CONTEXT_WEIGHT = 0.5  # of its own loss
DECODER_DROPOUT = 0.75  # of the encoder's. The context gives a decoder much to learn by heart
GATES = 8  # outputs: for each side of the band, one per yardstick
FARTHEST_ZERO = 10  # usual errors: a share of a level such as 50 Hz would be absurd


def least_absolute(x: Tensor, y: Tensor, counts: Tensor, penalty: float) -> tuple[Tensor, Tensor]:
    """Regressions of y (..., points, 1) on x (..., points, K): their weights and mean errors."""
    x, y, counts = x.double(), y.double(), counts.double()
    total = counts.sum(-2, keepdim=True).clamp_min(1e-9)
    ridge = (1 + penalty * total) * torch.eye(x.shape[-1], device=x.device)
    emphasis = counts
    for _ in range(REWEIGHTINGS):  # least squares, with less emphasis on outliers each time
        weighted = (x * emphasis).mT
        weights = torch.linalg.solve(weighted @ x + ridge, weighted @ y)
        errors = (y - x @ weights).abs()
        unit = ((errors * counts).sum(-2, keepdim=True) / total).clamp_min(SMALLEST_UNIT)
        emphasis = counts * unit / errors.maximum(unit / 10)
    return weights.float(), unit.float()


class BaselineDecoder(Decoder):
    """The linear baseline is the last value plus a regression, per horizon step and target.

    It is fitted once, before training. For each point the network then gives a shift of the
    forecast and an offset of each coefficient, in units of the regression's typical error.
    """

    weights: Tensor
    term_unit: Tensor

    def __init__(
        self,
        inputs: EngineeredInputs,
        head: Head,
        readout: Readout | None,
        settings: NetworkSettings,
    ) -> None:
        shapes = inputs.shapes
        self.regressors = inputs.regressors
        self.gates = GATES if inputs.in_context and settings.head == "quantile" else 0
        self.samples_steps = bool(settings.context and readout and readout.kind == "steps")
        super().__init__(
            inputs, head, None if self.samples_steps else readout, self.regressors + self.gates
        )
        if readout and self.samples_steps:
            terms = shapes.targets * self.regressors
            terms += inputs.in_context.features if inputs.in_context else 0
            dropout = DECODER_DROPOUT * settings.dropout_for(shapes) if inputs.in_context else 0
            future = inputs.future_size if readout.reads_future else 0
            sizes = readout.state_size, future, terms, shapes.horizon, self.output_size
            self.layers = ContextDecoder(*sizes, readout.width, dropout)
        self.has_baseline = inputs.level or self.regressors > 0
        self.scarce = bool(inputs.in_context) and shapes.scarce
        self.register_buffer("weights", torch.zeros(*self.unit.shape, self.regressors))
        self.register_buffer("term_unit", torch.ones_like(self.weights))

    def fit_statistics(self, terms: BaselineTerms, actual: Tensor, weights: Tensor) -> None:
        """Fit the regression to the least absolute error."""
        if not self.has_baseline:
            return
        regressors = terms.regressors / terms.scale[..., None]
        left = (actual - terms.base) / terms.scale
        counts = weights * terms.scale
        self.term_unit = typical_size(regressors, (0, 1))
        # One regression per horizon step and target: (H, C, points, ...).
        x, y, counts = (
            part.flatten(0, 1).permute(1, 2, 0, 3).contiguous()
            for part in (regressors / self.term_unit, left[..., None], counts[..., None])
        )
        # On scarce data it would fit every origin exactly, and its errors would say nothing.
        slopes, unit = least_absolute(x, y, counts, SCARCE_PENALTY if self.scarce else PENALTY)
        unit = unit.mean(0, keepdim=True).expand_as(unit).contiguous() if self.scarce else unit
        self.weights = slopes[..., 0] / self.term_unit
        self.unit = unit[..., 0, 0]

    def _outputs(self, state: Tensor, future: Tensor, terms: BaselineTerms, batch: Batch) -> Tensor:
        if not self.samples_steps:
            return self.layers(state, future, batch)
        unit = self.term_unit[terms.steps] * terms.scale[..., None]
        inputs = squash(terms.regressors / unit).flatten(-2)
        if terms.features is not None:
            inputs = torch.cat([inputs, terms.features], -1)
        return self.layers(state, future, batch, inputs)

    def to_forecast(self, outputs: Tensor, terms: BaselineTerms, head: Head) -> Forecast:
        sizes = [1, head.outputs, self.regressors, self.gates]
        shift, of_band, offsets, gates = self._by_target(outputs).split(sizes, -1)
        typical_error = self.unit[terms.steps] * terms.scale
        weights = self.weights[terms.steps]
        offset_unit = OFFSET_SCALE * self.unit[..., None] / self.term_unit
        slopes = torch.addcmul(weights, offsets, offset_unit[terms.steps])
        point = terms.base + typical_error * shift[..., 0] + (slopes * terms.regressors).sum(-1)
        if self.shrinkage < 1 and not self.training:
            simple = terms.in_context
            if simple is None:
                simple = terms.base + (weights * terms.regressors).sum(-1)
            point = simple + self.shrinkage * (point - simple)
        forecast = head(point, of_band, typical_error)
        return with_yardsticks(forecast, gates, terms, typical_error) if self.gates else forecast

    def with_own_loss(
        self,
        losses: Tensor,
        weights: Tensor,
        terms: BaselineTerms,
        loss_of: Callable[[Tensor], Tensor],
    ) -> tuple[Tensor, Tensor]:
        if terms.in_context is None:
            return losses, weights
        losses = losses + IN_CONTEXT_WEIGHT * loss_of(terms.in_context)
        return losses, weights * terms.scale.rsqrt()  # rough weeks are mostly noise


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
