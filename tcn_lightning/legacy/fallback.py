"""A naive forecast that takes a share of a network's."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.features.naive import MEDIAN_CYCLES, NaiveForecast, NaiveRule, naive_rules
from tcn_lightning.legacy.rolling_stats import SPIKE

RECENT = "recent_median"  # what stands in where training data is scarce


def _recent(shapes: Shapes) -> NaiveRule:
    """The median of about one lead's worth of cycles, or of steps if there is no period."""
    period = next(iter(shapes.periods), 1)
    return NaiveRule(period=period, cycles=max(shapes.lead // period, MEDIAN_CYCLES))


class Fallback(NaiveForecast):
    """It gets a `share` of the forecast while it lies within `limit` of the network's.

    Far further apart than they were on validation, something has changed, such as the level.
    Validation then says nothing, and the share fades to none at twice the limit.
    """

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
        self.limit = limit
        self.last_value = last_value
        self.stored = {"name": name, "share": share, "limit": limit, "last_value": last_value}
        self.stored["by_step"] = list(by_step)
        shares = torch.tensor([*by_step, *[share] * (shapes.horizon - len(by_step))])
        self.register_buffer("shares", shares[:, None].float(), persistent=False)

    def shares_at(self, point: Tensor, naive: Tensor) -> Tensor:
        return self.shares * (2 - disagreement(point, naive) / self.limit).clamp(0, 1)

    def blend(self, point: Tensor, batch: Batch) -> Tensor:
        naive = self(batch)
        point = naive + (1 - self.shares_at(point, naive)) * (point - naive)
        if not self.last_value:
            return point
        last = batch.target[:, batch.first_origin :, None][:, : batch.origins]
        pull = (last - point[:, :, :1]).clamp(-SPIKE, SPIKE)
        return torch.cat([point[:, :, :1] + self.last_value * pull, point[:, :, 1:]], 2)


def disagreement(point: Tensor, naive: Tensor) -> Tensor:
    """Of each origin and target: (..., H, C) -> (..., 1, C)."""
    return (point - naive).abs().mean(-2, keepdim=True)
