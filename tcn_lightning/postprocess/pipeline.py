"""From a network's outputs to the numbers of a forecast table: every stage, in order.

   Stage              Changes  Fitted on               In
1  linear baseline    point    a sample of training    features/linear_baseline.py
2  shrinkage          point    the validation part     postprocess/shrinkage.py
3  head               band     training, by its loss   nn/heads.py, postprocess/yardsticks.py
4  naive fallback     point    the validation part     postprocess/fallback.py
5  conformal scaling  band     the validation part     postprocess/conformal.py
6  inverse scaling    both     the training part       postprocess/inverse_transform.py
7  quantiles, mean    band     the latest residuals    postprocess/residuals.py
8  bounds             both     the values seen so far  postprocess/inverse_transform.py
9  day-ahead trimming rows     nothing                 data/day_ahead.py

The model runs 1 to 5 in torch: `Network.emit` calls `to_forecast`, and `Model.predict_step` calls
`corrected`. `Predictor.forecast` then calls `to_result` for 6 to 9, which need only NumPy.
Shapes: B stretches of M origins, or N origins in all; H horizon steps, C targets and Q levels.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError
from tcn_lightning.postprocess.forecasts import QuantileForecast, ScaledForecast
from tcn_lightning.postprocess.inverse_transform import InverseTransform
from tcn_lightning.postprocess.quantiles import Residuals

if TYPE_CHECKING:  # an ONNX file forecasts without torch
    from torch import Tensor

    from tcn_lightning.batch import Batch, Forecast
    from tcn_lightning.features.linear_baseline import BaselineTerms, LinearBaseline
    from tcn_lightning.nn.heads import Head
    from tcn_lightning.postprocess.conformal import ConformalScaling
    from tcn_lightning.postprocess.fallback import Fallback


def to_forecast(
    outputs: "Tensor",
    shrinkage: float,
    baseline: "LinearBaseline",
    terms: "BaselineTerms",
    head: "Head",
) -> "Forecast":
    """Outputs (B, M, H, C, ...) -> a point, and its distances `below` to q10 and `above` to q90."""
    shift, of_band, coefficient_offsets = outputs.split([1, head.outputs, baseline.size], -1)
    # 1. The last value, plus a regression on lags and the in-context forecast, plus the shift.
    point = baseline(shift[..., 0], coefficient_offsets, terms)
    if shrinkage < 1:  # 2. Draw it towards the in-context forecast, or else that regression.
        simple = terms.in_context
        if simple is None:
            simple = baseline(0 * shift[..., 0], 0 * coefficient_offsets, terms)
        point = simple + shrinkage * (point - simple)
    # 3. By default, each distance is a softplus times the baseline's typical error.
    return head(point, of_band, baseline.typical_error(terms))


def corrected(
    forecast: "Forecast",
    batch: "Batch",
    fallback: "Fallback | None",
    conformal: "ConformalScaling | None" = None,
) -> "Forecast":
    if fallback:  # 4. Blend the point with a naive forecast. The band moves along.
        forecast = forecast._replace(point=fallback.blend(forecast.point, batch))
    # 5. Multiply each distance by the factor that made the band cover 80% of validation.
    return conformal(forecast) if conformal else forecast


def to_quantiles(forecast: Sequence[Any], inverse: InverseTransform, multipliers: Any) -> Any:
    """A point and its distances, each (N, H, C) -> (N, H, C, Q). Tensors serve as arrays do.

    A level's multiplier, (N, C, Q), is that quantile of the series' latest residuals, each divided
    by the distance on its side. So it is 0 for q50, and near 1 for q90 while the band is right.
    """
    point, below, above = inverse.unscaled(*forecast)  # 6. Into the data's units.
    down = multipliers[:, None].clip(max=0)
    up = multipliers[:, None].clip(min=0)
    quantiles = point + below * down + above * up  # 7. So q90 = point + above x its multiplier.
    return inverse.bounded(quantiles)  # 8. Within `dataset.bounds`, such as not below zero.


def to_result(
    forecast: ScaledForecast, data: TaskData, residuals: Residuals, levels: Sequence[float]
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
    if day_ahead := task.day_ahead:  # 9. Drop the spare steps that a clock change may need.
        wanted = day_ahead.wanted(data.scaled.clock[origins], data.scaled.clock[steps])
        actual[~wanted] = np.nan
    point, *band = (part[..., 0] for part in inverse.unscaled(*parts))
    pit = residuals.level_of(actual - point, *band)
    centres = inverse.bounded(np.stack([point, point + residuals.mean(*band)], -1))
    point, mean = np.moveaxis(centres, -1, 0)
    return QuantileForecast(rows, origins, steps, quantiles, actual, wanted, point, mean, pit)
