"""Forecasts past the end of the data."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from tcn_lightning.console import log
from tcn_lightning.data.cadence import Mask, Seconds
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError, listing
from tcn_lightning.inference.copula import Copula
from tcn_lightning.inference.mixed_units import in_latest_unit
from tcn_lightning.inference.new_data import check_series, note_surprises
from tcn_lightning.inference.origins import as_of, origins_of, without_stopped
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.readiness import long_enough, with_covariates
from tcn_lightning.inference.request import ForecastRequest
from tcn_lightning.inference.sample_paths import PATHS_OF_A_TOTAL, totalled, with_paths
from tcn_lightning.inference.screened import warn_of_faults
from tcn_lightning.inference.status import Skipped, status_column, statuses_of
from tcn_lightning.inference.totals import Totals, check_members
from tcn_lightning.postprocess.forecasts import QuantileForecast

OwnPaths = Callable[[TaskData, Stretches, int, int], Array]  # count, seed -> (N, H, C, count)


def predict(
    predictor: Predictor,
    panel: Panel,
    asked: ForecastRequest,
    skipped: Skipped,
    own_paths: OwnPaths | None = None,
) -> pd.DataFrame:
    """Forecast each series from its own last measured step.

    One that cannot be is added to `skipped`, even if an error follows. For that, the series are
    listed there before each check, and those that get a forecast are taken out at the end.
    """
    predictor = replace(predictor, live=True)
    task = predictor.task
    history = predictor.engine.history
    check_series(predictor, panel)
    note_surprises(task, panel)
    horizon = _horizon(task, asked.horizon)
    issued = None
    if asked.now:
        begun = panel.seconds[0] < task.cadence.instant(asked.now, "now")
        skipped |= dict.fromkeys(panel.series, "stopped" if begun else "short history")
        panel, issued = as_of(panel, task, asked.now)
    panel = given = in_latest_unit(panel, task)
    least = task.least_history(history)
    # The model may read further back than its training file went. Warn only of less than that.
    usual = max(min(history, task.split.test), least)
    skipped |= dict.fromkeys(panel.series, "short history")
    panel = long_enough(panel, usual, least)
    slack = math.ceil(task.cadence.per_day) if task.day_ahead else 0
    last = max(int(panel.last_measured.max()), issued or 0)
    panel = panel.extended(max(last + 1 + slack + task.lead - len(panel), 0))
    by_target = origins_of(panel, task, issued)
    if asked.totals:  # what is added up shares its origin
        shared = by_target.max() if asked.total_by else by_target.max(1, keepdims=True)
        by_target = np.full((len(by_target), 1), shared)
    skipped |= dict.fromkeys(panel.series, "stopped")
    panel, by_target, stopped = without_stopped(panel, task, by_target, asked)
    skipped |= dict.fromkeys(panel.series, "missing covariates")
    latest = by_target.max(1)
    ready = with_covariates(panel, latest, task, horizon, asked.allow_missing)
    panel = panel.only(ready)
    by_target = by_target[ready]
    stopped = stopped[ready]
    latest = latest[ready]
    if (stale := latest < latest.max()).any():
        names = listing(repr(name) for name, old in zip(panel.series, stale, strict=True) if old)
        log.warning(f"These series end early, and are forecast from their own last value: {names}")
    renamed = check_members(given, panel, task, asked)
    if not task.scaling.robust:  # its training and backtests take covariates as they are
        panel = task.scaling.without_far_out(panel)
    known = int(latest.max()) + 1
    data = TaskData.of(panel.between(0, known + task.lead), task, known)
    if predictor.screens:
        warn_of_faults(data, latest)
    # One forecast for each distinct pair of a series and an origin.
    rows, origins = np.divmod(np.unique(np.arange(len(latest))[:, None] * known + by_target), known)
    stretches = Stretches(rows, origins, 1, known + task.lead)
    statuses = statuses_of(data, by_target, horizon, usual, predictor.screens)
    if asked.totals:
        frame = _totals(predictor, data, stretches, asked, horizon)
    else:
        on_time = data.scaled.observed[rows, origins].all()  # a model's own paths know of no delay
        batches = _forecasts(predictor, data, stretches, asked, own_paths if on_time else None)
        frame = pd.concat([x.frame(data, predictor.levels) for x in batches], ignore_index=True)
        if len(rows) > len(latest) or stopped.any():
            frame = _from_own_origins(frame, panel, by_target, stopped)
        if horizon < task.horizon:
            steps = horizon * (len(task.day_vectors.slots) if task.day_vectors else 1)
            frame = frame.groupby(["series", "target"], sort=False).head(steps)
    skipped |= dict.fromkeys(panel.series, "no whole period")
    for name in panel.series if asked.total_by else frame["series"].unique():
        del skipped[name]
    skipped |= dict.fromkeys(np.array(panel.series, object)[stopped.any(1)], "stopped target")
    frame = frame.reset_index(drop=True)
    labels = {"status": status_column(frame, data, statuses, asked), "model_id": predictor.id}
    numbers = frame.drop(columns=["origin", "actual", "pit"]).replace({"series": renamed})
    return pd.concat([numbers, frame["origin"], pd.DataFrame(labels, dtype="string")], axis=1)


def _forecasts(
    predictor: Predictor,
    data: TaskData,
    stretches: Stretches,
    asked: ForecastRequest,
    own_paths: OwnPaths | None,
) -> Iterator[QuantileForecast]:
    levels = predictor.levels
    count = asked.samples
    if count and not own_paths:
        copula = Copula(predictor, data, int(stretches.starts.max()), count, asked.seed)
        yield from with_paths(predictor, data, stretches, levels, copula)
        return
    paths = own_paths(data, stretches, count, asked.seed) if count and own_paths else None
    for batch in predictor.forecast(data, stretches, levels):
        if paths is not None:
            batch = batch._replace(paths=paths[: len(batch.rows)] + 0 * batch.point[..., None])
            paths = paths[len(batch.rows) :]
        yield batch


def _totals(
    predictor: Predictor, data: TaskData, stretches: Stretches, asked: ForecastRequest, horizon: int
) -> pd.DataFrame:
    count = max(asked.samples, PATHS_OF_A_TOTAL)
    levels = predictor.levels
    totals = Totals(data, asked, horizon)
    copula = Copula(predictor, data, int(stretches.starts.max()), count, asked.seed)
    batches = totalled(predictor, data, stretches, levels, copula, totals, scored=False)
    frames = [x.with_samples(asked.samples).frame(data, levels) for x in batches]
    if not frames:
        first = int(stretches.starts.max()) + data.task.gap + 1
        start, end = data.panel.times(np.array([first, first + horizon - 1]))
        raise UserError(
            f"The forecast, from {start} to {end}, holds no whole period of "
            f"total_over={asked.total_over}. Use total_over=horizon, set now= to the start of a "
            "period, or train with a longer dataset.horizon."
        )
    return pd.concat(frames, ignore_index=True)


def _horizon(task: Task, asked: int | str | None) -> int:
    steps = task.horizon if asked is None else task.cadence.steps(asked, "horizon")
    if not 0 < steps <= task.horizon:
        raise UserError(
            f"horizon={asked} is not within the run's 1 to {task.horizon:,} steps of "
            f"{task.cadence.step}. For more, train with a longer dataset.horizon."
        )
    return steps


def _from_own_origins(
    frame: pd.DataFrame, panel: Panel, origins: Seconds, stopped: Mask
) -> pd.DataFrame:
    """Each target's rows from its own `origins` (S, C), unless it has `stopped`."""
    rows = pd.Index(panel.series).get_indexer(frame["series"])
    columns = pd.Index(panel.target.names).get_indexer(frame["target"])
    own = np.flatnonzero(frame["origin"] == panel.times(origins[rows, columns]))
    own = own[~stopped[rows[own], columns[own]]]
    return frame.iloc[own[np.lexsort((columns[own], rows[own]))]]
