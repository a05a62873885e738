"""Backtests of a trained run, on its own test period or on newer data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch

from tcn_lightning.backtest.baselines import baseline_figures, baseline_scores
from tcn_lightning.backtest.breakdowns import breakdowns
from tcn_lightning.backtest.rolling import rolling_backtest
from tcn_lightning.backtest.scores import STATES, TERMS, Scores, not_scored, prefixed
from tcn_lightning.backtest.target import EvaluationTarget
from tcn_lightning.backtest.timed_scores import TimedScores
from tcn_lightning.backtest.unseen import past_inherited, unseen_test_origins
from tcn_lightning.console import log, silenced
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task import Origins, Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.datasets.loading import load_panel
from tcn_lightning.errors import NoSeriesError, UserError
from tcn_lightning.inference.new_data import check_series, note_surprises
from tcn_lightning.inference.request import BacktestRequest, Request
from tcn_lightning.inference.screened import warn_of_faults
from tcn_lightning.online.update import update_interval
from tcn_lightning.reading.files.paths import Location
from tcn_lightning.reports.tables import baseline_scores as ranked_baselines
from tcn_lightning.reports.tables import score_table
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import Metrics
from tcn_lightning.writing import Keep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Of some series, as plain arrays: their names and MASE scales, the baselines' names, and the
# states of each one's `TimedScores`, under keys such as test/by_step.
PartialScores = dict[str, Array]
TABLES = "by_step", "by_series", "by_hour", "by_weekday", "by_month", "over_time", "reliability"
OF_BASELINES = ["points", "error"]  # all that is kept of them by time, since a fleet has many parts


@dataclass(frozen=True, repr=False)
class Evaluation:
    """Scores, from `Forecaster.evaluate` or `score`.

    Attributes:
        metrics: The keys of metrics.json, such as `test/mae`.
        by_step: A row for each step of the horizon, with wape, mae, rmse and coverage80.
        by_series: The same for each series and target, and its mase.
        by_hour: The same by the hour of the forecast time on the local clock, and `naive/mae`,
            the error of the best naive forecast. Likewise `by_weekday` and `by_month`.
        over_time: The same for each day, week or month, from its `start`.
        reliability: For each level, the share of outcomes below that quantile.
        forecasts: The table of forecasts.parquet. It can be large, so it is made on first use.
    """

    metrics: Metrics
    by_step: pd.DataFrame
    by_series: pd.DataFrame
    by_hour: pd.DataFrame
    by_weekday: pd.DataFrame
    by_month: pd.DataFrame
    over_time: pd.DataFrame
    reliability: pd.DataFrame
    names: Mapping[str, str]  # of the forecasts, by the prefix of their columns
    _replay: Callable[[Keep], object] = field(compare=False)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        frames: list[pd.DataFrame] = []
        with silenced():  # it has given its warnings once
            self._replay(frames.append)
        return pd.concat(frames, ignore_index=True)

    def plot(self, path: Location | None = None) -> "Figure":
        """The error by hour, weekday and month. With a `path`, the picture is also saved."""
        from tcn_lightning.reports.evaluation_plots import plot_by_calendar

        tables = self.by_hour, self.by_weekday, self.by_month
        return plot_by_calendar(tables, self.names, path)

    def plot_over_time(self, path: Location | None = None) -> "Figure":
        """The error, the bias and the coverage of each period, in which a drift shows."""
        from tcn_lightning.reports.evaluation_plots import plot_over_time

        return plot_over_time(self.over_time, self.names, path)

    def summary(self) -> str:
        """The table that `evaluate` prints first."""
        return score_table(self.names[""], self.metrics, self.names.get("run/"))

    def __repr__(self) -> str:
        return f"<Evaluation>\n{self.summary()}\n\nTables: {', '.join(TABLES)}, forecasts"


def backtest(
    trained: TrainedModel, panel: Panel | None, asked: BacktestRequest, keep: Keep | None
) -> PartialScores:
    """On `panel`, or without one on the run's own test period. The forecasts go to `keep`."""
    task = trained.task
    model = trained.model
    interval = update_interval(task.cadence, asked.update_every)
    if interval and panel and trained.replay_buffer:
        panel = trained.replay_buffer.before(panel)  # as `update` would
    panel, origins = unseen_period(trained, panel, asked)
    if asked.stride is not None:
        origins = task.strided(origins.first, origins.end, asked.stride)._replace(own=origins.own)
    log.info(f"Backtest from {panel.time(origins.first + 1)} to {panel.time(origins.end - 1)}")
    data = backtest_data(trained, panel, origins)
    target = EvaluationTarget(data, origins.first, asked)
    scores, _ = rolling_backtest(trained, data, origins, interval, keep, target)
    if not scores.compute()["points"]:
        what = "forecast meets a measured value. Give newer data"
        if target.totals:
            what = "whole period of the totals is forecast and measured. Try total_over=horizon"
        raise NoSeriesError(f"Nothing to score: no {what}.")
    return part_of(target, scores, baseline_scores(data, model.shapes, origins, target))


