"""Seasonal lags: what the series did at the same point of earlier cycles."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.features.naive import clock_drift, median


class SeasonalLags(nn.Module):
    """For each period: the two latest cycles known `lead` steps ahead, and a median of cycles.

    Data with one period has no longer one to carry its memory. It also gets a `slow` median.
    """

    def __init__(
        self, shapes: Shapes, periods: Sequence[int], cycles: int, furthest: int, slow: int = 0
    ) -> None:
        super().__init__()
        self.shapes, lead = shapes, shapes.lead
        self.lags: list[range] = []  # each column is the median of the values at its lags
        self.periods: list[int] = []  # those that have a column
        self.latest: list[int] = []  # the shortest lag of each
        for period in periods:
            known = range(-(-lead // period) * period, furthest + 1, period)
            self.periods += [period] * bool(known)
            self.latest += known[:1]
            # Short periods repeat often, so their median can span a whole longer cycle.
            recent = known[: cycles if period == max(periods) > min(periods) else 2 * cycles - 1]
            self.lags += [recent[at : at + 1] for at in range(min(len(recent), 2))]
            self.lags += [recent] * (len(recent) > 2)
            if len(periods) == 1 and len(known[:slow]) > max(len(recent), 2):
                self.lags.append(known[:slow])
        self.names = [
            f"at lags {lags[0]} to {lags[-1]}" if len(lags) > 1 else f"at lag {lags[0]}"
            for lags in self.lags
        ]
        self.size = len(self.lags)
        self.reach = max((lags[-1] + shapes.clock_change for lags in self.lags), default=0)

    def forward(self, batch: Batch, start: int) -> Tensor:
        """The lagged values of steps `start` onwards: (B, T - start, C, size)."""
        cycles = {lag: self._cycle(batch, start, lag) for lag in set().union(*self.lags)}
        lagged = [batch.target[:, start:, :, None][..., :0]]
        for lags in self.lags:
            stacked = torch.stack([cycles[lag] for lag in lags], -1)
            lagged.append(median(stacked)[..., None] if len(lags) > 1 else stacked)
        return torch.cat(lagged, -1)

    def _cycle(self, batch: Batch, start: int, lag: int) -> Tensor:
        """The values `lag` steps earlier on the local clock, where those are known in time."""

        def earlier(sequence: Tensor, steps: int) -> Tensor:
            return sequence[:, start - steps : -steps]

        values, change = earlier(batch.target, lag), self.shapes.clock_change
        if not change:
            return values
        drift = clock_drift(batch.clock[:, start:] - earlier(batch.clock, lag), lag, self.shapes)
        values = torch.where(drift[..., None] < 0, earlier(batch.target, lag + change), values)
        if lag - change < self.shapes.lead:
            return values
        return torch.where(drift[..., None] > 0, earlier(batch.target, lag - change), values)
