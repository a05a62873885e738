"""From the weights that validation chose to the model that is scored."""

import math
import time
from dataclasses import replace

from tcn_lightning.config.run import RunSettings
from tcn_lightning.data.loaders import origin_steps
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.evaluation.backtest import Backtest, appetite_of
from tcn_lightning.evaluation.bands import ErrorRecord, follow
from tcn_lightning.evaluation.scores import prefixed
from tcn_lightning.forecasting.catching_up import catch_up
from tcn_lightning.models.network import Network
from tcn_lightning.runs.checkpoints import Trained
from tcn_lightning.training.leaning import lean_if_better, validate


def steps_taken(plan: TrainingPlan, settings: RunSettings) -> int:
    """In an epoch of one rank alone, within the Trainer's limit."""
    limit = settings.trainer.get("overfit_batches") or settings.trainer.get("limit_train_batches")
    return limited(plan.steps_per_epoch, limit)


def limited(count: int, limit: float | None) -> int:
    """Lightning's limits are counts or shares."""
    if limit is None:
        return count
    return max(min(limit, count) if isinstance(limit, int) else int(limit * count), 1)


def finished(trained: Trained, backtest: Backtest, settings: RunSettings, epochs: int) -> Trained:
    """All that needs the validation part unseen comes first. Then the model learns from it."""
    model, task, started = trained.model, backtest.task, time.perf_counter()
    if model.settings.calibrate and not model.calibration:  # trainer.limit_val_batches=0
        validate(model, backtest)
    if settings.fallback and isinstance(model, Network):
        lean_if_better(model, backtest)
    seconds = time.perf_counter() - started
    scores = backtest.score(model, task.origins("val")).compute()
    validation = prefixed("val", {key: scores[key] for key in ("wape", "mae", "mse")})
    forecasts = len(origin_steps(backtest.store, task, task.origins("val"))) * model.shapes.series
    validation["predict_ms"] = 1000 * (time.perf_counter() - started - seconds) / forecasts
    if model.trust < 1:
        validation["fallback/trust"] = model.trust
    if model.fallback:
        validation |= {"fallback/name": model.fallback.name, "fallback/share": model.fallback.share}

    errors, started = None, time.perf_counter()
    if model.settings.calibrate and model.settings.follow_errors:
        origins = task.origins("val").first, task.origins("test").first
        until, anchor = (int(backtest.panel.seconds[step]) for step in origins)
        last = task.split.test - 1
        blank = ErrorRecord.blank(task, until, anchor)
        errors = follow(blank, backtest.applying(model), last, last).as_prior()
    if settings.catch_up and isinstance(model, Network):
        plan = TrainingPlan(backtest.store, task, appetite_of(model), task.split.test)
        steps = math.ceil(settings.catch_up * epochs * steps_taken(plan, settings))
        catch_up(model, plan, task.split.val, steps, settings.seed)
    validation["fit_seconds"] = seconds + time.perf_counter() - started
    return replace(trained, errors=errors, quantiles=settings.quantiles, validation=validation)
