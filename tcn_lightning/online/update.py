"""Bringing a trained run up to date with newer rows."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from tcn_lightning.data.cadence import Cadence, Mask
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.splits import FEWEST_TRAINING_ORIGINS
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Origins, target_bounds
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError
from tcn_lightning.models.network import Network
from tcn_lightning.online.finetune import finetune
from tcn_lightning.online.new_rows import moved_on, sound_rows, unlearnt
from tcn_lightning.postprocess.residuals import ResidualHistogram
from tcn_lightning.runs.checkpoints import TrainedModel

STEPS_PER_CYCLE = 6  # for one new day or horizon; more rows get more, by their square root
MOST_STEPS = 150
WORSE = 1.1  # times the old model's error
CHECKED_DAYS = 28  # or steps, where those are longer
CHECKED_ORIGINS = 128
Outcome = Literal["learnt", "nothing new", "worse"]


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
    sound = sound_rows(trained.task, panel)
    return learn(trained, sound, unlearnt(trained.task, sound), most_steps)[0]


def learn(
    trained: TrainedModel, panel: Panel, new: Mask, most_steps: int = MOST_STEPS
) -> tuple[TrainedModel, Outcome]:
    """From sound rows, of which some (S, T) are `new`. Weights that do worse are not kept."""
    old = trained.task
    # The old model has not seen the new rows, so its errors there are the honest ones.
    trained = replace(trained, residuals=latest_residuals(trained, panel))
    unchanged = replace(trained, task=moved_on(old, panel, np.zeros_like(new)))
    if not new.any():
        return unchanged, "nothing new"
    kept = [bounds[0] is None for bounds in old.bounds]  # a target that was ever negative
    bounds = zip(old.bounds, target_bounds(panel, old.spec), kept, strict=True)
    changes = {
        "scaling": old.scaling.updated(panel, new),
        "bounds": tuple(before if keep else now for before, now, keep in bounds),
    }
    task = moved_on(old.model_copy(update=changes), panel, new)
    updated = replace(trained.copy(), task=task, scored=None)
    networks = [part for part in updated.model.parts() if isinstance(part, Network) and most_steps]
    if not networks:
        return updated, "learnt"
    data = TaskData.of(panel, task)
    count = int(new.any(0).sum())
    cycle = max(task.cadence.per_day, 1) if task.periods else task.horizon
    steps = min(math.ceil(STEPS_PER_CYCLE * math.sqrt(max(count / cycle, 1))), most_steps)
    for model in networks:
        plan = TrainingPlan(data.to(model.device), model.batch_needs, len(panel))
        finetune(model, plan, len(panel) - count, steps, seed=task.unseen_from % 2**32)
    if _is_worse(updated, data, trained):
        return unchanged, "worse"
    return updated, "learnt"


def _is_worse(updated: TrainedModel, data: TaskData, parent: TrainedModel) -> bool:
    """On the latest rows. It has just learnt from them, so it should do no worse there."""
    panel = data.panel
    task = data.task
    least = task.least_history(parent.model.history)
    span = math.ceil(CHECKED_DAYS * max(task.cadence.per_day, 1))
    origins = Origins(max(len(panel) - task.lead - span, least - 1), len(panel), 1)
    latest = Stretches.of_all_series(data.scaled, data.origin_steps(origins), 1, len(panel))
    latest = latest.measured(data.scaled, least).sample(CHECKED_ORIGINS)

    def error(trained: TrainedModel, own: TaskData) -> float:
        """In the same scaled units for both, so that every series counts."""
        factors = own.scaled.scale / data.scaled.scale
        batches = trained.predictor.engine.run(own, latest) if len(latest) else ()
        return sum(
            (np.abs(x.actual - x.point) * factors[x.rows, None])[x.counted].sum() for x in batches
        )

    return not error(updated, data) <= WORSE * error(parent, TaskData.of(panel, parent.task))
