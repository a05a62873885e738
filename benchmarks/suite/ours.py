"""Our own contestants, through the public API."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.suite.tasks import Contest
from tcn_lightning import fit
from tcn_lightning.backtest.baselines import naive_models, score_model
from tcn_lightning.backtest.evaluation import evaluate
from tcn_lightning.data.cadence import Values, to_seconds
from tcn_lightning.data.store import shapes_of
from tcn_lightning.runs.checkpoints import TrainedModel


def _on_grid(contest: Contest, frame: pd.DataFrame) -> Values:
    panel = contest.panel
    origin, step = (
        np.searchsorted(panel.seconds, to_seconds(pd.DatetimeIndex(frame[name])))
        for name in ("origin", "time")
    )
    rows = pd.Index(panel.series).get_indexer(frame["series"])
    grid = np.full((len(panel.series), len(contest.origins), contest.task.horizon, 3), np.nan)
    grid[rows, np.searchsorted(contest.origins, origin), step - origin - 1] = frame[
        ["q10", "q50", "q90"]
    ]
    return grid


def trained(contest: Contest, folder: Path, model: str, **settings: Any) -> Values:
    """The run stays in `folder`."""
    shutil.rmtree(folder, ignore_errors=True)
    fit(contest.path, model=model, folder=folder, settings=settings, **contest.dataset)
    return _on_grid(contest, pd.read_parquet(folder / "forecasts.parquet"))


def updated_weekly(contest: Contest, folder: Path) -> Values:
    """The run in `folder`, updated every seven days, or at every origin if those are rarer."""
    frames: list[pd.DataFrame] = []
    week = max(round(contest.task.cadence.per_week), 1)
    evaluate(TrainedModel.load(folder / "best.ckpt"), None, None, None, frames.append, week)
    return _on_grid(contest, pd.concat(frames))


def best_naive(contest: Contest, folder: Path) -> Values:
    """The naive forecast that does best on the test part, which flatters it."""
    task = contest.task
    best = min(
        naive_models(shapes_of(task)).values(),
        key=lambda model: score_model(model, contest.data, task.origins("test"))["mae"] or 0,
    )
    rule = {f"model.{key}": value for key, value in best.naive.rule.model_dump().items()}
    return trained(contest, folder, "persistence", **rule)
