"""Forecast scores in the data's own units."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import torch
from torch import Tensor
from torchmetrics import Metric

from tcn_lightning.data.cadence import Values
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.evaluation.quantiles import SLICES, USUAL
from tcn_lightning.nn.heads import pinball

Figures = dict[str, float | None]


def naive_errors(values: Values, lag: int) -> Tensor:
    """(S, T, C) -> the mean size of a change over `lag` steps, (S, C); NaN if there is none."""
    changes = [torch.from_numpy(one[lag:] - one[: max(len(one) - lag, 0)]) for one in values]
    return torch.stack([change.abs().nanmean(0) for change in changes])


class Scores(Metric):
    """Sums over measured points, kept by horizon step and by series so that both break down."""

    full_state_update = False
    by_step: Tensor
    by_series: Tensor
    by_level: Tensor

    def __init__(self, naive_errors: Tensor, horizon: int, levels: Sequence[float] = USUAL) -> None:
        """`naive_errors` (S, C) scale the MASE. The CRPS needs `SLICES` as the last `levels`."""
        super().__init__(sync_on_compute=False)
        self.naive_errors, self.sliced = naive_errors, tuple(levels[-len(SLICES) :]) == SLICES
        shapes = {
            "by_step": (13, horizon),
            "by_series": (13, *naive_errors.shape),
            "by_level": (3, len(SLICES)),
        }
        for name, shape in shapes.items():
            self.add_state(name, torch.zeros(shape, dtype=torch.float64), dist_reduce_fx="sum")

    def update(
        self, quantiles: Tensor | Array, actual: Tensor | Array, rows: Tensor | Array
    ) -> None:
        """`quantiles` (N, H, C, Q) begin with q10, q50, q90; `actual` is NaN if unmeasured."""
        quantiles, actual = torch.as_tensor(quantiles), torch.as_tensor(actual)
        low, point, high = quantiles[..., :3].unbind(-1)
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
                (error / actual).abs(),
                actual == 0,
                error.abs() * (actual != 0),
                pinball(actual - high, 0.9) * (actual != 0),
            ]
        ).nan_to_num_(0.0, 0.0)
        self.by_step += terms.sum((1, 3))
        self.by_series.index_add_(1, torch.as_tensor(rows), terms.sum(2))
        if self.sliced:
            misses = (actual[..., None] - quantiles[..., -len(SLICES) :]).flatten(0, 2)
            loss = torch.tensor(SLICES) * misses.nansum(0) - misses.clamp_max(0).nansum(0)
            self.by_level += torch.stack([loss, (misses < 0).sum(0), (misses == 0).sum(0)])

    def mase(self) -> Tensor:
        """Of each series and target; NaN where it is undefined."""
        ratios = self.by_series[4] / self.by_series[0] / self.naive_errors
        return ratios.nan_to_num(torch.nan, torch.nan)

    def reliability(self) -> pd.DataFrame:
        """For each level, the shares of outcomes below its quantile, and at or below it."""
        _, below, equal = (self.by_level / self.by_step[0].sum()).numpy()
        return pd.DataFrame({"level": SLICES, "below": below, "at_or_below": below + equal})

    def compute(self) -> Figures:
        sums, mase = self.by_step.sum(1), float(self.mase().nanmean())
        scores = figures(sums) | {"mase": None if math.isnan(mase) else mase}
        if self.sliced:
            scores["crps"] = float(2 * self.by_level[0].mean() / sums[0]) if sums[0] else None
        return scores


def figures(sums: Tensor) -> Figures:
    """Scores from one set of sums. A score that is undefined, such as 0/0, is None."""
    points, total, size, squares, absolute, squared, upper, covered, width, *rest = sums.tolist()
    relative, zeros, absolute_nonzero, upper_nonzero = rest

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
        "mape": None if zeros else ratio(relative, points),
        "r2": None if unexplained is None else 1 - unexplained,
        "ql50": ratio(absolute, size),  # twice the pinball loss of the median is its error
        "ql90": ratio(2 * upper, size) if width else None,
        "ql50_nonzero": ratio(absolute_nonzero, size),
        "ql90_nonzero": ratio(2 * upper_nonzero, size) if width else None,
        "coverage80": ratio(covered, points) if width else None,
        "points": int(points),
    }


def prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}/{key}": value for key, value in values.items()}