def unseen_period(
    trained: TrainedModel, panel: Panel | None, asked: BacktestRequest
) -> tuple[Panel, Origins]:
    """The origins that the model has not learnt, or those from `start=` on."""
    task = trained.task
    given = panel is not None
    panel, origins = period_of(trained, panel, task.unseen_from)
    origins = past_inherited(task, panel, origins) if given else unseen_test_origins(task, panel)
    least = task.least_history(trained.model.history)
    if asked.start:
        first = int(np.searchsorted(panel.seconds, panel.cadence.instant(asked.start, "start")))
        origins = origins._replace(first=max(first, least) - 1, own=())
    if origins.first + task.lead >= origins.end:
        seen = task.cadence.index(np.array([max(end for _, end in task.learnt_spans)]))[0]
        raise NoSeriesError(
            f"Nothing to score: a forecast needs {least:,} steps of history and "
            f"{task.lead:,} after it, from {asked.start or seen} on, but the data runs from "
            f"{panel.time(0)} to {panel.time(-1)}. Give newer data, or an earlier start=."
        )
    inherited = past_inherited(task, panel, origins) != origins
    if inherited or panel.seconds[origins.first + 1] < task.unseen_from:
        log.warning("These scores include times that the run was trained or calibrated on.")
    return panel, origins


def backtest_data(trained: TrainedModel, panel: Panel, origins: Origins) -> TaskData:
    """With warnings about what the model will meet."""
    known_notes = len(panel.notes)
    panel = panel if origins.own else panel.measured_before(origins.first + 1)
    for note in panel.notes[known_notes:]:
        log.warning(note)
    note_surprises(trained.task, panel)
    data = TaskData.of(panel, trained.task, origins.first + 1)
    if trained.predictor.screens:
        warn_of_faults(data, origins.first)
    return data


def part_of(
    target: EvaluationTarget, scores: TimedScores, baselines: Mapping[str, TimedScores]
) -> PartialScores:
    part = {
        "series": np.array(target.names),
        "scale": target.scale.numpy(),
        "baselines": np.array(list(baselines)),
    }
    for name, one in {"test": scores, **baselines}.items():
        sums = one.by_local_hour()
        by_time = {"hours": sums.index, "by_time": sums if one is scores else sums[OF_BASELINES]}
        states = one.metric_state | by_time
        part |= prefixed(name, {key: np.asarray(x) for key, x in states.items()})
    return part


def evaluation_of(
    parts: Sequence[PartialScores],
    name: str,
    task: Task,
    asked: Request,
    replay: Callable[[Keep], object],
) -> Evaluation:
    """`replay` makes the forecasts again."""
    names = [name for part in parts for name in part["series"].tolist()]
    scale = torch.from_numpy(np.concatenate([part["scale"] for part in parts]))

    def joined(name: str) -> Scores:
        states = [{x: torch.from_numpy(part[f"{name}/{x}"]) for x in STATES} for part in parts]
        return Scores.joined(scale, states)

    def by_time(name: str, terms: Sequence[str]) -> pd.DataFrame:
        each = (pd.DataFrame(x[f"{name}/by_time"], x[f"{name}/hours"], terms) for x in parts)
        return pd.concat(each).groupby(level=0).sum()

    scores = joined("test")
    first = 1 if asked.total_over else 1 + task.gap
    by_step = [{"step": first + at} | scores.of_step(at) for at in range(task.horizon)]
    if asked.total_over:  # a forecast holds fewer periods than steps
        by_step = [row for row in by_step if row["points"]]
    by_series = [
        {"series": series, "target": target} | scores.of_series(row, column)
        for row, series in enumerate(names)
        for column, target in enumerate(task.targets)
    ]
    metrics = prefixed("test", scores.compute()) | not_scored(names, scores.scored_of(names))
    metrics |= baseline_figures({name: joined(name) for name in parts[0]["baselines"].tolist()})
    labels = {"": name}
    naive = pd.DataFrame(columns=OF_BASELINES, dtype=float)
    if best := next(iter(ranked_baselines(metrics, "mae")), None):
        labels["naive/"] = best
        naive = by_time(best, OF_BASELINES)
    return Evaluation(
        metrics,
        pd.DataFrame(by_step),
        pd.DataFrame(by_series),
        **breakdowns(by_time("test", TERMS), naive, (task.day_vectors or task).cadence),
        reliability=scores.reliability(),
        names=labels,
        _replay=replay,
    )


def period_of(
    trained: TrainedModel, panel: Panel | None, since: int | None
) -> tuple[Panel, Origins]:
    """The origins of `panel` that forecast times from `since` on; without one, the run's test."""
    if panel is None:
        return trained.task.with_its_series(own_panel(trained.task)), trained.task.origins("test")
    panel = panel.trimmed()
    check_series(trained.predictor, panel)
    start = 0 if since is None else int(np.searchsorted(panel.seconds, since))
    history = trained.model.needed_history  # a time that is asked for may come with less
    least = history if since is None else trained.task.least_history(history)
    return panel, Origins(max(start, least) - 1, len(panel), 1)


def own_panel(task: Task) -> Panel:
    """A run's data, read again."""
    if not (task.spec.path or task.spec.files):
        raise UserError("The run was trained on a data frame. Give the data to score it on.")
    panel = load_panel(task.as_read)
    if panel.fingerprint != task.fingerprint:
        raise UserError(
            f"{task.spec.path or task.spec.name} has changed since the run was trained. "
            "To score the run on it as it is now, give it as data=."
        )
    return panel
