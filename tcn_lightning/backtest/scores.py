"""The scores of a backtest, in the data's own units, summed up batch by batch."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from tcn_lightning.backtest.metrics import Figures, figures, terms_of
from tcn_lightning.data.cadence import Values
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.postprocess.forecasts import QuantileForecast
from tcn_lightning.postprocess.quantiles import SLICES, USUAL

TERMS = tuple(terms_of(*torch.zeros(6)))


def naive_errors(values: Values, lag: int) -> Tensor:
    """(S, T, C) -> the mean size of a change over `lag` steps, (S, C); NaN if there is none."""
    changes = [torch.from_numpy(one[lag:] - one[: max(len(one) - lag, 0)]) for one in values]
    return torch.stack([change.abs().nanmean(0) for change in changes])


def mase_scale(data: TaskData, first_origin: int) -> Tensor:
    """The seasonal naive error up to that origin."""
    lag = next(iter(data.task.periods), 1)
    return naive_errors(data.panel.target.values[:, : first_origin + 1], lag)


class Scores:
    """The sums are kept by horizon step and by series, so that both break down."""

    def __init__(self, scale: Tensor, horizon: int, levels: Sequence[float] = USUAL) -> None:
        """`scale` (S, C) is that of the MASE. The CRPS needs `SLICES` as the last `levels`."""
        self.scale = scale
        self.sliced = tuple(levels[-len(SLICES) :]) == SLICES
        self._by_step = torch.zeros(len(TERMS), horizon, dtype=torch.float64)
        self._by_series = self._by_step.new_zeros(len(TERMS), *scale.shape)
        self._pinball, self._below, self._equal = self._by_step.new_zeros(3, len(SLICES))

    def add(self, batch: QuantileForecast) -> None:
        self.update(batch.quantiles, batch.actual, batch.rows, batch.point, batch.mean)

    def update(
        self,
        quantiles: Tensor | Array,
        actual: Tensor | Array,
        rows: Tensor | Array,
        *centres: Array,
    ) -> None:
        """`quantiles` (N, H, C, Q) begin with q10, q50, q90; `actual` is NaN if unmeasured.

        `centres` are the point and the mean. Without them, both are q50.
        """
        quantiles = torch.as_tensor(quantiles)
        actual = torch.as_tensor(actual)
        centred = [torch.as_tensor(x) for x in centres] or [quantiles[..., 1]] * 2
        named = terms_of(actual, *quantiles[..., :3].unbind(-1), *centred)
        terms = torch.stack(list(named.values())).nan_to_num_(0.0, 0.0)
        self._by_step[:, : actual.shape[1]] += terms.sum((1, 3))
        self._by_series.index_add_(1, torch.as_tensor(rows), terms.sum(2))
        if self.sliced:
            misses = (actual[..., None] - quantiles[..., -len(SLICES) :]).flatten(0, 2)
            self._pinball += torch.tensor(SLICES) * misses.nansum(0) - misses.clamp_max(0).nansum(0)
            self._below += (misses < 0).sum(0)
            self._equal += (misses == 0).sum(0)

    def sums(self) -> dict[str, Tensor]:
        """All that it has counted, as plain data."""
        return {key: value for key, value in vars(self).items() if isinstance(value, Tensor)}

    @classmethod
    def joined(cls, parts: Sequence[Mapping[str, Tensor]]) -> "Scores":
        """From the `sums` of backtests of different series."""
        scores = cls(torch.cat([part["scale"] for part in parts]), 0, SLICES)
        scores._by_series = torch.cat([part["_by_series"] for part in parts], 1)
        for key in ("_by_step", "_pinball", "_below", "_equal"):
            setattr(scores, key, torch.stack([part[key] for part in parts]).sum(0))
        return scores

    def of_step(self, step: int) -> Figures:
        return figures(_named(self._by_step[:, step]))

    def of_series(self, row: int, target: int) -> Figures:
        sums = _named(self._by_series[:, row, target])
        scale = float(self.scale[row, target])
        mase = sums["error"] / sums["points"] / scale if sums["points"] and scale else math.nan
        return figures(sums) | {"mase": mase}

    def scored_of(self, names: Sequence[str]) -> set[str]:
        """Those of its series that have any point."""
        points = self._by_series[TERMS.index("points")].sum(1).tolist()
        return {name for name, count in zip(names, points, strict=True) if count}

    def reliability(self) -> pd.DataFrame:
        """For each level, the shares of outcomes below its quantile, and at or below it."""
        points = _named(self._by_step.sum(1))["points"]
        below = (self._below / points).numpy()
        equal = (self._equal / points).numpy()
        return pd.DataFrame({"level": SLICES, "below": below, "at_or_below": below + equal})

    def compute(self) -> Figures:
        sums = _named(self._by_step.sum(1))
        each = dict(zip(TERMS, self._by_series, strict=True))
        ratios = each["error"] / each["points"] / self.scale
        mase = float(ratios.nan_to_num(torch.nan, torch.nan).nanmean())
        scores = figures(sums) | {"mase": None if math.isnan(mase) else mase}
        if self.sliced:
            points = sums["points"]
            scores["crps"] = float(2 * self._pinball.mean() / points) if points else None
        return scores


def _named(sums: Tensor) -> dict[str, float]:
    return dict(zip(TERMS, sums.tolist(), strict=True))


def not_scored(series: Sequence[str], scored: set[str]) -> dict[str, Any]:
    """The entry of metrics.json, if there are any."""
    names = [name for name in series if name not in scored]
    return {"not_scored": names} if names else {}


def prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}/{key}": value for key, value in values.items()}
