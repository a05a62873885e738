"""A model's forecasts of the validation part. They choose the epoch, and fit the later stages."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from tcn_lightning.batch import Shapes
from tcn_lightning.nn.losses import weighted_mean

FEWEST_INFORMED = 0.1  # with fewer points whose covariates are all there, the others count too


class Points(NamedTuple):
    """Each is (origins, H, C)."""

    point: Tensor
    below: Tensor
    above: Tensor
    actual: Tensor
    loss: Tensor
    weights: Tensor
    informed: Tensor  # whether the covariates were all there
    banded: Tensor  # whether a band learns from it
    size: Tensor  # of the actual value, in `unit`
    unit: Tensor  # as in a `Batch`


class ValidationPoints(Metric):
    """Collects an epoch's points. A band is fitted to their quantiles, so sums would not do."""

    points: list[Tensor]

    def __init__(self) -> None:
        super().__init__()
        self.add_state("points", [], dist_reduce_fx="cat")

    def begin(self, shapes: Shapes, device: torch.device) -> None:
        """A rank may get no batch, but must still have something of this shape to send."""
        none = torch.zeros(0, shapes.horizon, shapes.targets, device=device)
        self.reset()
        self.update(Points(*(none for _ in Points._fields)))

    def update(self, points: Points) -> None:
        self.points.append(
            torch.stack([part.float() for part in torch.broadcast_tensors(*points)], 1)
        )

    def compute(self) -> Tensor:
        return dim_zero_cat(self.points)

    def of_all_ranks(self) -> Points:
        points = Points(*self.compute().reshape(-1, *self.points[0].shape[1:]).unbind(1))
        self.reset()
        return points._replace(informed=points.informed > 0, banded=points.banded > 0)


class Validation:
    def __init__(self, batches: Sequence[Points], skip_outages: bool) -> None:
        """A feed that was down says little about the forecasts that will be made with it."""
        self.points = points = Points(*map(torch.cat, zip(*batches, strict=True)))
        scored = points.weights > 0
        weights = points.weights
        self.informed = (scored & points.informed).sum() >= FEWEST_INFORMED * scored.sum()
        self.weights = weights * (points.informed | ~self.informed) if skip_outages else weights
        self.error = points.actual - points.point
        errors, sizes = (x.where(scored, 0) for x in (self.error.abs() * points.unit, points.size))
        wape = errors.sum() / sizes.sum().clamp_min(1e-30)
        self.scores = {"val/loss": weighted_mean(points.loss, self.weights), "val/wape": wape}

    def mean(self, values: Tensor) -> float:
        return float(weighted_mean(values, self.weights))
