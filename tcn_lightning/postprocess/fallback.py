"""Choosing the naive forecast that takes a share of a network's, if validation shows a gain."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from tcn_lightning.batch import FEWEST_HORIZONS, Shapes
from tcn_lightning.data.loaders import BatchNeeds, validation_loader
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.features.fallback import RECENT, Fallback, disagreement
from tcn_lightning.features.naive import NaiveForecast, naive_rules
from tcn_lightning.features.trailing import SMALLEST_UNIT
from tcn_lightning.models.validation import LOSS_STD_ERROR, Validation
from tcn_lightning.nn.losses import weighted_mean

SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
MARGIN = 2  # a short validation part does not show how far apart they can lie by chance
MIN_GAIN = 0.01  # a smaller gain on validation may well be chance
HEDGE = 0.75  # the naive forecast's share where training data is scarce


def _on_validation(naive: NaiveForecast, data: TaskData) -> Tensor:
    batches = validation_loader(data, BatchNeeds(naive.history, True, False))
    return torch.cat([naive.to(data.device)(batch).flatten(0, 1) for batch in batches])


def _best_blend(
    validation: Validation,
    data: TaskData,
    shapes: Shapes,
    point_loss: Callable[[Tensor], Tensor],
    chance_gain: float,
) -> Fallback | None:
    """A naive forecast gets all the say if the network adds nothing, or the share that helps.

    `chance_gain` is what the best of many blends may gain by chance, as a share of the loss.
    """
    own, actual = validation.points.point, validation.points.actual

    def loss(point: Tensor) -> float:
        return validation.mean(point_loss(actual - point))

    losses: dict[tuple[str, float], float] = {}
    limits, counted = {}, (validation.weights > 0).any(1, keepdim=True)
    for name, rule in naive_rules(shapes).items():
        naive = NaiveForecast(shapes, rule)
        if naive.history <= data.task.split.val:
            point = _on_validation(naive, data)
            # A blend with one noisy cycle tends to fit the noise of the validation part.
            shares = SHARES if rule.cycles != 1 else SHARES[-1:]
            losses |= {(name, share): loss(torch.lerp(own, point, share)) for share in shares}
            apart = np.quantile(disagreement(own, point)[counted].float().cpu().numpy(), 0.99)
            error = validation.mean((actual - point).abs())
            limits[name] = MARGIN * max(float(apart), error, SMALLEST_UNIT)
    best = min(losses, key=losses.__getitem__)
    alone = min((key for key in losses if key[1] == 1), key=losses.__getitem__)
    if losses[alone] * (1 - MIN_GAIN) <= losses[best]:
        best = alone
    elif losses[best] > loss(own) * (1 - MIN_GAIN - chance_gain):
        return None
    return Fallback(shapes, *best, limits[best[0]])


def select_fallback(
    validation: Validation, data: TaskData, shapes: Shapes, point_loss: Callable[[Tensor], Tensor]
) -> Fallback | None:
    """The best blend where there is enough evidence, and with care for the first steps.

    There a network is at its best, and the last value is hard to beat. So those steps get no more
    of the naive forecast than helps them, and the very first as much of the last value as is free.
    """
    if shapes.scarce:
        ramp = [HEDGE * step / (step + 2) for step in range(min(shapes.horizon, 7))]
        return Fallback(shapes, RECENT, HEDGE, math.inf, ramp, last_value=float(not shapes.gap))
    point, actual = validation.points.point.clone(), validation.points.actual

    def blend(steps: slice, naive: Tensor, most: float, tolerance: float) -> float:
        """Give `naive` the largest share that is as good as the best, and return that share."""
        blends = {x: point[:, steps].lerp(naive[:, steps], x) for x in SHARES if x <= most}
        losses = {
            x: float(weighted_mean(point_loss(actual[:, steps] - y), validation.weights[:, steps]))
            for x, y in blends.items()
        }
        share = max(x for x in losses if losses[x] <= min(losses.values()) * (1 + tolerance))
        point[:, steps] = blends[share]
        return share

    horizons, persistence = data.task.validation_horizons, Fallback(shapes, "persistence", 0)
    chosen, by_step = None, list[float]()
    if horizons >= FEWEST_HORIZONS and (
        chosen := _best_blend(validation, data, shapes, point_loss, LOSS_STD_ERROR / horizons**0.5)
    ):
        naive = _on_validation(chosen, data)
        while (done := len(by_step)) <= shapes.horizon // 4:  # in groups that double
            steps = slice(done, min(2 * done + 1, shapes.horizon))
            by_step += [blend(steps, naive, chosen.share, MIN_GAIN)] * (steps.stop - done)
    tolerance = MIN_GAIN + LOSS_STD_ERROR / horizons
    last_value = blend(slice(1), _on_validation(persistence, data), HEDGE, tolerance)
    if not (chosen or last_value):
        return None
    chosen = chosen or persistence
    return Fallback(shapes, chosen.name, chosen.share, chosen.limit, by_step, last_value)
