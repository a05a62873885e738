"""A naive forecast that takes a share of a network's, where validation shows that this helps."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.data.loaders import BatchNeeds, validation_loader
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.features.naive import NaiveForecast, naive_rules
from tcn_lightning.features.trailing import SMALLEST_UNIT
from tcn_lightning.postprocess.validation import Validation

SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
MARGIN = 2  # a short validation part does not show how far apart they can lie by chance
WORTHWHILE = 0.01  # a smaller gain on validation may well be luck


class Fallback(NaiveForecast):
    """It gets a `share` of the forecast while it lies within `limit` of the network's.

    Far further apart than they were on validation, something has changed, such as the level.
    Validation then says nothing, and the share fades to none at twice the limit.
    """

    def __init__(self, shapes: Shapes, name: str, share: float, limit: float) -> None:
        super().__init__(shapes, naive_rules(shapes)[name])
        self.name, self.share, self.limit = name, share, limit

    def blend(self, point: Tensor, batch: Batch) -> Tensor:
        naive = self(batch)
        fade = (2 - _disagreement(point, naive) / self.limit).clamp(0, 1)
        return naive + (1 - self.share * fade) * (point - naive)


def _disagreement(point: Tensor, naive: Tensor) -> Tensor:
    """Of each origin and target: (..., H, C) -> (..., 1, C)."""
    return (point - naive).abs().mean(-2, keepdim=True)


def select_fallback(
    validation: Validation, data: TaskData, shapes: Shapes, point_loss: Callable[[Tensor], Tensor]
) -> Fallback | None:
    """A naive forecast gets all the say if the network adds nothing, or the share that helps."""
    own, actual = validation.points.point, validation.points.actual

    def loss(point: Tensor) -> float:
        return validation.mean(point_loss(actual - point))

    losses: dict[tuple[str, float], float] = {}
    limits, counted = {}, (validation.weights > 0).any(1, keepdim=True)
    for name, rule in naive_rules(shapes).items():
        naive = NaiveForecast(shapes, rule).to(data.device)
        if naive.history <= data.task.split.val:
            batches = validation_loader(data, BatchNeeds(naive.history, True, False))
            point = torch.cat([naive(batch).flatten(0, 1) for batch in batches])
            # A blend with one noisy cycle tends to fit the luck of the validation part.
            shares = SHARES if rule.cycles != 1 else SHARES[-1:]
            losses |= {(name, share): loss(torch.lerp(own, point, share)) for share in shares}
            apart = np.quantile(_disagreement(own, point)[counted].float().cpu().numpy(), 0.99)
            error = validation.mean((actual - point).abs())
            limits[name] = MARGIN * max(float(apart), error, SMALLEST_UNIT)
    best = min(losses, key=losses.__getitem__)
    alone = min((key for key in losses if key[1] == 1), key=losses.__getitem__)
    if losses[alone] * (1 - WORTHWHILE) <= losses[best]:
        best = alone
    elif losses[best] > loss(own) * (1 - WORTHWHILE):
        return None
    return Fallback(shapes, *best, limits[best[0]])
