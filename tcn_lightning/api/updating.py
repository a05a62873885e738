"""A user's update: score the old model on the new rows, and then learn from them."""

from dataclasses import replace

from tcn_lightning.backtest.prequential import scores_on_new_rows
from tcn_lightning.console import log
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.replay_buffer import ReplayBuffer
from tcn_lightning.errors import UserError
from tcn_lightning.inference.new_data import check_series, note_surprises
from tcn_lightning.online.update import first_new_step, steps_needed, update
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import Metrics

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
    days = len(panel) / task.cadence.per_day
    if not trained.replay_buffer and days < min(task.train_days, YEAR_DAYS):
        log.warning(
            "This run keeps no rows of its own, and the data is shorter than what it learnt from. "
            "Give the whole history, or it may forget other seasons."
        )
    metrics = scores_on_new_rows(trained, panel, since)
    log.info(f"Learning from {len(panel) - since:,} new steps, up to {panel.time(-1)}")
    return replace(update(trained, panel), replay_buffer=ReplayBuffer.of(panel)), metrics
