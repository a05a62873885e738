"""The pretrained TCN, which forecasts with no training on the user's data."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from tcn_lightning.batch import Attention, Batch, Forecast, ShapedForecast, Shapes
from tcn_lightning.data.reading_spec import Text
from tcn_lightning.levels import LEARNT_LEVELS
from tcn_lightning.models.base import Model
from tcn_lightning.pretrained.attention import ATTENDED_CYCLES
from tcn_lightning.pretrained.folding import Folding
from tcn_lightning.pretrained.network import CycleNetwork, Outputs
from tcn_lightning.pretrained.regression import OWN_KINDS
from tcn_lightning.pretrained.weights import network_of, read_weights

BAND = [LEARNT_LEVELS.index(level) for level in (0.1, 0.5, 0.9)]
VALUES_AT_ONCE = {"cpu": 1_500_000, "cuda": 50_000_000}  # on a CPU, more would leave its cache


class Pretrained(Model):
    """It reads each target's own history and the future covariates. Its weights stay as they are.

    A checkpoint holds a copy of them, so it forecasts the same when newer ones ship.
    """

    class Settings(Model.Settings):
        weights: Text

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
        start = f"{prefix}network."
        own = {key.removeprefix(start): x for key, x in state_dict.items() if key.startswith(start)}
        self.network = network_of(own).requires_grad_(False).to(self.device)

    @property
    def shapes_own_band(self) -> bool:
        return self.settings.calibrate == "auto"

    def summary(self) -> str:
        return f"{super().summary()} if they are there, in cycles of {self.folding.period:,}"

    def forward(self, batch: Batch) -> Forecast:
        quantiles = self._of_each_point(batch, lambda outputs: outputs.quantiles)
        low, point, high = quantiles[..., BAND].unbind(-1)
        forecast = ShapedForecast(point, point - low, high - point)
        distances = quantiles - point[..., None]
        sides = torch.where(distances < 0, forecast.below[..., None], forecast.above[..., None])
        forecast.multipliers = distances / sides.clamp_min(1e-9)
        return forecast

    def attention_of(self, batch: Batch) -> Attention:
        def of_cycles(outputs: Outputs) -> Tensor:
            weights = outputs.weights.flip(-1)[..., :ATTENDED_CYCLES]
            flat = torch.eye(1, weights.shape[-1], device=weights.device)  # it reads the last cycle
            return outputs.mix[..., :-1] @ weights + outputs.mix[..., -1:] * flat

        return Attention(of_cycles=self._of_each_point(batch, of_cycles)[:, 0])

    def _of_each_point(self, batch: Batch, wanted: Callable[[Outputs], Tensor]) -> Tensor:
        """What is `wanted` of the network's outputs, (series, Q, phases, X), as (B, M, H, C, X)."""
        folding = self.folding
        passes = folding.passes(batch)
        cells = folding.by_pass(folding.cells_ahead(batch), passes)
        every = torch.arange(cells.shape[0], device=cells.device)
        cycles = passes.history + passes.origins * (passes.apart + len(folding.ahead))
        values = (
            cycles * folding.period * self.shapes.targets * OWN_KINDS * (1 + self.shapes.future)
        )
        size = math.ceil(VALUES_AT_ONCE.get(cells.device.type, VALUES_AT_ONCE["cpu"]) / values)
        parts = []
        for which in [every] if torch.compiler.is_compiling() else every.split(size):
            own = cells.index_select(0, which)
            reach = own[:, None, :, -1].expand(-1, self.shapes.targets, -1).flatten(0, 1)
            queries = folding.queries(reach, passes)
            outputs = self.network(folding.cycles(batch, passes, which), queries)
            parts.append(folding.at_steps(wanted(outputs), own))
        by_origin = torch.cat(parts).unflatten(0, (-1, passes.turns)).transpose(1, 2).flatten(1, 2)
        return by_origin[:, : batch.origins]
