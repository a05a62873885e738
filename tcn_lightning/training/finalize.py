"""From the weights that validation chose to the model that is scored."""

import math
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tcn_lightning.backtest.baselines import score_model
from tcn_lightning.backtest.scores import prefixed
from tcn_lightning.config.run import RunSettings
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.models.network import Network
from tcn_lightning.online.finetune import USUAL_STEPS, finetune
from tcn_lightning.postprocess.forecasts import QuantileForecast
from tcn_lightning.postprocess.residuals import ResidualHistogram
from tcn_lightning.reports.bootstrap import write_blocks
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.trainers import steps_taken
from tcn_lightning.training.trust import choose_trust

USUAL_SHARE = 0.12  # of the training steps, with catch_up=auto
LARGEST_SHARE = 0.6


def catch_up_steps(share: float | str, epochs: int, each: int) -> int:
    """After a short training, the usual share would be too few steps to learn anything."""
    if isinstance(share, str):
        trained = epochs * each
        return math.ceil(max(USUAL_SHARE * trained, min(USUAL_STEPS, LARGEST_SHARE * trained)))
    return math.ceil(share * epochs * each)


def finalize(path: Path, data: TaskData, settings: RunSettings, epochs: int) -> TrainedModel:
    """Finish a checkpoint in place."""
    trained = TrainedModel.load(path).to(data.device)
    folder = RunFolder(path.parent)
    if trained.validation is None:  # or else a kill came after this step
        trained = finalized(
            trained, data, settings, epochs, folder if path == folder.best else None
        )
        trained.save(path)
    return trained


def finalized(
    trained: TrainedModel,
    data: TaskData,
    settings: RunSettings,
    epochs: int,
    folder: RunFolder | None,
) -> TrainedModel:
    """All that needs the validation part unseen comes first. `folder` gets its errors by origin."""
    model = trained.model
    task = data.task
    started = time.perf_counter()
    if isinstance(model, Network) and model.settings.starts_pretrained:
        choose_trust(model, data)
        model.conformal = None
    if model.settings.calibrate and not (model.conformal or model.shapes_own_band):
        model.calibrate(model.validate(data))
    seconds = time.perf_counter() - started
    errors = np.zeros((2, len(data.panel)))
    scores = score_model(model, data, task.origins("val"), each=partial(_add_by_origin, errors))
    validation = prefixed("val", {key: scores[key] for key in ("wape", "mae", "mse")})
    forecasts = len(data.origin_steps(task.origins("val"))) * model.shapes.series
    validation["predict_ms"] = 1000 * (time.perf_counter() - started - seconds) / forecasts
    if folder:
        write_blocks(errors, task.lead, folder.path)
    if isinstance(model, Network) and model.settings.starts_pretrained:
        validation["trust"] = model.decoder.trust

    started = time.perf_counter()
    if model.settings.calibrate and model.settings.follow_errors:
        until, anchor = (int(data.panel.seconds[task.origins(x).first]) for x in ("val", "test"))
        blank = replace(
            trained.predictor,
            residuals=ResidualHistogram.blank(task, until, anchor, model.shapes_own_band),
        )
        last = task.split.test - 1
        horizons = task.validation_horizons * math.sqrt(len(data.panel.series))
        has_own = model.shapes_own_band and blank.point_is_median  # or else it says nothing of q50
        history = blank.revisions(data, last, last)
        residuals = history.as_prior(horizons if has_own else math.inf)
        trained = replace(trained, residuals=residuals)
    if settings.catch_up and isinstance(model, Network) and model.decoder.trust:
        plan = TrainingPlan(data, model.batch_needs, "test")
        each = steps_taken(plan, settings.trainer)
        steps = catch_up_steps(settings.catch_up, epochs, each)
        finetune(model, plan, task.split.val, steps, settings.seed)
        if trained.residuals and trained.predictor.point_is_median and model.decoder.trust == 1:
            trained = replace(trained, residuals=trained.residuals.unbiased())
    validation["fit_seconds"] = seconds + time.perf_counter() - started
    return replace(trained, quantiles=settings.quantiles, validation=validation)


def _add_by_origin(sums: Array, batch: QuantileForecast) -> None:
    for row, values in zip(sums, (batch.actual - batch.point, batch.actual), strict=True):
        np.add.at(row, batch.origins, np.nansum(np.abs(values), (1, 2)))
