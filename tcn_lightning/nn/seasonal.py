"""Reference values: what the series did at the same point of earlier cycles."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


def median(values: Tensor) -> Tensor:
    """Over the last axis; unlike torch.median, the mean of the middle two of an even count."""
    ordered, count = values.sort(-1).values, values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


class SeasonalReferences(nn.Module):
    """For each period: the two latest cycles known `lead` steps ahead, and a median of cycles."""

    def __init__(self, periods: Sequence[int], cycles: int, lead: int, furthest: int) -> None:
        super().__init__()
        self.lags: list[list[int]] = []
        for period in periods:
            nearest = -(-lead // period) * period
            # Short periods repeat often, so their median can span a whole longer cycle.
            count = cycles if period == max(periods) and len(periods) > 1 else 2 * cycles - 1
            lags = [nearest + cycle * period for cycle in range(count)]
            if lags := [lag for lag in lags if lag <= furthest]:
                self.lags.append(lags)
        self.names: list[str] = []
        for lags in self.lags:
            self.names += [f"at lag {lag}" for lag in lags[:2]]
            self.names += [f"at lags {lags[0]} to {lags[-1]}"] * (len(lags) > 2)
        self.size = len(self.names)
        self.reach = max((lags[-1] for lags in self.lags), default=0)

    def forward(self, target: Tensor, start: int) -> Tensor:
        """(B, T, C) -> the references of steps `start` onwards, (B, T - start, C, size)."""
        references = [target[:, start:, :, None][..., :0]]
        for lags in self.lags:
            cycles = torch.stack([target[:, start - lag : -lag] for lag in lags], -1)
            references.append(cycles[..., :2])
            if len(lags) > 2:
                references.append(median(cycles)[..., None])
        return torch.cat(references, -1)
