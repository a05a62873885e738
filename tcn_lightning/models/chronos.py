"""Chronos-2 (Ansari et al. 2025): a pretrained Transformer, used as it is."""

import hashlib
import time
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from pydantic import PositiveInt
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.console import log
from tcn_lightning.data.reading_spec import Text
from tcn_lightning.errors import import_extra
from tcn_lightning.models.base import Model
from tcn_lightning.models.hub import snapshot, unloadable
from tcn_lightning.settings import expanded

LEVELS = [0.1, 0.5, 0.9]
COLUMNS_PER_PASS = 32
LONG_SECONDS = 120
REMEMBERED_POINTS = 5_000_000


@lru_cache(maxsize=1)
def pipeline_of(checkpoint: str, revision: str | None) -> Any:
    chronos = import_extra("chronos", "chronos")
    import_extra("transformers", "chronos").logging.disable_progress_bar()
    folder = snapshot(checkpoint, revision)  # given the name, the pipeline would ask the hub
    try:
        with torch.random.fork_rng(devices=[]):
            return chronos.Chronos2Pipeline.from_pretrained(folder, trust_remote_code=False)
    except Exception as error:  # what transformers raises depends on what is wrong
        raise unloadable(checkpoint, error) from error


class Chronos(Model):
    """Its weights are no part of this module, so that a checkpoint holds only their name."""

    class Settings(Model.Settings):
        checkpoint: Text
        revision: Text | None
        context_length: PositiveInt

    settings: Settings
    shares_passes = False
    external = True

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings)
        self.history = max(settings.context_length, shapes.window)
        self.optional_history = self.history - shapes.window
        folder = expanded(settings.checkpoint)
        self.source = str(folder.absolute()) if folder.is_dir() else settings.checkpoint
        self.revision = settings.revision
        # A run forecasts each origin for its band, for its scores and for its picture.
        self._remembered: dict[bytes, Tensor] = {}
        self._announced = 0

    @property
    def pipeline(self) -> Any:
        return pipeline_of(self.source, self.revision)

    @property
    def shapes_own_band(self) -> bool:
        return self.settings.calibrate == "auto"

    def initialise(self) -> None:
        """Keep to the commit that the hub has now: a branch or a tag may move."""
        if not Path(self.source).is_dir():
            self.revision = snapshot(self.source, self.revision).name

    def summary(self) -> str:
        return f"{super().summary()}; {self.source}"

    def forward(self, batch: Batch) -> Forecast:
        places = [tuple(place) for place in batch.valid.nonzero().tolist()]
        inputs = [self._inputs(batch, *place) for place in places]
        keys = [_digest(one) for one in inputs]
        if len(self._remembered) * batch.horizon * self.shapes.targets > REMEMBERED_POINTS:
            self._remembered.clear()
        new = {
            key: one for key, one in zip(keys, inputs, strict=True) if key not in self._remembered
        }
        self._remembered |= zip(new, self._quantiles(list(new.values())), strict=True)
        quantiles = torch.zeros(*batch.actual.shape, len(LEVELS))
        for place, key in zip(places, keys, strict=True):
            quantiles[place] = self._remembered[key][:, batch.gap :].transpose(0, 1)
        low, point, high = quantiles.to(batch.target.device).unbind(-1)
        return Forecast(point, (point - low).clamp_min(0), (high - point).clamp_min(0))

    def _inputs(self, batch: Batch, row: int, origin: int) -> dict[str, Any]:
        """It takes gaps as they are, so what was filled in is blanked again."""
        stop = batch.first_origin + origin + 1
        start = max(stop - self.settings.context_length, 0)
        start += int(batch.observed[row, start:stop].any(-1).int().argmax())
        known = slice(start, stop)
        ahead = slice(stop, stop + self.shapes.lead)

        def columns(role: str, steps: slice) -> dict[str, Tensor]:
            values, missing = (getattr(batch, x)[row, steps] for x in (role, f"{role}_missing"))
            blanked = values.masked_fill(missing, torch.nan).T.cpu()
            return {f"{role}{at}": column for at, column in enumerate(blanked)}

        seen = batch.observed[row, known]
        target = batch.target[row, known].where(seen | ~seen.any(0), torch.nan)
        return {
            "target": target.T.cpu(),
            "past_covariates": columns("past", known) | columns("future", known),
            "future_covariates": columns("future", ahead),
        }

    def _quantiles(self, inputs: list[dict[str, Any]]) -> list[Tensor]:
        """Each is (C, lead, 3)."""
        if not inputs:
            return []
        self.pipeline.model.to(self.device)
        size = max(COLUMNS_PER_PASS, self.shapes.targets + self.shapes.past + self.shapes.future)
        return self.pipeline.predict_quantiles(inputs, self.shapes.lead, LEVELS, batch_size=size)[0]

    def announce(self, forecasts: int) -> None:
        if forecasts <= max(2 * self._announced, LONG_SECONDS // 10):
            return
        shapes = self.shapes
        self._announced = forecasts
        length = min(self.settings.context_length, shapes.train_steps)
        columns = shapes.targets + shapes.past + shapes.future
        _ = self.pipeline
        started = time.perf_counter()
        self._quantiles([{"target": torch.arange(length).sin().expand(columns, -1)}] * 4)
        if (seconds := forecasts * (time.perf_counter() - started) / 4) > LONG_SECONDS:
            log.warning(
                f"{forecasts:,} forecasts of {self.source} will take about {seconds / 60:,.0f} "
                "minutes. For fewer, raise dataset.stride (stride= in evaluate) or shorten "
                "dataset.val and dataset.test. A shorter model.context_length or a GPU is quicker."
            )

    def postprocessing(self) -> dict[str, Any]:
        return super().postprocessing() | {"source": self.source, "revision": self.revision}

    def load_postprocessing(self, stored: Mapping[str, Any]) -> None:
        super().load_postprocessing(stored)
        self.source = stored["source"]
        self.revision = stored["revision"]


def _digest(inputs: dict[str, Any]) -> bytes:
    parts = (
        inputs["target"],
        *inputs["past_covariates"].values(),
        *inputs["future_covariates"].values(),
    )
    return hashlib.sha1(b"".join(part.numpy().tobytes() for part in parts)).digest()
