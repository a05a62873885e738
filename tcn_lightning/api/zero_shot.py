"""Forecasts with no training, by the pretrained TCN."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import pandas as pd

from tcn_lightning.api.arguments import config_for
from tcn_lightning.api.forecaster import Forecaster
from tcn_lightning.config.run import RunSettings
from tcn_lightning.console import log
from tcn_lightning.data.cycle import cycle_of
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.data.store import shapes_of
from tcn_lightning.data.whole_task import whole_task
from tcn_lightning.errors import listing
from tcn_lightning.models.base import build_model
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.files.paths import Location
from tcn_lightning.reading.read import FIXED_BY_RUN, read_panel
from tcn_lightning.runs.checkpoints import TrainedModel

ENOUGH_STEPS = 12  # from only a few values, the band is too narrow


def pretrained_for(
    data: Source, dataset: Mapping[str, Any], weights: Location, now: str | None
) -> tuple[Forecaster, dict[str, Any]]:
    """A forecaster for these `dataset.*` keys, and those of them that its `predict` takes."""
    settings = RunSettings.of(config_for("pretrained", dataset, {"model.weights": weights}))
    spec = settings.dataset
    if spec.past:
        log.warning(
            f"Only a trained model reads dataset.past. This goes without {listing(spec.past)}."
        )
        spec = spec.model_copy(update={"past": ()})
    task = whole_task(read_panel(data, spec), spec, now)
    period, _ = cycle_of(task.cadence.step_seconds, task.periods)
    # Half a cycle is the shortest history of pretraining. Of a long cycle, less will do.
    least = min(period / 2, max(task.cadence.per_day, ENOUGH_STEPS))
    task = task.model_copy(update={"window": math.ceil(least)})
    model = build_model(settings.model, shapes_of(task), trusted=True).eval()
    keys = ReadingSpec.model_fields.keys() - set(FIXED_BY_RUN)
    reading = {key: value for key, value in dataset.items() if key in keys}
    return Forecaster(TrainedModel(model, settings.model, task), {}), reading


def forecast(
    data: Source,
    *,
    target: str | Sequence[str] | None = None,
    horizon: int | str = "auto",
    future: str | Sequence[str] = (),
    quantiles: Sequence[float] | None = None,
    now: str | datetime | None = None,
    samples: int = 0,
    seed: int = 0,
    allow_missing: bool = False,
    total_over: str | None = None,
    total_by: str | None = None,
    statistic: str = "sum",
    weights: Location = "shipped",
    device: str = "cpu",
    **dataset: Any,
) -> pd.DataFrame:
    """Forecast past the last measured value of each series, with no training.

    Args:
        data: A table or files, as for `fit`. Two days of rows are enough, and nine weeks are best.
        target: The column to forecast, or several. A lone column of numbers needs no name.
        horizon: Steps to forecast, or a duration such as "1d". By default one cycle.
        future: Covariates that are known in advance. Rows with an empty target supply them.
        weights: The folder of your own pretraining, in place of the weights in the package.
        **dataset: The `dataset.*` keys, such as `series="meter"` or `holidays="DE"`.

    The other arguments and the result are those of `Forecaster.predict`.

    Example:
        forecast(frame, target="load", horizon="1d", future=["temperature"], quantiles=[0.99])
    """
    dataset |= {"target": target, "horizon": horizon, "future": future}
    forecaster, reading = pretrained_for(data, dataset, weights, str(now) if now else None)
    return forecaster.predict(
        data,
        quantiles=quantiles,
        now=now,
        samples=samples,
        seed=seed,
        allow_missing=allow_missing,
        total_over=total_over,
        total_by=total_by,
        statistic=statistic,
        device=device,
        **reading,
    )
