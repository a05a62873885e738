"""The tasks, from a folder or the named datasets, and the points on which all are scored."""

import argparse
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ConfigDict

from tcn_lightning.api.arguments import config_for
from tcn_lightning.backtest.scores import naive_errors
from tcn_lightning.config.defaults import default_config
from tcn_lightning.config.run import Config
from tcn_lightning.data.cadence import Mask, Seconds, Values, to_seconds
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.reading_spec import Names
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.data.task import Task, define_task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.datasets.loading import load_panel
from tcn_lightning.errors import UserError, suggest
from tcn_lightning.settings import Strict

# Some rivals are slow to backtest, so all get every n-th origin, n being prime to a week.
STRIDES = {"ree_demand": 53, "ev_demand": 5, "solar": 24, "pv_sample": 11}


class Entry(Strict):
    """One task of tasks.json. Its rows are in NAME.parquet or NAME.csv."""

    model_config = ConfigDict(extra="ignore")

    name: str
    target: str
    series: Names = ()
    past: Names = ()
    future: Names = ()
    horizon: int
    stride: int
    test_start: str

    def contest(self, folder: Path) -> "Contest":
        parquet = folder.absolute() / f"{self.name}.parquet"
        path = parquet if parquet.exists() else parquet.with_suffix(".csv")
        keys = self.model_dump(mode="json", exclude={"name", "test_start"})
        keys |= {"path": str(path), "test": self.test_start}
        return Contest(self.name, "file", keys, folder / "chronos2" / parquet.name)


@dataclass(frozen=True)
class Contest:
    """A contestant gives q10, q50 and q90 as (series, origins, horizon, 3)."""

    name: str
    option: str  # of the config group `dataset`
    keys: dict[str, Any]  # those of that group that the task sets
    stored_forecasts: Path | None = None  # where those of Chronos-2 may lie

    def config(self, model: str, settings: dict[str, Any]) -> Config:
        dataset = default_config({"dataset": self.option}, {})["dataset"] | self.keys
        return config_for(model, dataset, settings)

    @cached_property
    def _defined(self) -> tuple[Panel, Task]:
        spec = DatasetSpec.parse(self.config("tcn", {})["dataset"], "dataset.")
        panel = load_panel(spec)
        task = define_task(panel, spec)
        return task.with_its_series(panel), task

    @property
    def panel(self) -> Panel:
        return self._defined[0]

    @property
    def task(self) -> Task:
        return self._defined[1]

    @property
    def values(self) -> Values:
        """(series, time)"""
        return self.panel.target.values[..., 0]

    @cached_property
    def data(self) -> TaskData:
        return TaskData.of(self.panel, self.task, self.task.split.val)

    @cached_property
    def origins(self) -> Seconds:
        return self.data.origin_steps(self.task.origins("test"))

    @property
    def cycles(self) -> tuple[int, int]:
        """The steps of a day and a week; for longer steps, one and those of a year."""
        cadence = self.task.cadence
        if cadence.per_day >= 1:
            return round(cadence.per_day), round(cadence.per_week)
        return 1, max(round(365 * cadence.per_day), 2)

    @property
    def actual(self) -> Values:
        """(series, origins, horizon)"""
        return self.values[:, self.origins[:, None] + 1 + np.arange(self.task.horizon)]

    def on_grid(self, frame: pd.DataFrame) -> Values:
        """A table of series, origin, time, q10, q50 and q90, as a contestant's array."""
        origin, step = (
            np.searchsorted(self.panel.seconds, to_seconds(pd.DatetimeIndex(frame[name])))
            for name in ("origin", "time")
        )
        rows = pd.Index(self.panel.series).get_indexer(frame["series"].astype(str))
        if len(self.panel.series) == 1:  # a lone series may go by any name
            rows[:] = 0
        if (rows < 0).any() or not np.isin(origin, self.origins).all():
            raise UserError(f"The forecasts of {self.name} have other series or origins.")
        grid = np.full((*self.actual.shape, 3), np.nan)
        quantiles = frame[["q10", "q50", "q90"]]
        grid[rows, np.searchsorted(self.origins, origin), step - origin - 1] = quantiles
        return grid

    def score(self, quantiles: Values, drawn: Mask | bool = True) -> dict[str, float]:
        """On the points that it has forecast, if they are among those `drawn`."""
        actual = np.where(drawn & ~np.isnan(quantiles[..., 1]), self.actual, np.nan)
        if np.nanmin(self.values[:, : self.task.split.test]) >= 0:
            quantiles = quantiles.clip(0)
        low, point, high = np.moveaxis(quantiles, -1, 0)
        misses = {0.1: actual - low, 0.9: actual - high}
        naive = np.abs(actual[..., 0] - self.values[:, self.origins])
        errors = np.abs(actual - point)
        measured = ~np.isnan(actual)
        before = self.panel.target.values[:, : self.task.split.test]
        scale = naive_errors(before, next(iter(self.task.periods), 1))[:, 0].numpy()
        by_series = pd.DataFrame(errors.reshape(len(errors), -1)).mean(axis=1)
        return {
            "mae": errors[measured].mean(),
            "tails": sum(np.nanmean(np.maximum(q * x, (q - 1) * x)) for q, x in misses.items()),
            "first_step": errors[..., 0][~np.isnan(naive)].sum() / (np.nansum(naive) or np.nan),
            "mase": (by_series / np.where(scale > 0, scale, np.nan)).mean(),
            "mape": np.nan if (actual == 0).any() else np.nanmean(errors / np.abs(actual)),
            # Any band covers the zeros of solar nights.
            "coverage80": ((low <= actual) & (actual <= high))[measured & (actual != 0)].mean(),
        }


def contests_in(folder: Path | None) -> list[Contest]:
    if folder is None:
        return [Contest(name, name, {"stride": stride}) for name, stride in STRIDES.items()]
    try:
        entries = [Entry.parse(one) for one in json.loads((folder / "tasks.json").read_text())]
    except (OSError, ValueError, TypeError) as error:
        raise UserError(
            f"Cannot read {folder / 'tasks.json'} ({error}). docs/performance.md shows its layout."
        ) from error
    return [entry.contest(folder) for entry in entries]


def task_parser(description: str | None) -> argparse.ArgumentParser:
    """With the arguments that `chosen` and `results_folder` read."""
    parser = argparse.ArgumentParser(description=description)
    about = "holds tasks.json and a file per task (default: the named datasets)"
    parser.add_argument("folder", type=Path, nargs="?", help=about)
    parser.add_argument("--tasks", nargs="+", help="only these")
    parser.add_argument("--out", type=Path, help="default: in outputs/; results there are kept")
    return parser


def chosen(arguments: argparse.Namespace) -> list[Contest]:
    contests = {contest.name: contest for contest in contests_in(arguments.folder)}
    for name in arguments.tasks or ():
        if name not in contests:
            raise UserError(f"There is no task {name!r}. {suggest(name, contests)}")
    return [contests[name] for name in arguments.tasks or contests]


def results_folder(arguments: argparse.Namespace) -> Path:
    """That of the suite, whose runs other benchmarks take."""
    name = arguments.folder.resolve().name if arguments.folder else "named"
    return arguments.out or Path("outputs/suite") / name
