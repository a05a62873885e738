"""The results of a trained run: metrics, forecasts and a picture."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from tcn_lightning.config.run import RunSettings
from tcn_lightning.console import log
from tcn_lightning.data.loaders import origin_steps, scoring_loader
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Origins
from tcn_lightning.evaluation.backtest import Backtest, appetite_of
from tcn_lightning.evaluation.bands import bands_of
from tcn_lightning.evaluation.baselines import score_baselines
from tcn_lightning.evaluation.quantiles import USUAL
from tcn_lightning.evaluation.scores import Scores, prefixed
from tcn_lightning.forecasting.new_data import note_surprises
from tcn_lightning.forecasting.replay import replay, update_interval
from tcn_lightning.reports.plots import plot_forecasts
from tcn_lightning.reports.tables import ParquetAppender
from tcn_lightning.runs.checkpoints import Trained
from tcn_lightning.runs.folder import Metrics, RunFolder
from tcn_lightning.training.callbacks import Progress
from tcn_lightning.training.finishing import finished, limited
from tcn_lightning.training.handover import keep_for_use

PLOTTED_FORECASTS, PLOTTED_STEPS, PLOTTED_SERIES = 7, 400, 4


def score_run(
    backtest: Backtest, folder: RunFolder, settings: RunSettings, progress: Progress
) -> Metrics:
    """Finish best.ckpt and score it, on one device and in full precision."""
    task = backtest.task
    interval = update_interval(task.cadence, settings.update_every)

    def finish(path: Path, epochs: int) -> Trained:
        if (trained := Trained.load(path)).validation is None:  # or else a kill came after this
            trained = finished(trained, backtest, settings, epochs)
            trained.save(path)
        return trained

    def results(trained: Trained, scores: Scores, epochs: int) -> Metrics:
        metrics = dict(trained.validation or {}) | prefixed("test", scores.compute())
        seconds = replace(progress, history=progress.history[:epochs]).seconds
        return metrics | {"fit_seconds": round(seconds + metrics["fit_seconds"], 2)}

    epochs = len(progress.history)
    trained = finish(folder.best, epochs)
    note_surprises(trained, backtest.panel)
    test = _test_origins(backtest, trained, settings.trainer.get("limit_test_batches"))
    if settings.save_forecasts:
        with ParquetAppender.at(folder.path / "forecasts.parquet") as forecasts:
            scores, latest = replay(trained, backtest, test, interval, forecasts.append)
        _plot(
            backtest, trained, test, f"{settings.model['name']} on {settings.dataset.name}", folder
        )
    else:
        scores, latest = replay(trained, backtest, test, interval)
    final = results(trained, scores, epochs)
    metrics = final | score_baselines(backtest, trained.model.shapes, test)
    metrics |= {
        "parameters": sum(weights.numel() for weights in trained.model.parameters()),
        "epochs": epochs,
        "best_epoch": progress.best_epoch,
    }
    if progress.pruned:
        metrics["pruned"] = True
    for epoch in settings.score_at:
        if epoch == progress.best_epoch:
            metrics |= prefixed(f"epoch{epoch}", final)
        elif epoch < progress.best_epoch:  # or else a time limit or a pruner ended the run sooner
            snapshot = finish(folder.snapshot(epoch), epoch)
            scores = replay(snapshot, backtest, test, interval).scores
            metrics |= prefixed(f"epoch{epoch}", results(snapshot, scores, epoch))
    if not progress.pruned:
        keep_for_use(trained, latest, backtest, folder, settings, epochs)
    return metrics


def _test_origins(backtest: Backtest, trained: Trained, limit: float | None) -> Origins:
    """With a limit, the first origins of all series that fill as many batches."""
    store, task, test = backtest.store, backtest.task, backtest.task.origins("test")
    if limit is None:
        return test
    steps = origin_steps(store, task, test)
    if isinstance(limit, int):
        limit = limit / len(scoring_loader(store, task, appetite_of(trained.model), test))
    kept = min(limited(len(steps), float(limit)), len(steps))
    log.warning(f"trainer.limit_test_batches leaves {kept:,} of {len(steps):,} test origins.")
    return test._replace(end=int(steps[kept - 1]) + task.lead + 1)


def _plot(
    backtest: Backtest, trained: Trained, test: Origins, title: str, folder: RunFolder
) -> None:
    """The first forecasts of the test period, end to end: a fixed choice, not a flattering one."""
    task, store, model = backtest.task, backtest.store, trained.model
    cycle = min(task.periods[0] if task.periods else 30, PLOTTED_STEPS // 3)
    steps = max(min(PLOTTED_FORECASTS * task.horizon, PLOTTED_STEPS), 3 * cycle, task.horizon)
    steps = PLOTTED_FORECASTS * task.horizon if task.day_vectors else steps
    end = min(test.end, test.first + 1 + task.gap + steps)
    starts = origin_steps(store, task, Origins(test.first, end, task.horizon))
    stretches = Stretches.of_all_series(store, starts, 1, end)[: PLOTTED_SERIES * len(starts)]
    bands = bands_of(
        trained.errors, backtest.applying(model), USUAL, int(starts[0]), int(starts[-1])
    )
    chunks = backtest.forecast(model, store.batches(stretches, model.history, 64), bands)
    frame = pd.concat(map(backtest.units.frame, chunks))
    title += f": the first test forecasts, each of {task.horizon} x {task.cadence.step}"
    plot_forecasts(frame, backtest.panel, task.horizon, title, folder.plot)
