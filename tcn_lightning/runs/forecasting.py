"""Using a trained run on data: forecasts past its end, and backtests within it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tcn_lightning.console import log
from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.loaders import ScoringLoader, Stretches
from tcn_lightning.data.loading import load_panel
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.store import Store
from tcn_lightning.data.task import Origins, Task
from tcn_lightning.errors import UserError, listing
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.evaluation.baselines import score_baselines
from tcn_lightning.evaluation.scores import figures
from tcn_lightning.runs.checkpoints import Trained
from tcn_lightning.runs.folder import Metrics
from tcn_lightning.runs.scoring import prefixed


@dataclass(frozen=True)
class Evaluation:
    """A backtest's scores: overall (the keys of metrics.json), by horizon step and by series."""

    metrics: Metrics
    by_step: pd.DataFrame
    by_series: pd.DataFrame


def forecast_ahead(trained: Trained, panel: Panel) -> pd.DataFrame:
    """Forecast each series from its own last measured step."""
    task, model = trained.task, trained.model
    _check_series(trained, panel)
    origins = panel.last_measured
    _check_history(panel, origins - panel.first_measured + 1, model.history)
    if (stale := origins < origins.max()).any():
        names = listing(repr(name) for name, old in zip(panel.series, stale, strict=True) if old)
        log.warning(f"These series end early, and are forecast from their own last value: {names}")
    for column, (name, (lowest, _)) in enumerate(zip(task.targets, task.bounds, strict=True)):
        if lowest is not None and (panel.target.values[..., column] < lowest).any():
            log.warning(
                f"{name!r} has values below {lowest:g}, the bound that its forecasts keep to."
            )
    end = int(origins.max()) + 1 + task.lead
    panel = panel.extended(max(end - len(panel), 0)).between(0, end)
    _check_covariates(panel, origins, task)
    store = Store.of(panel, task, known_until=end)
    stretches = Stretches(np.arange(len(origins)), origins, 1, end)
    backtest = Backtest(panel, store, task)
    chunks = backtest.forecast(model, ScoringLoader(store, stretches, model.history, task.window))
    frame = pd.concat(map(backtest.frame, chunks), ignore_index=True)
    return frame.drop(columns=["origin", "actual"])


def _check_series(trained: Trained, panel: Panel) -> None:
    unseen = [repr(name) for name in panel.series if name not in trained.task.scaling.series]
    if unseen and trained.model.knows_series:
        raise UserError(
            f"The model has an embedding per series, and none for {listing(unseen)}. "
            "Remove them from the data, or train with model.embedding=0."
        )
    if unseen:
        log.info(f"New series, scaled by their own history: {listing(unseen)}")


def _check_history(panel: Panel, lengths: Seconds, needed: int) -> None:
    short = [
        f"{name!r} has {max(length, 0):,}" if len(panel.series) > 1 else f"the data has {length:,}"
        for name, length in zip(panel.series, lengths.tolist(), strict=True)
        if length < needed
    ]
    if short:
        raise UserError(
            f"Too short a history: the model reads {needed:,} steps of {panel.cadence.step}, but "
            f"{listing(short)}. Give more rows from before."
        )


def _check_covariates(panel: Panel, origins: Seconds, task: Task) -> None:
    rows, scaling = np.arange(len(origins))[:, None], task.scaling
    behind = np.maximum(origins[:, None] - np.arange(task.window), 0)
    recent = {c.name: c.known_values(panel.past)[rows, behind] for c in scaling.past}
    recent |= {c.name: c.known_values(panel.static) for c in scaling.static}
    for name, values in recent.items():
        if np.isnan(values).all():
            raise UserError(
                f"Column {name!r} has no recent value, but the model reads it. Fill it in."
            )
    ahead = origins[:, None] + 1 + np.arange(task.lead)
    lines = []
    for column in scaling.future:
        missing = np.isnan(column.known_values(panel.future)[rows, ahead])
        if missing.any():
            times = panel.times(np.unique(ahead[missing]))
            series = [repr(panel.series[row]) for row in np.flatnonzero(missing.any(1))]
            whose = f" (series {listing(series, 3)})" if len(panel.series) > 1 else ""
            last = f", up to {times[-1]}" if len(times) > 3 else ""
            lines.append(f"  {column.name!r} at {listing(times, 3)}{last}{whose}")
    if lines:
        raise UserError(
            "Covariates that must be known in advance are missing. Add rows that hold them and "
            "leave the target empty:\n" + "\n".join(lines)
        )


def evaluate(
    trained: Trained,
    panel: Panel | None,
    stride: int | str | None,
    start: str | None,
    keep: Callable[[pd.DataFrame], None] | None = None,
) -> Evaluation:
    """Backtest on `panel`, or without one on the run's own test period."""
    task, model = trained.task, trained.model
    panel, origins = period_of(trained, panel, task.unseen_from)
    if start:
        first = int(np.searchsorted(panel.seconds, panel.cadence.instant(start, "start")))
        origins = origins._replace(first=max(first, model.history) - 1)
    if stride is not None:
        origins = origins._replace(stride=task.cadence.steps(stride, "stride"))
    if origins.stride < 1:
        raise UserError(f"stride={stride} must be at least one step.")
    if origins.first + task.lead >= origins.end:
        seen = task.cadence.index(np.array([task.unseen_from]))[0]
        raise UserError(
            f"Nothing to score: a forecast needs {model.history:,} steps of history and "
            f"{task.lead:,} after it, from {start or seen} on, but the data runs from "
            f"{panel.time(0)} to {panel.time(-1)}. Give newer data, or an earlier start=."
        )
    if panel.seconds[origins.first + 1] < task.unseen_from:
        log.warning("These scores include times that the run was trained or calibrated on.")
    log.info(f"Backtest from {panel.time(origins.first + 1)} to {panel.time(origins.end - 1)}")
    known_notes, panel = len(panel.notes), panel.measured_before(origins.first + 1)
    for note in panel.notes[known_notes:]:
        log.warning(note)
    backtest = Backtest(panel, Store.of(panel, task, origins.first + 1), task)
    scores = backtest.score(model, origins, (lambda c: keep(backtest.frame(c))) if keep else None)
    by_step = [
        {"step": task.gap + step + 1} | figures(sums) for step, sums in enumerate(scores.by_step.T)
    ]
    by_series = [
        {"series": series, "target": target} | figures(scores.by_series[:, row, column])
        for row, series in enumerate(panel.series)
        for column, target in enumerate(task.targets)
    ]
    metrics = prefixed("test", scores.compute()) | score_baselines(backtest, model.shapes, origins)
    return Evaluation(metrics, pd.DataFrame(by_step), pd.DataFrame(by_series))


def period_of(trained: Trained, panel: Panel | None, since: int | None) -> tuple[Panel, Origins]:
    """The origins of `panel` that forecast times from `since` on; without one, the run's test."""
    if panel is None:
        return _own_test_period(trained)
    panel = panel.trimmed()
    _check_series(trained, panel)
    start = 0 if since is None else int(np.searchsorted(panel.seconds, since))
    return panel, Origins(max(start, trained.model.history) - 1, len(panel), 1)


def _own_test_period(trained: Trained) -> tuple[Panel, Origins]:
    task = trained.task
    if not (task.spec.path or task.spec.files):
        raise UserError("The run was trained on a data frame. Give the data to score it on.")
    panel = load_panel(task.spec)
    if panel.fingerprint != task.fingerprint:
        raise UserError(
            f"{task.spec.path or task.spec.name} has changed since the run was trained. "
            "To score the run on it as it is now, give it as data=."
        )
    return panel.measured_before(task.split.val), task.origins("test")
