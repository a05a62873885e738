"""Explaining a trained run: which origins are looked at, and which tables its model has."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch

from tcn_lightning.backtest.evaluation import period_of
from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.loaders import ScoringLoader
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.store import columns_of, names_in
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError, suggest
from tcn_lightning.explanations import attention, importance
from tcn_lightning.explanations.cycles import cycle_tables
from tcn_lightning.inference.origins import origins_of
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.network import Network
from tcn_lightning.reading.files.paths import Location
from tcn_lightning.reports.tables import frame_table
from tcn_lightning.runs.checkpoints import TrainedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIELDS = ("target", "past", "future", "static")
HEADINGS = {  # how each table begins
    "lags": "input,lag,importance",
    "receptive_field": "steps_back,importance",
    "inputs": "input,mae_increase",
    "attention_map": "time,attended,lag",
    "forecast": "series,target,origin,time",
    "cycles": "target,time,attended",
    "covariate_effects": "target,time,input",
    "attention_matrix": "query,key,weight",
    "attention_vector": "steps_back,weight",
    "regimes": "origin,distance,volatile",
    "feature_importance": "input,weight",
    "seasonality": "period,unit,phase",
}
LATEST = "latest"  # as an origin: that of the forecast past the end of the data
SHOWN_INPUTS = 8
SAMPLED_ORIGINS = 256
MOST_WINDOWS = 20_000  # the latest ones, for seasonality and regimes


@dataclass(frozen=True, repr=False)
class Explanation:
    tables: dict[str, pd.DataFrame]
    panel: Panel
    series: str  # whose attention the tables hold

    def plot(self, name: str = "inputs", path: Location | None = None) -> "Figure":
        """One picture of the `explain` command, such as "lags". With a `path` it is also saved."""
        from tcn_lightning.explanations.plots import DRAWERS
        from tcn_lightning.reports.plots import picture

        drawable = [one for one in DRAWERS if one.removesuffix("_close_up") in self.tables]
        if name not in drawable:
            raise UserError(f"This model has no picture {name!r}. {suggest(name, drawable)}")
        with picture(path, 11, 6) as figure:
            DRAWERS[name](figure, self.tables, self.panel, self.series)
        return figure

    def __repr__(self) -> str:
        inputs = frame_table(self.tables["inputs"].head(SHOWN_INPUTS))
        return f"<Explanation>\n{inputs}\n\nIn .tables: {', '.join(self.tables)}"


def explain(
    trained: TrainedModel, panel: Panel | None, series: str | None = None, origin: str | None = None
) -> Explanation:
    """Explain on `panel`, or without one on the run's own test period."""
    task = trained.task
    model = trained.model
    given = panel
    panel, origins = period_of(trained, panel, since=None)
    if series is not None and series not in panel.series:
        raise UserError(f"There is no series {series!r}. {suggest(series, panel.series)}")
    data = TaskData.of(panel, task)
    stretches = Stretches.covering(data.scaled, origins.first, origins.end, 1, origins.stride)
    sample = stretches.measured(data.scaled).sample(SAMPLED_ORIGINS)
    if not len(sample):
        raise UserError(
            f"Nothing to explain: a forecast needs {model.needed_history:,} steps of history and "
            f"{task.lead:,} after it, and the data has {len(panel):,}. Give more rows."
        )
    at = max(int(stretches.starts[0]), task.filling_cycle - 1)
    if origin and origin != LATEST:
        at = _step_of(origin, panel, trained)
    row = panel.series.index(series) if series else 0
    batch = next(data.store.batches(sample, model.history, len(sample)))
    inputs = columns_of(task)
    lags, field = importance.by_lag(model, batch, inputs)
    tables = {"lags": lags, "receptive_field": field}
    tables["inputs"] = importance.by_input(model, batch, inputs, data.store.scale[batch.row])
    if origin == LATEST:  # with the rows that have only covariates
        panel = (given or panel).extended(task.lead + math.ceil(task.cadence.per_day))
        at = int(origins_of(panel, task, None)[row].max())
        data = TaskData.of(panel, task)
    with torch.no_grad():
        tables |= _attention_tables(trained, data, row, at)
    return Explanation(tables, panel, panel.series[row])


def _step_of(origin: str, panel: Panel, trained: TrainedModel) -> int:
    step = int(np.searchsorted(panel.seconds, panel.cadence.instant(origin, "origin"), "right")) - 1
    first = max(trained.model.needed_history, trained.task.filling_cycle) - 1
    last = len(panel) - 1 - trained.task.lead
    if not first <= step <= last:
        raise UserError(
            f"origin={origin} lacks a history or a horizon in the data. Choose a time from "
            f"{panel.time(first)} to {panel.time(last)}."
        )
    return step


def _attention_tables(
    trained: TrainedModel, data: TaskData, row: int, origin: int
) -> dict[str, pd.DataFrame]:
    model = trained.model
    task = trained.task
    panel = data.panel

    def batches(origins: Seconds) -> ScoringLoader:
        stretches = Stretches(np.full(len(origins), row), origins, 1, len(panel))
        return ScoringLoader(data, stretches, model.batch_needs)

    (one,) = loader = batches(np.array([origin]))
    weights = model.attention_of(one)
    tables = {}
    if weights.of_steps is not None:
        tables["attention_map"] = attention.step_map(weights.of_steps[0], panel, origin)
    if weights.of_cycles is not None:
        tables |= cycle_tables(model, weights.of_cycles[0], one, data)
    if tables:
        (forecast,) = Predictor(task, TorchEngine(model)).forecast(data, loader.stretches)
        tables["forecast"] = forecast.frame(data)
    if weights.in_time is not None:
        assert isinstance(model, Network)
        first = min(panel.first_measured[row] + model.needed_history - 1, origin)
        end = int(panel.last_measured.max()) + 1 - task.lead
        origins = np.arange(max(first, model.needed_history - 1, end - MOST_WINDOWS), end)
        passes = partial(map, model.attention_of, batches(origins))
        names = model.inputs.names(*(names_in(task, field) for field in FIELDS))
        tables |= attention.window_tables(passes, panel, origins, task.periods, names)
    return tables
