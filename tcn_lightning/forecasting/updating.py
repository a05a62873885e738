"""Bringing a trained run up to date with newer rows."""

import math
from dataclasses import replace

import numpy as np

from tcn_lightning.data.panel import Panel
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.store import Store
from tcn_lightning.data.task import FEWEST_TRAINING_ORIGINS, target_bounds
from tcn_lightning.evaluation.backtest import appetite_of
from tcn_lightning.evaluation.bands import follow
from tcn_lightning.forecasting.catching_up import catch_up
from tcn_lightning.models.network import Network
from tcn_lightning.runs.checkpoints import Trained

STEPS_PER_CYCLE = 6  # for one new day or horizon; more rows get more, by their square root
MOST_STEPS = 150


def first_new_step(trained: Trained, panel: Panel) -> int:
    return int(np.searchsorted(panel.seconds, trained.task.unseen_from))


def steps_needed(trained: Trained) -> int:
    """The shortest panel that an update can learn from."""
    task = trained.task
    return task.least_history(trained.model.history) + task.lead + FEWEST_TRAINING_ORIGINS


def counted_to_end(trained: Trained, panel: Panel) -> Trained:
    """With its bands' record brought up to the end of `panel`."""
    if not trained.errors:
        return trained
    last, applied = len(panel) - 1, trained.applied_to(panel, len(panel))
    return replace(trained, errors=follow(trained.errors, applied, last, last).latest())


def updated(trained: Trained, panel: Panel, most_steps: int = MOST_STEPS) -> Trained:
    """A new model that has learnt from `panel`, which holds old rows and new ones.

    The result depends on nothing else, so a backtest can replay it.
    """
    since, old = first_new_step(trained, panel), trained.task
    # The old model has not seen the new rows, so its errors there are the honest ones.
    trained = counted_to_end(trained, panel).copy()
    unseen_from = max(int(panel.cadence.after(int(panel.seconds[-1]), 1)[0]), old.unseen_from)
    kept = [bounds[0] is None for bounds in old.bounds]  # a target that was ever negative
    bounds = zip(old.bounds, target_bounds(panel, old.spec), kept, strict=True)
    task = old.model_copy(
        update={
            "unseen_from": unseen_from,
            "scaling": old.scaling.updated(panel, since),
            "bounds": tuple(before if keep else now for before, now, keep in bounds),
        }
    )
    if isinstance(model := trained.model, Network):
        store = Store.of(panel, task, len(panel))
        plan = TrainingPlan(store, task, appetite_of(model), len(panel))
        cycle = max(task.cadence.per_day, 1) if task.periods else task.horizon
        steps = math.ceil(STEPS_PER_CYCLE * math.sqrt(max((len(panel) - since) / cycle, 1)))
        catch_up(model, plan, since, min(steps, most_steps), seed=unseen_from % 2**32)
    return replace(trained, task=task, scored=None)
