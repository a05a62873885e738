"""A naive forecast that takes a share of a network's, where validation shows that this helps."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from tcn_lightning.batch import FEWEST_HORIZONS, Batch, Shapes
from tcn_lightning.data.loaders import BatchNeeds, validation_loader
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.features.naive import MEDIAN_CYCLES, NaiveForecast, NaiveRule, naive_rules
from tcn_lightning.features.rolling_stats import SPIKE
from tcn_lightning.features.trailing import SMALLEST_UNIT
from tcn_lightning.nn.losses import weighted_mean
from tcn_lightning.postprocess.validation import DOUBT, Validation

SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
MARGIN = 2  # a short validation part does not show how far apart they can lie by chance
WORTHWHILE = 0.01  # a smaller gain on validation may well be luck
RECENT, HEDGE = "recent_median", 0.75  # what stands in, and how far, where training data is scarce


def _recent(shapes: Shapes) -> NaiveRule:
    """The median of about one lead's worth of cycles, or of steps if there is no period."""
    period = next(iter(shapes.periods), 1)
    return NaiveRule(period=period, cycles=max(shapes.lead // period, MEDIAN_CYCLES))


class Fallback(NaiveForecast):
    """It gets a `share` of the forecast while it lies within `limit` of the network's.

    Far further apart than they were on validation, something has changed, such as the level.
    Validation then says nothing, and the share fades to none at twice the limit.
    """

    STORED = "name", "share", "limit", "by_step", "last_value"
    shares: Tensor

    def __init__(
        self,
        shapes: Shapes,
        name: str,
        share: float,
        limit: float = math.inf,
        by_step: Sequence[float] = (),
        last_value: float = 0,
    ) -> None:
        """`by_step` are the first steps' own shares. `last_value` has a share of the first."""
        super().__init__(shapes, (naive_rules(shapes) | {RECENT: _recent(shapes)})[name])
        self.name, self.share, self.limit = name, share, limit
        self.by_step, self.last_value = list(by_step), last_value
        shares = torch.tensor([*by_step, *[share] * (shapes.horizon - len(by_step))])
        self.register_buffer("shares", shares[:, None].float(), persistent=False)

    def shares_at(self, point: Tensor, naive: Tensor) -> Tensor:
        return self.shares * (2 - _disagreement(point, naive) / self.limit).clamp(0, 1)

    def blend(self, point: Tensor, batch: Batch) -> Tensor:
        naive = self(batch)
        point = naive + (1 - self.shares_at(point, naive)) * (point - naive)
        if not self.last_value:
            return point
        last = batch.target[:, batch.first_origin :, None][:, : batch.origins]
        pull = (last - point[:, :, :1]).clamp(-SPIKE, SPIKE)
        return torch.cat([point[:, :, :1] + self.last_value * pull, point[:, :, 1:]], 2)


def _disagreement(point: Tensor, naive: Tensor) -> Tensor:
    """Of each origin and target: (..., H, C) -> (..., 1, C)."""
    return (point - naive).abs().mean(-2, keepdim=True)


def _on_validation(naive: NaiveForecast, data: TaskData) -> Tensor:
    batches = validation_loader(data, BatchNeeds(naive.history, True, False))
    return torch.cat([naive.to(data.device)(batch).flatten(0, 1) for batch in batches])


def select_fallback(
    validation: Validation,
    data: TaskData,
    shapes: Shapes,
    point_loss: Callable[[Tensor], Tensor],
    luck: float = 0,
) -> Fallback | None:
    """A naive forecast gets all the say if the network adds nothing, or the share that helps.

    `luck` is what the best of many blends may gain by chance, as a share of the loss.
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
    elif losses[best] > loss(own) * (1 - WORTHWHILE - luck):
        return None
    return Fallback(shapes, *best, limits[best[0]])


def select_fallback_by_step(
    validation: Validation, data: TaskData, shapes: Shapes, point_loss: Callable[[Tensor], Tensor]
) -> Fallback | None:
    """The same where there is enough evidence, and with care for the first steps.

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
        chosen := select_fallback(validation, data, shapes, point_loss, DOUBT / horizons**0.5)
    ):
        naive = _on_validation(chosen, data)
        while (done := len(by_step)) <= shapes.horizon // 4:  # in groups that double
            steps = slice(done, min(2 * done + 1, shapes.horizon))
            by_step += [blend(steps, naive, chosen.share, WORTHWHILE)] * (steps.stop - done)
    tolerance = WORTHWHILE + DOUBT / horizons
    last_value = blend(slice(1), _on_validation(persistence, data), HEDGE, tolerance)
    if not (chosen or last_value):
        return None
    chosen = chosen or persistence
    return Fallback(shapes, chosen.name, chosen.share, chosen.limit, by_step, last_value)
