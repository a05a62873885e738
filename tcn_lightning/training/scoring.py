"""The results of a trained run: metrics, forecasts and a picture."""

from dataclasses import replace

import pandas as pd

from tcn_lightning.config.run import RunSettings
from tcn_lightning.data.loaders import Stretches
from tcn_lightning.data.task import Origins
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.evaluation.baselines import score_baselines
from tcn_lightning.evaluation.scores import prefixed
from tcn_lightning.models.base import Model
from tcn_lightning.reports.tables import ParquetAppender
from tcn_lightning.runs.checkpoints import Trained
from tcn_lightning.runs.folder import Metrics, RunFolder
from tcn_lightning.training.callbacks import Progress

PLOTTED_FORECASTS, PLOTTED_STEPS, PLOTTED_SERIES = 7, 400, 4


def score_run(
    backtest: Backtest, folder: RunFolder, settings: RunSettings, progress: Progress
) -> Metrics:
    """Score best.ckpt, as read from disk, on one device and in full precision."""
    model, test = Trained.load(folder.best).model, backtest.task.origins("test")
    if settings.save_forecasts:
        with ParquetAppender.at(folder.path / "forecasts.parquet") as forecasts:
            scores = backtest.score(model, test, lambda c: forecasts.append(backtest.frame(c)))
        _plot(backtest, model, test, f"{settings.model['name']} on {settings.dataset.name}", folder)
    else:
        scores = backtest.score(model, test)
    final = _validation(backtest, model) | prefixed("test", scores.compute())
    metrics = final | score_baselines(backtest, model.shapes, test)
    metrics |= {
        "parameters": sum(weights.numel() for weights in model.parameters()),
        "fit_seconds": round(progress.seconds, 2),
        "epochs": len(progress.history),
        "best_epoch": progress.best_epoch,
    }
    if progress.pruned:
        metrics["pruned"] = True
    for epoch in settings.score_at:
        if epoch == progress.best_epoch:
            result = final
        elif epoch < progress.best_epoch:
            snapshot = Trained.load(folder.snapshot(epoch)).model
            result = _validation(backtest, snapshot)
            result |= prefixed("test", backtest.score(snapshot, test).compute())
        else:  # a time limit or a pruner ended the run sooner
            continue
        seconds = replace(progress, history=progress.history[:epoch]).seconds
        metrics |= prefixed(f"epoch{epoch}", result | {"fit_seconds": round(seconds, 2)})
    return metrics


def _validation(backtest: Backtest, model: Model) -> Metrics:
    scores = backtest.score(model, backtest.task.origins("val")).compute()
    return prefixed("val", {key: scores[key] for key in ("wape", "mae", "mse")})


def _plot(backtest: Backtest, model: Model, test: Origins, title: str, folder: RunFolder) -> None:
    """The first forecasts of the test period, end to end: a fixed choice, not a flattering one."""
    from tcn_lightning.reports.plots import plot_forecasts

    task, store = backtest.task, backtest.store
    cycle = min(task.periods[0] if task.periods else 30, PLOTTED_STEPS // 3)
    steps = max(min(PLOTTED_FORECASTS * task.horizon, PLOTTED_STEPS), 3 * cycle, task.horizon)
    steps = PLOTTED_FORECASTS * task.horizon if task.day_vectors else steps
    end = min(test.end, test.first + 1 + task.gap + steps)
    stretches = Stretches.covering(store, test.first, end, 1, task.horizon)
    stretches = stretches[: PLOTTED_SERIES * len(stretches) // len(store.first)]
    chunks = backtest.forecast(model, stretches.batches(store, model.history, 64))
    frame = pd.concat(map(backtest.frame, chunks))
    title += f": the first test forecasts, each of {task.horizon} x {task.cadence.step}"
    plot_forecasts(frame, backtest.panel, task.horizon, title, folder.plot)
