"""Our own contestants."""

import shutil
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.suite.tasks import Contest
from tcn_lightning.backtest.baselines import naive_models, score_model
from tcn_lightning.backtest.evaluation import backtest
from tcn_lightning.data.cadence import Values
from tcn_lightning.data.store import shapes_of
from tcn_lightning.inference.request import BacktestRequest
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.record import Launch
from tcn_lightning.training.run import train_run


def trained(contest: Contest, folder: Path, model: str, **settings: Any) -> Values:
    """The run stays in `folder`."""
    shutil.rmtree(folder, ignore_errors=True)
    train_run(contest.config(model, settings), RunFolder(folder), Launch())
    return contest.on_grid(pd.read_parquet(folder / "forecasts.parquet"))


def updated_weekly(contest: Contest, folder: Path) -> Values:
    """The run in `folder`, updated every seven days, or at every origin if those are rarer."""
    frames: list[pd.DataFrame] = []
    week = max(round(contest.task.cadence.per_week), 1)
    asked = BacktestRequest(update_every=week)
    backtest(TrainedModel.load(folder / "best.ckpt"), None, asked, frames.append)
    return contest.on_grid(pd.concat(frames))


def best_naive(contest: Contest, folder: Path) -> Values:
    """The naive forecast that does best on the test part, which flatters it."""
    task = contest.task
    best = min(
        naive_models(shapes_of(task)).values(),
        key=lambda model: score_model(model, contest.data, task.origins("test"))["mae"] or 0,
    )
    rule = {f"model.{key}": value for key, value in best.naive.rule.model_dump().items()}
    return trained(contest, folder, "persistence", **rule)
