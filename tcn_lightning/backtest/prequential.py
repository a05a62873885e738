"""A user's update: score the old model on the new rows, and then learn from them."""

from dataclasses import replace

from tcn_lightning.backtest.baselines import score_baselines
from tcn_lightning.backtest.rolling import rolling_backtest
from tcn_lightning.backtest.scores import prefixed
from tcn_lightning.backtest.unseen import past_inherited
from tcn_lightning.console import log
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.replay_buffer import ReplayBuffer
from tcn_lightning.data.task import Origins
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError
from tcn_lightning.inference.new_data import check_series, note_surprises
from tcn_lightning.inference.screened import warn_of_faults
from tcn_lightning.online.update import first_new_step, steps_needed, update
from tcn_lightning.reports.tables import baseline_scores, score_table
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import Metrics

STALE = 1.1  # times the error of the best naive forecast
YEAR_DAYS = 365


def score_and_update(trained: TrainedModel, given: Panel) -> tuple[TrainedModel, Metrics]:
    """The updated model, and the old one's scores on the rows that were new to it."""
    task = trained.task
    check_series(trained.predictor, given)
    note_surprises(task, given)
    panel = (trained.replay_buffer.joined(given) if trained.replay_buffer else given).trimmed()
    panel = panel.measured_before(len(panel))
    since = first_new_step(trained, panel)
    if since >= len(panel) and set(panel.series) <= set(task.scaling.series):
        raise UserError(
            f"Nothing new to learn: the data ends at {given.trimmed().time(-1)}, and the run has "
            "seen all up to then. Give newer rows, or keep using this run."
        )
    if len(panel) < (needed := steps_needed(trained)):
        raise UserError(
            f"Too short a history: an update needs {needed:,} steps of {task.cadence.step}, and "
            f"the data has {len(panel):,}. Give more rows from before."
        )
    if not trained.replay_buffer and len(panel) / task.cadence.per_day < min(
        task.train_days, YEAR_DAYS
    ):
        log.warning(
            "This run keeps no rows of its own, and the data is shorter than what it learnt from. "
            "Give the whole history, or it may forget other seasons."
        )
    metrics = _scores_on_new_rows(trained, panel, since)
    log.info(f"Learning from {len(panel) - since:,} new steps, up to {panel.time(-1)}")
    return replace(update(trained, panel), replay_buffer=ReplayBuffer.of(panel)), metrics


def _scores_on_new_rows(trained: TrainedModel, panel: Panel, since: int) -> Metrics:
    task = trained.task
    name = trained.config["name"]
    # With fewer new rows than a forecast covers, the latest whole forecast stands for them.
    spare = round(task.cadence.per_day) - 1 if task.day_ahead else 0
    first = max(
        min(since - 1, len(panel) - 1 - task.lead - spare),
        task.least_history(trained.model.history) - 1,
    )
    first = past_inherited(task, panel, Origins(first, len(panel), 1)).first
    if max(since, first + task.lead) >= len(panel) or not (panel.first_measured <= first).any():
        return {}
    panel, origins = panel.measured_before(first + 1), task.strided(first, len(panel))
    data = TaskData.of(panel, task, first + 1)
    if trained.predictor.screens:
        warn_of_faults(data, first)
    metrics = prefixed("test", rolling_backtest(trained, data, origins)[0].compute())
    if not metrics["test/points"]:
        return {}
    metrics |= score_baselines(data, trained.model.shapes, origins)
    log.info(f"The old model on the new rows:\n\n{score_table(name, metrics)}\n")
    best, error = next(iter(baseline_scores(metrics, "mae").items()))
    metrics["stale"] = metrics["test/mae"] > STALE * error
    if metrics["stale"]:
        log.warning(
            f"The old model may have gone stale: its MAE on the new rows is "
            f"{metrics['test/mae']:.4g}, and that of {best} is {error:.4g}. If this repeats, "
            "check the feed and train anew."
        )
    return metrics
