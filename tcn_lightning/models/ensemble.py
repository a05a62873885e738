"""A weighted mean of trained models. ensembles/ chooses them."""

from typing import Any

import torch
from pydantic import PositiveFloat
from torch import nn

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.models.base import Model, build_model
from tcn_lightning.settings import Strict


class Member(Strict):
    run: str  # the name of its folder
    weight: PositiveFloat
    model: dict[str, Any]  # the `model` group
    shapes: Shapes


class Ensemble(Model):
    """Points and bands are averaged alike, and the band is then calibrated as any other."""

    class Settings(Model.Settings):
        members: tuple[Member, ...]

    settings: Settings

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings)
        built = (build_model(one.model, one.shapes, trusted=False) for one in settings.members)
        self.members = nn.ModuleList(built)
        self.shares_passes = all(part.shares_passes for part in self.parts())
        self.skips_origins = all(part.skips_origins for part in self.parts())
        self.cycle = max(part.cycle for part in self.parts()) if self.skips_origins else 0
        self.external = any(part.external for part in self.parts())
        self.knows_series = any(part.knows_series for part in self.parts())
        self._read_for_all()

    def parts(self) -> list[Model]:
        return [member for member in self.members if isinstance(member, Model)]

    def take_over(self, models: list[Model]) -> None:
        """These are its members from now on: the same ones, at another stage of their runs."""
        self.members = nn.ModuleList(model.to(self.device) for model in models)
        self._read_for_all()

    def _read_for_all(self) -> None:
        self.history = max(part.history for part in self.parts())
        self.optional_history = self.history - max(part.needed_history for part in self.parts())

    @property
    def shapes_own_band(self) -> bool:
        return True

    def forward(self, batch: Batch) -> Forecast:
        weighted = [
            member.weight * torch.stack(part.predict_step(batch.cropped(part.history)))
            for member, part in zip(self.settings.members, self.parts(), strict=True)
        ]
        return Forecast(*torch.stack(weighted).sum(0))

    def announce(self, forecasts: int) -> None:
        for part in self.parts():
            part.announce(forecasts)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["members"] = [{} for _ in self.members]
        for part, own in zip(self.parts(), checkpoint["members"], strict=True):
            part.on_save_checkpoint(own)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        for part, own in zip(self.parts(), checkpoint["members"], strict=True):
            part.on_load_checkpoint(own)
        self._read_for_all()
