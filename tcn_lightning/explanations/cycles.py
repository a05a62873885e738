"""Which earlier cycles a forecast of the pretrained TCN went by, and what the covariates did."""

from dataclasses import replace

import numpy as np
import pandas as pd
from torch import Tensor

from tcn_lightning.batch import Batch
from tcn_lightning.data.store import columns_of
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.models.base import Model


def cycle_tables(
    model: Model, weights: Tensor, batch: Batch, data: TaskData
) -> dict[str, pd.DataFrame]:
    """`batch` has one origin, and `weights` (H, C, cycles) are its `Attention.of_cycles`."""
    task = data.task
    origin = int(batch.position[0])
    names = np.array(task.targets, object)

    step, target, back = np.indices(weights.shape).reshape(3, -1)
    ahead = task.gap + step
    attended = origin + 1 + ahead % model.cycle - (back + 1) * model.cycle
    cycles = {
        "target": names[target],
        "time": data.panel.times(origin + 1 + ahead),
        "attended": data.panel.times(attended.clip(0)),
        "cycles_back": back + 1,
        "weight": weights.flatten().numpy(),
    }
    tables = {"cycles": pd.DataFrame(cycles)[attended >= 0].reset_index(drop=True)}

    point = model(batch).point[0, 0]
    step, target = np.indices(point.shape).reshape(2, -1)
    points = pd.DataFrame(
        {"target": names[target], "time": data.panel.times(origin + 1 + task.gap + step)}
    )
    scale = data.store.scale[batch.row[0]]
    effects = []
    for column in (one for one in columns_of(task) if one.field == "future"):
        usual = model(_as_usual(batch, column.columns)).point[0, 0]
        effect = ((point - usual) * scale).flatten().numpy()
        effects.append(points.assign(input=column.name, effect=effect))
    if effects:
        tables["covariate_effects"] = pd.concat(effects, ignore_index=True)
    return tables


def _as_usual(batch: Batch, columns: slice) -> Batch:
    """Over the horizon, those covariates are at their mean of the last seven cycles.

    That is what the network takes for missing ones; and no day is a holiday.
    """
    ahead = slice(None), slice(batch.first_origin + 1, None), columns
    future, missing = batch.future.clone(), batch.future_missing.clone()
    future[ahead] = 0
    missing[ahead] = True
    return replace(batch, future=future, future_missing=missing)
