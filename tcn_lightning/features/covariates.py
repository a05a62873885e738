"""Covariates in the context of their neighbours and of earlier cycles."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tcn_lightning.features.trailing import squash, trailing_mean, typical_size

NEIGHBOURS = (1, 3)
FARTHEST = 8.0  # in scaled units: beyond it, a value is a fault of the feed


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

    def fit_statistics(self, values: Tensor, missing: Tensor) -> None:
        changes = self._changes(values, ~missing, self.reach, values.shape[1])
        self.change_unit = typical_size(changes, (0, 1)).clamp_min(0.05)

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
