"""The pretrained TCN, which forecasts with no training on the user's data."""

from typing import Any

import torch

from tcn_lightning.batch import Attention, Batch, Forecast, ShapedForecast, Shapes
from tcn_lightning.data.reading_spec import Text
from tcn_lightning.models.base import Model
from tcn_lightning.pretrained.folding import Folded, Folding
from tcn_lightning.pretrained.network import BAND, CycleNetwork, Outputs
from tcn_lightning.pretrained.weights import network_of, read_weights, weights_under


class Pretrained(Model):
    """It reads each target's own history and the future covariates. Its weights stay as they are.

    A checkpoint holds a copy of them, so it forecasts the same when newer ones ship.
    """

    class Settings(Model.Settings):
        weights: Text

    skips_origins = True
    settings: Settings
    network: CycleNetwork

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings)
        self.folding = Folding(shapes)
        self.cycle = self.folding.period
        self.history = max(self.folding.history, shapes.window)
        self.optional_history = self.history - shapes.window

    def initialise(self) -> None:
        self.network = network_of(
            read_weights(self.settings.weights, "model.weights")
        ).requires_grad_(False)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Stored weights say what size the network has."""
        own = weights_under(f"{prefix}network.", state_dict)
        self.network = network_of(own).requires_grad_(False).to(self.device)

    @property
    def shapes_own_band(self) -> bool:
        return self.settings.calibrate == "auto"

    def summary(self) -> str:
        return f"{super().summary()} if they are there, in cycles of {self.folding.period:,}"

    def forward(self, batch: Batch) -> Forecast:
        quantiles = self.folding.at_points(batch, lambda x: self._outputs(x).quantiles)
        low, point, high = quantiles[..., BAND].unbind(-1)
        forecast = ShapedForecast(point, point - low, high - point)
        distances = quantiles - point[..., None]
        sides = torch.where(distances < 0, forecast.below[..., None], forecast.above[..., None])
        forecast.multipliers = distances / sides.clamp_min(1e-9)
        return forecast

    def attention_of(self, batch: Batch) -> Attention:
        weights = self.folding.at_points(batch, lambda x: self._outputs(x).attention())
        return Attention(of_cycles=weights[:, 0])

    def _outputs(self, folded: Folded) -> Outputs:
        return self.network(folded.cycles, folded.queries)
