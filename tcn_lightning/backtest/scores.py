"""The scores of a backtest, in the data's own units, summed up batch by batch."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
import torch
from torch import Tensor
from torchmetrics import Metric

from tcn_lightning.backtest.metrics import Figures, figures, terms_of
from tcn_lightning.data.cadence import Values
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.postprocess.quantiles import SLICES, USUAL

TERMS = tuple(terms_of(*torch.zeros(6)))
STATES = "by_step", "by_series", "by_level"


def stacked_terms(*values: Tensor) -> Tensor:
    """The arguments of `terms_of`, each (...) -> (TERMS, ...)."""
    return torch.stack(list(terms_of(*values).values())).nan_to_num_(0.0, 0.0)


def naive_errors(values: Values, lag: int) -> Tensor:
    """(S, T, C) -> the mean size of a change over `lag` steps, (S, C); NaN if there is none."""
    changes = [torch.from_numpy(one[lag:] - one[: max(len(one) - lag, 0)]) for one in values]
    return torch.stack([change.abs().nanmean(0) for change in changes])


def mase_scale(data: TaskData, first_origin: int) -> Tensor:
    """The seasonal naive error up to that origin."""
    lag = next(iter(data.task.periods), 1)
    return naive_errors(data.panel.target.values[:, : first_origin + 1], lag)


class Scores(Metric):
    """All scores of metrics.json, as a torchmetrics metric. A score that is undefined is None.

    Its states are sums in float64, by horizon step and by series. `compute` adds up those of all
    ranks; for the breakdowns to do so, call them within `sync_context()`.

    Args:
        scale: (series, targets), what the MASE divides each one's error by.
        horizon: The steps of a forecast.
        levels: Of the quantiles. The CRPS needs `SLICES` as the last ones.
        **options: Those of any `torchmetrics.Metric`.
    """

    is_differentiable = False
    full_state_update = False
    scale: Tensor
    by_step: Tensor
    by_series: Tensor
    by_level: Tensor  # the pinball loss, the outcomes below the quantile, and those equal to it

    def __init__(
        self, scale: Tensor, horizon: int, levels: Sequence[float] = USUAL, **options: Any
    ) -> None:
        super().__init__(**options)
        self.register_buffer("scale", scale, persistent=False)
        self.sliced = tuple(levels[-len(SLICES) :]) == SLICES
        zeros = partial(torch.zeros, dtype=torch.float64)
        self.add_state("by_step", zeros(len(TERMS), horizon), "sum")
        self.add_state("by_series", zeros(len(TERMS), *scale.shape), "sum")
        self.add_state("by_level", zeros(3, len(SLICES)), "sum")

    @property
    def update_called(self) -> bool:
        """torchmetrics would warn of an empty test period, which simply has no points."""
        return True

    def update(
        self,
        quantiles: Tensor | Array,
        actual: Tensor | Array,
        rows: Tensor | Array,
        *centres: Tensor | Array,
    ) -> None:
        """Count N forecasts of H steps and C targets.

        Args:
            quantiles: (N, H, C, levels), beginning with q10, q50 and q90.
            actual: (N, H, C), NaN where nothing was measured.
            rows: (N,), each forecast's series, as a row of `scale`.
            *centres: The point forecast and the mean. Without them, both are q50.
        """
        self._count(quantiles, actual, rows, *centres)

    def _count(
        self,
        quantiles: Tensor | Array,
        actual: Tensor | Array,
        rows: Tensor | Array,
        *centres: Tensor | Array,
    ) -> Tensor:
        """Returns the terms, (TERMS, N, H, C)."""
        as_double = partial(torch.as_tensor, dtype=torch.float64, device=self.device)
        quantiles = as_double(quantiles)
        actual = as_double(actual)
        centred = [as_double(x) for x in centres] or [quantiles[..., 1]] * 2
        terms = stacked_terms(actual, *quantiles[..., :3].unbind(-1), *centred)
        self.by_step[:, : actual.shape[1]] += terms.sum((1, 3))
        self.by_series.index_add_(1, torch.as_tensor(rows, device=self.device), terms.sum(2))
        if self.sliced:
            misses = (actual[..., None] - quantiles[..., -len(SLICES) :]).flatten(0, 2)
            levels = torch.tensor(SLICES, device=self.device)
            pinball = levels * misses.nansum(0) - misses.clamp_max(0).nansum(0)
            self.by_level += torch.stack([pinball, (misses < 0).sum(0), (misses == 0).sum(0)])
        return terms

    @classmethod
    def joined(cls, scale: Tensor, states: Sequence[Mapping[str, Tensor]]) -> "Scores":
        """From the `metric_state` of backtests of different series. `scale` is that of all."""
        scores = cls(scale[:0], states[0]["by_step"].shape[1], SLICES, sync_on_compute=False)
        for state in states:
            scores.merge_state({**state, "by_series": 0})
        # Different series are not added up, but listed one after another.
        scores.by_series = torch.cat([state["by_series"] for state in states], 1)
        scores.scale = scale
        return scores

    def of_step(self, step: int) -> Figures:
        return figures(_named(self.by_step[:, step]))

    def of_series(self, row: int, target: int) -> Figures:
        sums = _named(self.by_series[:, row, target])
        scale = float(self.scale[row, target])
        mase = sums["error"] / sums["points"] / scale if sums["points"] and scale else math.nan
        return figures(sums) | {"mase": mase}

    def scored_of(self, names: Sequence[str]) -> set[str]:
        """Those of its series that have any point."""
        points = self.by_series[TERMS.index("points")].sum(1).tolist()
        return {name for name, count in zip(names, points, strict=True) if count}

    def reliability(self) -> pd.DataFrame:
        """For each level, the shares of outcomes below its quantile, and at or below it."""
        points = _named(self.by_step.sum(1))["points"]
        _, below, equal = (self.by_level / points).cpu().numpy()
        return pd.DataFrame({"level": SLICES, "below": below, "at_or_below": below + equal})

    def compute(self) -> Figures:
        sums = _named(self.by_step.sum(1))
        each = dict(zip(TERMS, self.by_series, strict=True))
        ratios = each["error"] / each["points"] / self.scale
        mase = float(ratios.nan_to_num(torch.nan, torch.nan).nanmean())
        scores = figures(sums) | {"mase": None if math.isnan(mase) else mase}
        if self.sliced:
            points = sums["points"]
            scores["crps"] = float(2 * self.by_level[0].mean() / points) if points else None
        return scores


def _named(sums: Tensor) -> dict[str, float]:
    return dict(zip(TERMS, sums.tolist(), strict=True))


def not_scored(series: Sequence[str], scored: set[str]) -> dict[str, Any]:
    """The entry of metrics.json, if there are any."""
    names = [name for name in series if name not in scored]
    return {"not_scored": names} if names else {}


def prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}/{key}": value for key, value in values.items()}
