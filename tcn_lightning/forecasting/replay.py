"""A backtest that does what daily use would have done: follow the errors, and update."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import Cadence
from tcn_lightning.data.loaders import origin_steps
from tcn_lightning.data.store import Store
from tcn_lightning.data.task import Origins
from tcn_lightning.errors import UserError
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.evaluation.bands import bands_of
from tcn_lightning.evaluation.quantiles import SLICES, with_usual
from tcn_lightning.evaluation.scores import Scores
from tcn_lightning.forecasting.updating import first_new_step, steps_needed, updated
from tcn_lightning.runs.checkpoints import Trained


class Replay(NamedTuple):
    scores: Scores
    trained: Trained  # after the last update


def update_interval(cadence: Cadence, update_every: int | str | None) -> int | None:
    if update_every is None:
        return None
    if (steps := cadence.steps(update_every, "update_every")) < 1:
        raise UserError(f"update_every={update_every} must be at least one step of {cadence.step}.")
    return steps


def replay(
    trained: Trained,
    backtest: Backtest,
    origins: Origins,
    update_every: int | None = None,
    keep: Callable[[pd.DataFrame], None] | None = None,
) -> Replay:
    """Score `trained` on `origins`. Forecasts go to `keep` chunk by chunk, so memory stays flat.

    An update is due `update_every` steps after the model last learnt. It is made at the next
    origin, from the rows up to that origin.
    """
    panel, shown = backtest.panel, with_usual(trained.quantiles)
    scores = backtest.blank_scores(origins, (*shown, *SLICES))
    steps = origin_steps(backtest.store, backtest.task, origins)

    def next_update() -> float:
        """The earliest origin for it."""
        if not update_every:
            return math.inf
        return max(first_new_step(trained, panel) + update_every, steps_needed(trained)) - 1

    while len(steps):
        if steps[0] >= next_update():
            trained = updated(trained, panel.between(0, steps[0] + 1))
            backtest = Backtest(panel, Store.of(panel, trained.task, steps[0] + 1), trained.task)
        served = int(np.searchsorted(steps, next_update()))
        first, last = int(steps[0]), int(steps[served - 1])
        applied = backtest.applying(trained.model)
        bands = bands_of(trained.errors, applied, (*shown, *SLICES), first, last)
        segment = origins._replace(first=first, end=last + backtest.task.lead + 1)
        for chunk in backtest.chunks(trained.model, segment, bands):
            scores.update(chunk.quantiles, chunk.actual, chunk.rows)
            if keep:
                keep(backtest.units.frame(chunk, shown))
        steps = steps[served:]
    return Replay(scores, trained)
