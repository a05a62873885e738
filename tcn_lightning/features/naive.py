"""The naive forecasts, as a layer."""

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.settings import Strict

MEDIAN_CYCLES = 4


class NaiveRule(Strict):
    """The median of the same point in the latest `cycles` known cycles of `period` steps.

    One cycle is the seasonal naive forecast, and one cycle of one step is persistence. With
    `level`, the forecast moves by as much as the series now stands above those cycles. No cycle at
    all is a constant, the series' median in training.
    """

    period: int = 1
    cycles: int = 1
    level: bool = False


def naive_rules(shapes: Shapes) -> dict[str, NaiveRule]:
    """Three seasonal forecasts per period. Those of shorter periods have it in their name."""
    rules = {"persistence": NaiveRule(), "constant": NaiveRule(cycles=0)}
    for period in reversed(shapes.periods):
        suffix = "" if period == shapes.periods[-1] else f"_{period}"
        rules[f"seasonal_naive{suffix}"] = NaiveRule(period=period)
        rules[f"seasonal_median{suffix}"] = NaiveRule(period=period, cycles=MEDIAN_CYCLES)
        rules[f"seasonal_shifted{suffix}"] = NaiveRule(period=period, level=True)
    return rules


def median(values: Tensor) -> Tensor:
    """Over the last axis; unlike torch.median, the mean of the middle two of an even count."""
    ordered = values.sort(-1).values
    count = values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def clock_drift(elapsed: Tensor, lag: Tensor | int, shapes: Shapes) -> Tensor:
    """The steps by which a clock went forward, if `elapsed` seconds passed on it in `lag` steps."""
    step = round(shapes.step_seconds)
    change = shapes.clock_change
    extra = elapsed - lag * step
    return change * ((extra == change * step).long() - (extra == -change * step).long())


class NaiveForecast(nn.Module):
    steps: Tensor
    lags: Tensor

    def __init__(self, shapes: Shapes, rule: NaiveRule) -> None:
        super().__init__()
        self.shapes = shapes
        self.rule = rule
        steps = torch.arange(shapes.gap + 1, shapes.lead + 1)[:, None]
        lags = (-(-steps // rule.period) + torch.arange(rule.cycles)) * rule.period
        self.register_buffer("steps", steps, persistent=False)
        self.register_buffer("lags", lags, persistent=False)  # (H, cycles)
        self.local = shapes.clock_change > 0 and rule.period > shapes.clock_change
        reach = int(lags.max()) + 1 if rule.level else max(rule.cycles * rule.period, 1)
        self.history = reach + self.local * shapes.clock_change

    def forward(self, batch: Batch) -> Tensor:
        """(B, M, H, C)"""
        if not self.rule.cycles:
            return batch.median[:, None, None].expand(-1, batch.origins, batch.horizon, -1)
        origins = torch.arange(batch.origins, device=self.lags.device)[:, None, None]
        origins = origins + batch.first_origin
        cycles = self._cycles(batch, origins + self.steps, origins)  # (B, M, H, cycles, C)
        if self.rule.level:
            cycles = cycles + batch.target[:, origins] - self._cycles(batch, origins, origins)
        return median(cycles.transpose(-1, -2))

    def _cycles(self, batch: Batch, steps: Tensor, origins: Tensor) -> Tensor:
        earlier = steps - self.lags
        if not self.local:
            return batch.target[:, earlier]
        drift = clock_drift(batch.clock[:, steps] - batch.clock[:, earlier], self.lags, self.shapes)
        rows = torch.arange(batch.target.shape[0], device=steps.device)[:, None, None, None]
        return batch.target[rows, (earlier + drift).minimum(origins)]
