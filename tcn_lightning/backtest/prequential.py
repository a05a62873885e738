"""How a model did on new rows, before an update learns from them."""

from tcn_lightning.backtest.baselines import score_baselines
from tcn_lightning.backtest.rolling import rolling_backtest
from tcn_lightning.backtest.scores import prefixed
from tcn_lightning.backtest.unseen import past_inherited
from tcn_lightning.console import log
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Origins
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.screened import warn_of_faults
from tcn_lightning.reports.tables import baseline_scores, score_table
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import Metrics

STALE = 1.1  # times the error of the best naive forecast


def scores_on_new_rows(trained: TrainedModel, panel: Panel, since: int) -> Metrics:
    """From the step `since` on. Empty if nothing there can be scored."""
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
    origins = task.strided(first, len(panel))
    panel = panel.measured_before(first + 1)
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
