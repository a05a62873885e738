"""Covariates in the context of their neighbours and of earlier cycles."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tcn_lightning.features.trailing import FARTHEST, squash
from tcn_lightning.legacy.rolling_stats import trailing_mean

NEIGHBOURS = (1, 3)


class CovariateContext(nn.Module):
    """Each column's value, its change over some lags and its recent mean, and what is missing.

    A missing value reads as the mean of training, and a change from or to one as no change.
    """

    change_unit: Tensor

    def __init__(self, columns: int, cycles: Sequence[int], span: int) -> None:
        super().__init__()
        self.lags, self.span = sorted({*NEIGHBOURS, *cycles}), span
        self.size = columns * (len(self.lags) + 2) + 1
        self.reach = max(*self.lags, span - 1)
        self.register_buffer("change_unit", torch.ones(columns * len(self.lags)))

    def names(self, columns: list[str]) -> list[str]:
        changes = [f"{name} change over {lag}" for lag in self.lags for name in columns]
        return [*columns, *changes, *(f"{name} mean" for name in columns), "missing"]

    def _changes(self, values: Tensor, known: Tensor, start: int, stop: int) -> Tensor:
        now = slice(start, stop)
        earlier = [slice(start - lag, stop - lag) for lag in self.lags]
        changes = [
            (values[:, now] - values[:, at]) * (known[:, now] & known[:, at]) for at in earlier
        ]
        return torch.cat(changes, -1)

    def forward(self, values: Tensor, missing: Tensor, start: int, stop: int) -> Tensor:
        """(B, T, columns) -> steps `start` to `stop`, (B, steps, size)."""
        read = slice(start - self.reach, stop)
        known, start, stop = ~missing[:, read], self.reach, self.reach + stop - start
        values = values[:, read].clamp(-FARTHEST, FARTHEST) * known
        parts = [
            values[:, start:],
            squash(self._changes(values, known, start, stop) / self.change_unit),
            trailing_mean(values, self.span, start, stop),
            1 - known[:, start:].float().mean(-1, keepdim=True),
        ]
        return torch.cat(parts, -1)
