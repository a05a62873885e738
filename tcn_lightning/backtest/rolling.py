"""A rolling-origin backtest that does what daily use would have done, updates included."""

import math

import numpy as np

from tcn_lightning.backtest.target import EvaluationTarget
from tcn_lightning.backtest.timed_scores import TimedScores
from tcn_lightning.data.task import Origins
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.online.update import first_new_step, steps_needed, update
from tcn_lightning.postprocess.quantiles import SLICES
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.writing import Keep


def rolling_backtest(
    trained: TrainedModel,
    data: TaskData,
    origins: Origins,
    update_every: int | None = None,
    keep: Keep | None = None,
    target: EvaluationTarget | None = None,
) -> tuple[TimedScores, TrainedModel]:
    """The scores, and the model after its last update. Forecasts go to `keep` batch by batch.

    An update is due `update_every` steps after the model last learnt. It is made at the next
    origin, from the rows up to that origin.
    """
    panel = data.panel
    shown = trained.predictor.levels
    steps = data.origin_steps(origins)
    target = target or EvaluationTarget(data, origins.first)
    scores = target.scores((*shown, *SLICES))

    def next_update() -> float:
        """The earliest origin for it."""
        if not update_every:
            return math.inf
        return max(first_new_step(trained, panel) + update_every, steps_needed(trained)) - 1

    while len(steps):
        if steps[0] >= next_update():
            trained = update(trained, panel.between(0, steps[0] + 1))
            data = TaskData.of(panel, trained.task, steps[0] + 1)
        served = int(np.searchsorted(steps, next_update()))
        end = int(steps[served - 1]) + data.task.lead + 1
        part = origins._replace(first=int(steps[0]), end=end)
        for batch in target.forecast(trained.predictor, data, part, (*shown, *SLICES)):
            scores.add(batch)
            if keep:
                keep(batch.frame(data, shown))
        # Series with a test part of their own are done, before an update could learn from it.
        steps = steps[served:]
        origins = origins._replace(own=tuple((x[0], 0, 0) for x in origins.own))
    return scores, trained
