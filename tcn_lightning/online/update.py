"""Bringing a trained run up to date with newer rows."""

import math
from dataclasses import replace

import numpy as np

from tcn_lightning.data.cadence import Cadence
from tcn_lightning.data.exclusion import without_excluded
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.splits import FEWEST_TRAINING_ORIGINS
from tcn_lightning.data.task import target_bounds
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError
from tcn_lightning.models.network import Network
from tcn_lightning.online.finetune import finetune
from tcn_lightning.postprocess.residuals import ResidualHistogram
from tcn_lightning.runs.checkpoints import TrainedModel

STEPS_PER_CYCLE = 6  # for one new day or horizon; more rows get more, by their square root
MOST_STEPS = 150


def first_new_step(trained: TrainedModel, panel: Panel) -> int:
    return int(np.searchsorted(panel.seconds, trained.task.unseen_from))


def steps_needed(trained: TrainedModel) -> int:
    """The shortest panel that an update can learn from."""
    task = trained.task
    return task.least_history(trained.model.history) + task.lead + FEWEST_TRAINING_ORIGINS


def update_interval(cadence: Cadence, update_every: int | str | None) -> int | None:
    if update_every is None:
        return None
    if (steps := cadence.steps(update_every, "update_every")) < 1:
        raise UserError(f"update_every={update_every} must be at least one step of {cadence.step}.")
    return steps


def latest_residuals(trained: TrainedModel, panel: Panel) -> ResidualHistogram | None:
    """Its histogram, brought up to the end of `panel`."""
    if not trained.residuals:
        return None
    data = TaskData.of(panel, trained.task)
    last = len(panel) - 1
    return trained.predictor.revisions(data, last, last).latest()


def update(trained: TrainedModel, panel: Panel, most_steps: int = MOST_STEPS) -> TrainedModel:
    """A new model that has learnt from `panel`, which holds old rows and new ones.

    The result depends on nothing else, so a backtest can repeat it.
    """
    since = first_new_step(trained, panel)
    old = trained.task
    panel = without_excluded(panel, old.spec)
    # The old model has not seen the new rows, so its errors there are the honest ones.
    trained = replace(trained, residuals=latest_residuals(trained, panel)).copy()
    unseen_from = max(int(panel.cadence.after(int(panel.seconds[-1]), 1)[0]), old.unseen_from)
    kept = [bounds[0] is None for bounds in old.bounds]  # a target that was ever negative
    bounds = zip(old.bounds, target_bounds(panel, old.spec), kept, strict=True)
    first = old.first_time
    task = old.model_copy(
        update={
            "unseen_from": unseen_from,
            "first_time": first if first is None else min(first, int(panel.seconds[0])),
            "scaling": old.scaling.updated(panel, since),
            "bounds": tuple(before if keep else now for before, now, keep in bounds),
        }
    )
    networks = [part for part in trained.model.parts() if isinstance(part, Network) and most_steps]
    for model in networks:
        data = TaskData.of(panel, task).to(model.device)
        plan = TrainingPlan(data, model.batch_needs, len(panel))
        cycle = max(task.cadence.per_day, 1) if task.periods else task.horizon
        steps = math.ceil(STEPS_PER_CYCLE * math.sqrt(max((len(panel) - since) / cycle, 1)))
        finetune(model, plan, since, min(steps, most_steps), seed=unseen_from % 2**32)
    return replace(trained, task=task, scored=None)
