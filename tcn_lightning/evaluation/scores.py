"""Forecast scores in the data's own units."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from tcn_lightning.nn.heads import pinball

Figures = dict[str, float | None]


class Scores(Metric):
    """Sums over measured points, kept by horizon step and by series so that both break down."""

    full_state_update = False
    by_step: Tensor
    by_series: Tensor

    def __init__(self, series: int, horizon: int, targets: int) -> None:
        super().__init__(sync_on_compute=False)
        for name, shape in (("by_step", (horizon,)), ("by_series", (series, targets))):
            self.add_state(name, torch.zeros(9, *shape, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, quantiles: Tensor, actual: Tensor, rows: Tensor) -> None:
        """`quantiles` (N, H, C, 3) are q10, q50, q90; `actual` (N, H, C) is NaN if unmeasured."""
        low, point, high = quantiles.unbind(-1)
        error = actual - point
        measured = ~actual.isnan()
        terms = torch.stack(
            [
                measured,
                actual,
                actual.abs(),
                actual.square(),
                error.abs(),
                error.square(),
                pinball(actual - high, 0.9),
                (low <= actual) & (actual <= high),
                (high - low) * measured,
            ]
        ).nan_to_num_(0.0)
        self.by_step += terms.sum((1, 3))
        self.by_series.index_add_(1, rows, terms.sum(2))

    def compute(self) -> Figures:
        return figures(self.by_step.sum(1))


def figures(sums: Tensor) -> Figures:
    """Scores from one set of sums. A score that is undefined, such as 0/0, is None."""
    points, total, size, squares, absolute, squared, upper, covered, width = sums.tolist()

    def ratio(top: float, bottom: float) -> float | None:
        return top / bottom if bottom > 0 else None

    mse = ratio(squared, points)
    variation = squares - total**2 / max(points, 1)
    unexplained = ratio(squared, variation if variation > 1e-12 * squares else 0)
    return {
        "wape": ratio(absolute, size),
        "mae": ratio(absolute, points),
        "rmse": None if mse is None else math.sqrt(mse),
        "mse": mse,
        "r2": None if unexplained is None else 1 - unexplained,
        "ql50": ratio(absolute, size),  # twice the pinball loss of the median is its error
        "ql90": ratio(2 * upper, size) if width else None,
        "coverage80": ratio(covered, points) if width else None,
        "points": int(points),
    }


def prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}/{key}": value for key, value in values.items()}
