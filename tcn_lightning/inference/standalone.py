"""The graph of an ONNX export: raw values in, quantiles in the data's own units out."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, ShapedForecast
from tcn_lightning.data.covariate_scaling import ColumnScaling
from tcn_lightning.data.holidays import DAY_OFFSETS
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.levels import interpolation
from tcn_lightning.models.base import Model
from tcn_lightning.postprocess.inverse_transform import (
    InverseTransform,
    bounding_columns,
    bounds_of,
)
from tcn_lightning.postprocess.pipeline import to_quantiles
from tcn_lightning.postprocess.quantiles import BINS, multipliers_of, normal_multipliers
from tcn_lightning.storage.formats import FORMAT


class Covariates(nn.Module):
    """Scales numbers and turns the positions of labels into their codes."""

    def __init__(self, columns: list[ColumnScaling]) -> None:
        super().__init__()
        self.columns = columns

    def forward(self, raw: Tensor) -> Tensor:
        parts = [
            (raw[..., place, None] - column.centre) / column.scale
            if column.levels is None
            else (raw[..., place, None] == torch.arange(len(column.labels))).float()
            @ torch.tensor(column.codes.tolist())
            + 0 * raw[..., place, None]  # so that NaN stays NaN
            for place, column in enumerate(self.columns)
        ]
        return torch.cat(parts, -1)


class Standalone(nn.Module):
    """One origin per row of the batch. docs/export.md describes the inputs."""

    centre: Tensor
    scale: Tensor
    median: Tensor
    multipliers: Tensor
    bounds: Tensor

    def __init__(self, model: Model, predictor: Predictor) -> None:
        super().__init__()
        self.model = model
        self.task = predictor.task
        scaling = self.task.scaling
        series = scaling.series.values()
        self.register_buffer("centre", torch.tensor([one.centre for one in series]))
        self.register_buffer("scale", torch.tensor([one.scale for one in series]))
        medians = [one.median or [0.0] * len(one.scale) for one in series]
        self.register_buffer("median", torch.tensor(medians))
        # The graph keeps no state, so its bands stay as they are now.
        self.levels = predictor.levels
        residuals = predictor.residuals
        multipliers = np.tile(normal_multipliers(self.levels), (*self.scale.shape, 1))
        self.follows_errors = residuals is not None
        if residuals:
            recent = residuals.recent_of(list(scaling.series))
            counts = residuals.filled(recent)[..., :BINS]
            multipliers = multipliers_of(counts, self.levels, predictor.point_is_median)
        self.register_buffer("multipliers", torch.tensor(multipliers).float())
        self.register_buffer("bounds", torch.tensor(np.stack(bounds_of(self.task))).float())
        self.roles = {"past": scaling.past, "future": scaling.future, "static": scaling.static}

    def example(self, rows: int) -> dict[str, Tensor]:
        """Inputs of the right shapes. Those that the task lacks are left out."""
        history = self.model.history
        steps = self.model.history + self.task.lead
        inputs = {
            "target": torch.zeros(rows, history, len(self.task.targets)),
            "clock": torch.zeros(rows, steps, dtype=torch.int64),
            "series": torch.zeros(rows, dtype=torch.int64),
        }
        for role, shape in {"past": (history,), "future": (steps,), "static": ()}.items():
            if self.roles[role]:
                inputs[role] = torch.zeros(rows, *shape, len(self.roles[role]))
        if self.task.spec.holidays:
            inputs["holidays"] = torch.zeros(rows, steps, len(DAY_OFFSETS))
        return inputs

    def forward(self, inputs: dict[str, Tensor]) -> Tensor:
        series = inputs["series"]
        clock = inputs["clock"]
        centre = self.centre[series]
        scale = self.scale[series]
        unknown = (0, 0, 0, self.task.lead)
        target = nn.functional.pad((inputs["target"] - centre[:, None]) / scale[:, None], unknown)
        observed = ~target.isnan()
        scaled = {
            role: Covariates(columns)(inputs[role])
            for role, columns in self.roles.items()
            if columns
        }
        nothing = target[..., :0]
        future = [x for x in (scaled.get("future"), inputs.get("holidays")) if x is not None]
        past = nn.functional.pad(scaled["past"], unknown) if "past" in scaled else nothing
        future_values = torch.cat(future, -1) if future else nothing
        future_missing = future_values.isnan()
        past_missing = past.isnan()
        if self.model.cycle:  # only the pretrained network fills gaps itself
            target = target.where(observed, 0)
            past = past.where(~past_missing, 0)
            future_values = future_values.where(~future_missing, 0)
        batch = Batch(
            target=target,
            observed=observed,
            past=past,
            future=future_values,
            past_missing=past_missing,
            future_missing=future_missing,
            clock=clock,
            static=scaled.get("static", nothing[:, 0]),
            size=torch.ones_like(scale),
            unit=scale,
            zero=-centre / scale,
            median=self.median[series],
            series=series,
            row=series,
            position=series,
            valid=torch.ones_like(series, dtype=torch.bool)[:, None],
            horizon=self.task.horizon,
            gap=self.task.gap,
        )
        forecast = self.model.predict_step(batch)
        multipliers = self.multipliers[series, None]
        if isinstance(forecast, ShapedForecast) and not self.follows_errors:
            multipliers = forecast.multipliers[:, 0] @ torch.tensor(
                interpolation(self.levels).tolist()
            )
        lowest, lifted, highest = self.bounds[:, None]
        lowest = torch.where((inputs["target"] < 0).any(1), lifted, lowest)
        bounds = [lowest[:, None], highest[:, None]]
        for side, role, place in bounding_columns(self.task):
            values = inputs[role][..., place, None]
            bounds[side] = values[:, None] if role == "static" else values[:, -self.task.horizon :]
        inverse = InverseTransform(centre, scale, *bounds)
        return to_quantiles([part[:, 0] for part in forecast], inverse, multipliers)

    def description(self) -> dict[str, Any]:
        task = self.task
        return {
            "format": FORMAT,
            "history": self.model.history,
            "gap": task.gap,
            "delay": task.delay,
            "horizon": task.horizon,
            "step": task.cadence.step,
            "timezone": task.cadence.timezone,
            "holidays": task.spec.holidays,
            "series": list(task.scaling.series),
            "target": list(task.targets),
            **{role: [column.name for column in columns] for role, columns in self.roles.items()},
            "labels": {c.name: c.labels for cs in self.roles.values() for c in cs if c.labels},
            "quantiles": list(self.levels),
        }
