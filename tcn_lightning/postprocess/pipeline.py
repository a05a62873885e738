"""From a network's outputs to the numbers of a forecast table: every stage, in order.

   Stage              Changes  Fitted on               In
1  decoder            both     training                components/pretrained_decoder.py
2  conformal scaling  band     the validation part     nn/conformal.py
3  inverse scaling    both     the training part       postprocess/inverse_transform.py
4  calibration        band     the latest residuals    postprocess/residuals.py
5  bounds             both     the values seen so far  postprocess/inverse_transform.py
6  day-ahead trimming rows     nothing                 data/day_ahead.py

The model runs 1 and 2 in torch. Only a model that has learnt no band of its own needs 2.
`Predictor.forecast` then calls `to_result` for 3 to 6, which need only NumPy.

Shapes: N origins, H horizon steps, C targets and Q levels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError
from tcn_lightning.postprocess.forecasts import QuantileForecast, ScaledForecast
from tcn_lightning.postprocess.inverse_transform import InverseTransform
from tcn_lightning.postprocess.own_distribution import OwnDistribution
from tcn_lightning.postprocess.quantiles import Residuals


def to_quantiles(forecast: Sequence[Any], inverse: InverseTransform, multipliers: Any) -> Any:
    """A point and its distances, each (N, H, C) -> (N, H, C, Q). Tensors serve as arrays do.

    A level's multiplier is that quantile of the series' latest residuals, each divided by the
    distance on its side; or the pretrained network's own. So it is 0 for q50, and near 1 for q90.
    """
    point, below, above = inverse.unscaled(*forecast)  # 3. Into the data's units.
    down = multipliers.clip(max=0)
    up = multipliers.clip(min=0)
    quantiles = point + below * down + above * up  # 4. So q90 = point + above x its multiplier.
    return inverse.bounded(quantiles)  # 5. Within `dataset.bounds`, such as not below zero.


def to_result(
    forecast: ScaledForecast,
    data: TaskData,
    residuals: Residuals | OwnDistribution,
    levels: Sequence[float],
) -> QuantileForecast:
    task = data.task
    rows = forecast.rows
    origins = forecast.origins
    parts = forecast.point, forecast.below, forecast.above
    if not all(np.isfinite(part).all() for part in parts):
        raise UserError(
            "The model gave forecasts that are not finite. Check the data for extreme "
            "values, or train again with a lower model.learning_rate."
        )
    inverse = InverseTransform.at(data, rows, origins)
    quantiles = to_quantiles(parts, inverse, residuals.multipliers(levels))
    steps = origins[:, None] + np.arange(task.gap, task.lead) + 1
    actual = data.panel.target.values[rows[:, None], steps]
    wanted = np.ones(steps.shape, bool)
    if day_ahead := task.day_ahead:  # 6. Drop the spare steps that a clock change may need.
        wanted = day_ahead.wanted(data.scaled.clock[origins], data.scaled.clock[steps])
        actual[~wanted] = np.nan
    point, *band = (part[..., 0] for part in inverse.unscaled(*parts))
    pit = residuals.level_of(actual - point, *band)
    centres = inverse.bounded(np.stack([point, point + residuals.mean(*band)], -1))
    never = data.never_measured[rows[:, None], steps]  # such as the nights of an inverter
    quantiles[never] = np.nan
    centres[never] = np.nan
    point, mean = np.moveaxis(centres, -1, 0)
    return QuantileForecast(rows, origins, steps, quantiles, actual, wanted, point, mean, pit)
