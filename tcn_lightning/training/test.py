"""The backtest of a run's test part: metrics, forecasts and a picture."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tcn_lightning.backtest.baselines import score_baselines, score_untrained
from tcn_lightning.backtest.rolling import rolling_backtest
from tcn_lightning.backtest.scores import Scores, not_scored, prefixed
from tcn_lightning.backtest.unseen import unseen_test_origins
from tcn_lightning.console import log
from tcn_lightning.data.loaders import ScoringLoader
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task import Origins
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.new_data import note_surprises
from tcn_lightning.inference.screened import warn_of_faults
from tcn_lightning.models.network import Network
from tcn_lightning.online.update import update_interval
from tcn_lightning.reports import bootstrap
from tcn_lightning.reports.plots import plot_forecasts
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import Metrics
from tcn_lightning.training.callbacks import Progress
from tcn_lightning.training.finalize import finalize
from tcn_lightning.training.prepare import Run
from tcn_lightning.training.trainers import limited
from tcn_lightning.writing import TableWriter

PLOTTED_FORECASTS = 7
PLOTTED_STEPS = 400
PLOTTED_SERIES = 4


def test(
    run: Run, trained: TrainedModel, data: TaskData, progress: Progress
) -> tuple[Metrics, TrainedModel]:
    """The run's metrics, and the model after the backtest's updates."""
    settings = run.settings
    folder = run.folder
    epochs = len(progress.history)
    interval = update_interval(data.task.cadence, settings.update_every)

    def results(trained: TrainedModel, scores: Scores, epochs: int) -> Metrics:
        metrics = dict(trained.validation or {}) | prefixed("test", scores.compute())
        seconds = replace(progress, history=progress.history[:epochs]).seconds
        if progress.steps:
            metrics |= _effort(run, progress.steps * epochs // len(progress.history))
        return metrics | {"fit_seconds": round(seconds + metrics["fit_seconds"], 2)}

    note_surprises(trained.task, data.panel)
    origins = _test_origins(data, trained, settings.trainer.get("limit_test_batches"))
    if trained.predictor.screens:
        warn_of_faults(data, origins.first)
    table = folder.path / "forecasts.parquet"
    any_left = len(data.origin_steps(origins)) > 0
    saves = settings.save_forecasts and any_left
    with TableWriter(table) if saves else nullcontext() as forecasts:
        keep = forecasts.append if forecasts else None
        errors = np.zeros((2, len(data.panel)))
        if settings.fold:
            keep = partial(_add_by_origin, errors, data.panel.times(np.arange(len(data.panel))))
        scores, latest = rolling_backtest(trained, data, origins, interval, keep)
    if settings.fold:  # a fold is compared by these, and not by its own validation part
        (folder.path / bootstrap.FILE).unlink(missing_ok=True)
        bootstrap.write_blocks(errors, data.task.lead, folder.path)
    if saves:
        _plot(trained, data, origins, folder.plot)
    model = trained.model
    final = results(trained, scores, epochs)
    metrics = final | score_baselines(data, trained.model.shapes, origins)
    metrics |= not_scored((run.whole or run.panel).series, scores.scored_of(data.panel.series))
    if isinstance(model, Network) and model.settings.fine_tunes and any_left and not settings.fold:
        metrics |= score_untrained(trained, data, origins)
    metrics["parameters"] = sum(weights.numel() for weights in trained.model.parameters())
    metrics |= {"epochs": epochs, "best_epoch": progress.best_epoch}
    if field := getattr(trained.model, "receptive_field", None):
        metrics["receptive_field"] = field
    if settings.fold:
        metrics["fold_start"] = str(data.panel.time(data.task.split.test))
    if progress.pruned:
        metrics["pruned"] = True
    for epoch in settings.score_at:
        if epoch == progress.best_epoch:
            metrics |= prefixed(f"epoch{epoch}", final)
        elif epoch < progress.best_epoch:  # or else a time limit or a pruner ended the run sooner
            snapshot = finalize(folder.snapshot(epoch), data, settings, epoch)
            scores, _ = rolling_backtest(snapshot, data, origins, interval)
            metrics |= prefixed(f"epoch{epoch}", results(snapshot, scores, epoch))
    return metrics, latest


def _effort(run: Run, steps: int) -> Metrics:
    """The optimiser's steps in the epochs, and the origins that they learnt from."""
    batches = run.hardware.ranks * run.settings.trainer.get("accumulate_grad_batches", 1)
    origins = steps * batches * run.untrained[1].plan.origins_per_step
    return {"steps": steps, "origins": round(origins)}


def _add_by_origin(sums: Array, times: "pd.Index[Any]", forecasts: pd.DataFrame) -> None:
    steps = times.searchsorted(forecasts["origin"], side="right") - 1
    actual = forecasts["actual"]
    for row, values in zip(sums, (actual - forecasts["forecast"], actual), strict=True):
        row += np.bincount(steps, values.abs().fillna(0), len(row))


def _test_origins(data: TaskData, trained: TrainedModel, limit: float | None) -> Origins:
    """With a limit, the first origins of all series that fill as many batches."""
    origins = unseen_test_origins(data.task, data.panel)
    if limit is None or not len(steps := data.origin_steps(origins)):
        return origins
    if isinstance(limit, int):
        limit /= len(ScoringLoader(data, data.stretches(origins), trained.model.batch_needs))
    kept = min(limited(len(steps), float(limit)), len(steps))
    log.warning(f"trainer.limit_test_batches leaves {kept:,} of {len(steps):,} test origins.")
    return origins._replace(end=int(steps[kept - 1]) + data.task.lead + 1)


def _plot(trained: TrainedModel, data: TaskData, origins: Origins, path: Path) -> None:
    """The first forecasts of the test period, end to end: a fixed choice, not a flattering one."""
    task = data.task
    cycle = min(task.periods[0] if task.periods else 30, PLOTTED_STEPS // 3)
    steps = max(min(PLOTTED_FORECASTS * task.horizon, PLOTTED_STEPS), 3 * cycle, task.horizon)
    steps = PLOTTED_FORECASTS * task.horizon if task.day_vectors else steps

    def shortened(first: int, end: int) -> tuple[int, int]:
        return first, min(end, first + 1 + task.gap + steps)

    own = tuple((name, *shortened(first, end)) for name, first, end in origins.own)
    stretches = data.stretches(Origins(*shortened(*origins[:2]), task.horizon, own=own))
    stretches = stretches[np.flatnonzero(stretches.rows < PLOTTED_SERIES)]
    frame = pd.concat(batch.frame(data) for batch in trained.predictor.forecast(data, stretches))
    title = f"{trained.config['name']} on {task.spec.name}: the first test forecasts, each of "
    title += f"{task.horizon} x {task.cadence.step}"
    plot_forecasts(frame, data.panel, task.horizon, title, path)
